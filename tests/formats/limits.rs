use crate::support::{
    assert_refused, folder, gzip, limits, npz, read_bytes, read_bytes_with, read_with, tar, zip,
};

#[test]
fn limits_take_units() {
    assert_eq!(limits(&["--max-array-size", "8.5GB"]).unwrap().max_array_size, 8_500_000_000);
    for bad in ["0", "", "5X", "nan", "inf", "1.2.3"] {
        assert!(limits(&["--max-array-size", bad]).is_err(), "{bad}");
    }
}

#[test]
fn each_limit_admits_its_value_and_names_its_option_beyond_it() {
    let files = [("0-0", "0 1\n5 1\n"), ("0-1", "0 1\n")];
    let root = folder(&files);
    let array = npz("2, 2", &[1.0, 6.0, 1.0, 0.0], &[0.0, 0.0]);
    let read = |input: &str, option: &str, value: u64| {
        let limits = limits(&[option, &value.to_string()]).unwrap();
        match input {
            "folder" => read_with(root.path(), &limits),
            "tar" => read_bytes_with(gzip(&tar(&files)), &limits),
            "zip" => read_bytes_with(zip(&files), &limits),
            _ => read_bytes_with(&array, &limits),
        }
    };
    let all = &["folder", "tar", "zip", "npz"][..];
    for (option, value, inputs) in [
        ("--max-file-size", 8, &all[..3]),
        ("--max-archive-size", 1540, &["tar"]),
        ("--max-archive-size", 12, &["zip"]),
        ("--max-array-size", 32, &["npz"]),
        ("--max-traces", 2, all),
        ("--max-trace-cells", 2, all),
        ("--max-total-cells", 3, all),
        ("--max-duration", 5, all),
    ] {
        for input in inputs {
            assert_eq!(read(input, option, value).unwrap().len(), 2, "{input} {option}");
            assert_refused(read(input, option, value - 1), &[option]);
        }
    }
}

fn tar_header(name: &str, kind: tar::EntryType, size: u64) -> Vec<u8> {
    let mut header = tar::Header::new_gnu();
    header.set_path(name).unwrap();
    header.set_entry_type(kind);
    header.set_size(size);
    header.set_cksum();
    header.as_bytes().to_vec()
}

#[test]
fn a_huge_member_is_refused_by_its_header_alone() {
    let claiming = |name, size| read_bytes(gzip(&tar_header(name, tar::EntryType::Regular, size)));
    assert_refused(claiming("stray", 1 << 40), &["--max-archive-size"]);
    assert_refused(claiming("0-0", 1 << 30), &["0-0", "--max-file-size"]);
}

#[test]
fn an_endless_member_name_is_refused() {
    let mut archive = gzip(&tar_header("long", tar::EntryType::GNULongName, 1 << 40));
    archive.extend(gzip(&vec![b'a'; 1 << 20]).repeat(32));
    assert_refused(read_bytes(archive), &["belong to no file"]);
}

#[test]
fn a_bomb_of_bad_members_is_not_unpacked_to_its_end() {
    let zeros = gzip(&vec![0; 8 << 20]);
    let member = |n| {
        let header = tar_header(&format!("set/0-{n}"), tar::EntryType::Regular, 8 << 20);
        [gzip(&header), zeros.clone()].concat()
    };
    // It has no end marker, which a reader that got so far would report instead.
    let archive: Vec<u8> = (0..40).flat_map(member).collect();
    assert_refused(read_bytes(archive), &["set/0-0: line 1 ", "not text"]);
}

#[test]
fn one_log_line_cannot_stand_for_endless_cells() {
    assert_refused(read_bytes("[TRACE_LOG] 1 1e25 0\n"), &["line 1 ", "--max-trace-cells"]);
}

#[test]
fn huge_sizes_are_refused_before_their_cells_are_stored() {
    let files = Vec::from_iter((0..40).map(|n| (format!("0-{n}"), "t,cells\n0,1\n1,-19000000\n")));
    let read = read_with(folder(&files).path(), &limits(&[]).unwrap());
    assert_refused(read, &["huge sizes", "--max-total-cells"]);
    assert_eq!(read_bytes("t,cells\n0,1\n1,-19000\n").unwrap()[0].cells.len(), 19_001);
}
