use std::path::{Path, PathBuf};

use atamaraw_research::trace::format::ReadLimits;
use atamaraw_research::trace::{Part, parts};
use zip::CompressionMethod;
use zip::write::SimpleFileOptions;

use crate::support::{
    assert_refused, cells, folder, identities, npy, npz, options_of, read_bytes, read_bytes_with,
    read_path, read_with, tar, zip, zip_with,
};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/fixtures/{name}.npz"))
}

#[test]
fn every_layout_that_numpy_writes_gives_the_same_traces() {
    for name in ["stored", "float32", "big-endian-fortran"] {
        let traces = read_path(&fixture(name)).unwrap();
        assert_eq!(
            identities(&traces),
            [("2-0", Some(2), 0), ("7-0", Some(7), 0), ("7-1", Some(7), 1)]
        );
        assert_eq!(cells(&traces[0]), [(0, -1), (125_000, 1)]);
        assert_eq!(cells(&traces[1]), [(0, 1), (250_000, -1), (1_500_000, 1)]);
        assert_eq!(cells(&traces[2]), [(0, -1), (500_000, 1), (500_000, -1), (3_000_000, -1)]);
    }
}

#[test]
fn the_last_label_is_unmonitored_on_request() {
    let limits = ReadLimits { last_label_unmonitored: true, ..ReadLimits::default() };
    let traces = read_with(&fixture("stored"), &limits).unwrap();
    assert_eq!(identities(&traces), [("2-0", Some(2), 0), ("0", None, 0), ("1", None, 1)]);
}

#[test]
fn a_last_label_that_stands_out_is_refused_until_an_option_says_what_it_is() {
    let array = npz("8, 1", &[0.5; 8], &[0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 2.0, 2.0]);
    assert_refused(read_bytes(&array), &["--last-label-unmonitored", "--labels names"]);
    for (option, expected) in
        [("--last-label-unmonitored", 4), ("--labels names", 0), ("--labels none", 8)]
    {
        let traces = read_bytes_with(&array, &options_of(option)).unwrap();
        assert_eq!(traces.iter().filter(|trace| trace.site.is_none()).count(), expected);
    }
    assert_refused(
        read_bytes_with(&array, &options_of("--columns gap,direction")),
        &["no columns"],
    );
}

#[test]
fn one_hot_labels_are_read_in_either_order() {
    let read = |by_columns, labels: [f64; 6]| {
        let values = npy("3, 1", false, &[0.5; 3]);
        read_bytes(zip(&[("X.npy", values), ("y.npy", npy("3, 2", by_columns, &labels))]))
    };
    let plain = read_bytes(npz("3, 1", &[0.5; 3], &[1.0, 0.0, 0.0])).unwrap();
    assert_eq!(read(false, [0.0, 1.0, 1.0, 0.0, 1.0, 0.0]).unwrap(), plain);
    assert_eq!(read(true, [0.0, 1.0, 1.0, 1.0, 0.0, 0.0]).unwrap(), plain);
    assert_refused(read(false, [0.0, 1.0, 0.0, 0.0, 1.0, 0.0]), &["y[1]", "no single label"]);
}

#[test]
fn wflibs_files_keep_their_split() {
    use Part::{Test, Training, Validation};
    let array =
        |labels: &[f64]| npz(&format!("{}, 1", labels.len()), &vec![0.5; labels.len()], labels);
    let files = [
        ("CW/test.npz", array(&[1.0, 0.0, 0.0])),
        ("CW/aug_train.npz", vec![]),
        ("CW/train.npz", array(&[0.0, 1.0, 1.0])),
        ("CW/valid.npz", array(&[0.0, 1.0])),
    ];
    let split = |traces: Result<Vec<_>, _>| parts(&Vec::from_iter(&traces.unwrap()));
    for traces in
        [read_path(folder(&files).path()), read_bytes(zip(&files)), read_bytes(tar(&files))]
    {
        assert_eq!(
            split(traces),
            [Training, Validation, Test, Test, Training, Training, Validation, Test]
        );
    }
    assert_eq!(
        split(read_path(folder(&files[..3]).path())),
        [Training, Test, Test, Training, Validation, Test]
    );
}

#[test]
fn rows_survive_being_read_in_chunks_in_either_order() {
    let (rows, width) = (700, 501);
    let value = |row: usize, column: usize| match column {
        _ if column > row % width => 0.0,
        _ if (row + column).is_multiple_of(3) => -((column + 2) as f64),
        _ => (column + 2) as f64,
    };
    for by_columns in [false, true] {
        let at =
            |n| if by_columns { value(n % rows, n / rows) } else { value(n / width, n % width) };
        let values: Vec<_> = (0..rows * width).map(at).collect();
        let x = npy(&format!("{rows}, {width}"), by_columns, &values);
        let y = npy(&rows.to_string(), false, &vec![0.0; rows]);
        let array = zip(&[("X.npy", x), ("y.npy", y)]);
        let traces = read_bytes_with(array, &options_of("--time-unit s --outgoing 1")).unwrap();
        assert_eq!(traces.len(), rows);
        for (row, trace) in traces.iter().enumerate() {
            let cell = |column| (column as u64 * 1_000_000, value(row, column).signum() as i8);
            assert_eq!(cells(trace), (0..=row % width).map(cell).collect::<Vec<_>>());
        }
    }
}

#[test]
fn data_that_cannot_drive_a_defence_is_refused_with_the_cause() {
    assert_refused(read_path(&fixture("multi-tab")), &["multi-tab"]);
    assert_refused(read_path(&fixture("directions")), &["without timing"]);
    assert_refused(read_path(&fixture("awf")), &["without timing"]);
    for sizes in [[512.0, -512.0, -512.0], [583.0, -1500.0, 66.0]] {
        assert_refused(read_bytes(npz("1, 3", &sizes, &[0.0])), &["sizes without timing"]);
    }
    assert_refused(read_path(&fixture("pickled")), &["array y", "pickled"]);
}

#[test]
fn a_bad_value_is_refused_with_its_place() {
    for (row, cause) in [
        ([0.5, f64::NAN, 0.0], "X[1]: column 1: NaN is not a finite"),
        ([0.5, 0.6, f64::INFINITY], "X[1]: column 2: inf is not a finite"),
        ([0.5, 0.0, 0.6], "X[1]: column 1: a zero between"),
        ([5.0, -2.0, 0.0], "X[1]: column 1: time runs backwards"),
        ([0.5, 1e300, 0.0], "--max-duration"),
        ([0.0, 0.0, 0.0], "X[1]: the trace is empty"),
    ] {
        let values = [[0.1, 0.2, 0.3], row].concat();
        assert_refused(read_bytes(npz("2, 3", &values, &[0.0, 0.0])), &[cause]);
    }
    for label in [-1.0, 0.5, f64::NAN, 1e30] {
        assert_refused(read_bytes(npz("2, 1", &[0.1, 0.1], &[0.0, label])), &["y[1]"]);
    }
}

#[test]
fn an_array_that_disagrees_with_its_header_is_refused() {
    assert_refused(read_bytes(npz("2, 1", &[0.1, 0.1], &[0.0])), &["2 rows", "1 labels"]);
    assert_refused(read_bytes(npz("0, 5", &[], &[])), &["empty"]);
    assert_refused(read_bytes(npz("2", &[0.1, 0.1], &[0.0])), &["shape"]);
    assert_refused(read_bytes(npz("4294967296, 4294967296", &[], &[])), &["--max-array-size"]);
    assert_refused(read_bytes(npz(&"(".repeat(3000), &[], &[])), &["array X"]);
    let endless_header = b"\x93NUMPY\x02\x00\xff\xff\xff\xff";
    assert_refused(read_bytes(zip(&[("X.npy", endless_header)])), &["header claims"]);
}

#[test]
fn the_default_limits_admit_the_shape_of_the_papers_array() {
    assert_refused(read_bytes(npz("105730, 10000", &[0.1], &[0.0])), &["needs 8458400000 bytes"]);
}

#[test]
fn a_changed_value_fails_the_checksum() {
    let arrays = [("X.npy", npy("1, 1", false, &[0.1])), ("y.npy", npy("1", false, &[0.0]))];
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let mut file = zip_with(&arrays, stored);
    let value = file.windows(8).position(|bytes| bytes == 0.1f64.to_le_bytes()).unwrap();
    file[value] ^= 1;
    assert_refused(read_bytes(file), &["checksum"]);
}
