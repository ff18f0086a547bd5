use std::fs::{self, File};
use std::path::Path;

use atamaraw_proto::shaper::{Cell, Direction};
use atamaraw_research::trace::format::{Frame, Output, OutputFormat};
use atamaraw_research::trace::{Trace, parts, synthetic};

use crate::support::{cells, output, read_back};

fn trace(name: &str, site: Option<u64>) -> Trace {
    let cells = vec![Cell::new(0, Direction::Down), Cell::new(12_000_034, Direction::Up)];
    Trace { name: name.to_owned(), site, instance: 0, part: None, cells }
}

/// The trace's cells, and then a padding frame if it is monitored.
fn padded(trace: &Trace) -> Vec<Frame> {
    let real = |cell: &Cell| Frame { time: cell.time(), direction: cell.direction(), real: true };
    let padding = Frame { time: 13_000_000, direction: Direction::Down, real: false };
    trace.cells.iter().map(real).chain(trace.site.map(|_| padding)).collect()
}

fn array<T: npyz::Deserialize>(out: &Path, name: &str) -> (Vec<u64>, Vec<T>) {
    let mut archive = zip::ZipArchive::new(File::open(out.join("defended.npz")).unwrap()).unwrap();
    let array = npyz::NpyFile::new(archive.by_name(&format!("{name}.npy")).unwrap()).unwrap();
    (array.shape().to_vec(), array.into_vec().unwrap())
}

#[test]
fn text_has_six_decimals_and_marks_on_request() {
    for (mark_real, expected) in [
        (false, "0.000000\t-1\n12.000034\t1\n13.000000\t-1\n"),
        (true, "0.000000\t-1\t1\n12.000034\t1\t1\n13.000000\t-1\t0\n"),
    ] {
        let out = tempfile::tempdir().unwrap();
        output(OutputFormat::Text, mark_real)
            .write(out.path(), &[trace("3-0.cell", Some(3))], |trace| Ok(padded(trace)))
            .unwrap();
        assert_eq!(fs::read_to_string(out.path().join("3-0.cell")).unwrap(), expected);
    }
}

#[test]
fn npz_has_dense_labels_and_keeps_the_sign_at_time_zero() {
    let out = tempfile::tempdir().unwrap();
    let traces = [trace("5-0", Some(5)), trace("90-0", Some(90)), trace("0", None)];
    output(OutputFormat::Npz, true).write(out.path(), &traces, |trace| Ok(padded(trace))).unwrap();
    assert_eq!(fs::read_dir(out.path()).unwrap().count(), 1);

    let (monitored, unmonitored) = ([-1e-9, 12.000034, -13.0], [-1e-9, 12.000034, 0.0]);
    assert_eq!(array(out.path(), "X"), (vec![3, 3], [monitored, monitored, unmonitored].concat()));
    assert_eq!(array(out.path(), "y"), (vec![3], vec![0i64, 1, 2]));
    assert_eq!(array(out.path(), "site_of_label"), (vec![2], vec![5u64, 90]));
    assert_eq!(array(out.path(), "real"), (vec![3, 3], [true, true, false].repeat(3)));
}

#[test]
fn output_reads_back_with_padding_unless_it_is_marked() {
    let traces = [trace("18446744073709551615-0", Some(u64::MAX)), trace("0", None)];
    for format in [OutputFormat::Text, OutputFormat::Npz] {
        let round_trip = |mark_real| {
            let out = tempfile::tempdir().unwrap();
            let output = output(format, mark_real);
            output.write(out.path(), &traces, |trace| Ok(padded(trace))).unwrap();
            read_back(&output, out.path(), "")
        };
        assert_eq!(round_trip(true), traces);
        assert_eq!(cells(&round_trip(false)[0]), [(0, -1), (12_000_034, 1), (13_000_000, -1)]);
    }
}

#[test]
fn the_three_parts_read_back_as_the_same_split() {
    let (traces, out) = (synthetic::data_set(2, 10, 0), tempfile::tempdir().unwrap());
    let output = Output { split: true, ..output(OutputFormat::Npz, true) };
    output
        .write(out.path(), &traces, |trace| Ok(padded(trace)[..trace.cells.len()].to_vec()))
        .unwrap();
    let split = traces.iter().zip(parts(&Vec::from_iter(&traces)));
    let expected = split.map(|(trace, part)| Trace { part: Some(part), ..trace.clone() });
    assert!(read_back(&output, out.path(), "").into_iter().eq(expected));
}

#[test]
fn a_failed_write_leaves_nothing() {
    for name in ["0-0", "../0-1"] {
        let parent = tempfile::tempdir().unwrap();
        let traces = [trace("0-0", Some(0)), trace(name, Some(0))];
        assert!(
            output(OutputFormat::Text, false)
                .write(&parent.path().join("out"), &traces, |trace| Ok(padded(trace)))
                .is_err()
        );
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    }
}
