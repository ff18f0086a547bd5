use crate::support::{assert_refused, folder, gzip, npz, read_bytes, read_path, tar, xz, zip};

fn packings(files: &[(&str, impl AsRef<[u8]>)]) -> [Vec<u8>; 4] {
    [tar(files), gzip(&tar(files)), xz(&tar(files)), zip(files)]
}

#[track_caller]
fn assert_archives_equal_the_folder(files: &[(&str, impl AsRef<[u8]>)], traces: usize) {
    let unpacked = read_path(folder(files).path()).unwrap();
    assert_eq!(unpacked.len(), traces);
    for archive in packings(files) {
        assert_eq!(read_bytes(archive).unwrap(), unpacked);
    }
}

#[test]
fn archives_equal_their_folders() {
    let wang = [
        ("set/results.npz", "junk"),
        ("set/old/0-0", "junk"),
        ("set/5", "0 -1\n"),
        ("set/1-0", "3 1\n4 -1\n"),
        ("set/0-0.cell", "0 1\n0.5 1\n"),
        ("set/._1-0", "junk"),
        ("__MACOSX/set/1-0", "junk"),
    ];
    assert_archives_equal_the_folder(&wang, 3);
    assert_archives_equal_the_folder(&[("1/0.log", "0,s,514\n"), ("0/0.log", "0,r,514\n")], 2);
    assert_archives_equal_the_folder(&[("set/CW.npz", npz("2, 1", &[0.5, -0.5], &[0.0, 1.0]))], 2);
}

#[test]
fn a_bad_member_is_named() {
    for archive in packings(&[("s\x1b/0-2", "bad"), ("s\x1b/0-1", "0 1\n1"), ("s\x1b/0-0", "0 1")])
    {
        assert_refused(read_bytes(archive), &["input: s\\u{1b}/0-1: line 2 ", "cut short"]);
    }
}

#[test]
fn a_cut_archive_never_passes_for_a_smaller_one() {
    let files = [("0-0", "0 1\n1 1\n"), ("0-1", "0 1\n1 1\n")];
    let [plain, compressed @ ..] = packings(&files);
    for length in [512, 516, 1024, 1100, 1540, 2048] {
        assert_refused(read_bytes(&plain[..length]), &["input"]);
    }
    for archive in compressed {
        for length in 8..archive.len() {
            assert_refused(read_bytes(&archive[..length]), &["input"]);
        }
    }
}

#[test]
fn a_wrong_checksum_is_refused() {
    let mut archive = gzip(&tar(&[("0-0", "0 1\n")]));
    let checksum = archive.len() - 8;
    archive[checksum] ^= 1;
    assert_refused(read_bytes(archive), &["checksum"]);
}

#[test]
fn members_cannot_name_other_files() {
    let traces = read_bytes(zip(&[("../../0-0", "0 1"), ("\\up\\..\\0-1", "0 1")])).unwrap();
    assert_eq!([&traces[0].name, &traces[1].name], ["0-0", "0-1"]);

    let mut archive = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(tar::EntryType::Symlink);
    header.set_size(0);
    archive.append_link(&mut header, "0-0", "elsewhere").unwrap();
    assert_refused(read_bytes(archive.into_inner().unwrap()), &["0-0", "a link"]);
}

#[test]
fn a_name_that_occurs_twice_is_refused() {
    assert_refused(
        read_bytes(tar(&[("0-0", "0 1"), ("0-0", "0 -1")])),
        &["same site and instance"],
    );
}

#[test]
fn a_compressed_trace_is_read_like_a_plain_one() {
    for packed in [gzip(b"0 1\n2 -1\n"), xz(b"0 1\n2 -1\n")] {
        assert_eq!(read_bytes(packed).unwrap(), read_bytes("0 1\n2 -1\n").unwrap());
    }
}
