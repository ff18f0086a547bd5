use atamaraw_proto::shaper::{Cell, Direction};
use atamaraw_research::trace::Trace;
use atamaraw_research::trace::format::{Frame, OutputFormat, ReadLimits};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::support::{
    assert_well_formed_or_refused, gzip, npy, npz, options_of, output, read_back, read_bytes_with,
    tar, xz, zip,
};

/// Random cells are unlike a page load, which these options excuse.
const ANY_CELLS: &str = "--time-unit s --outgoing 1";

fn assert_sound(input: impl AsRef<[u8]>) {
    let limits = ReadLimits { max_trace_cells: 10_000, ..ReadLimits::default() };
    assert_well_formed_or_refused(&read_bytes_with(input, &limits));
}

fn mutated(mut bytes: Vec<u8>, changes: &[(Index, u8)]) -> Vec<u8> {
    for (at, byte) in changes {
        *at.get_mut(&mut bytes) = *byte;
    }
    bytes
}

fn near_text() -> impl Strategy<Value = String> {
    let numbers = "0 1 -1 888 0.5 1e31 -9e31 1e-2147483648 1e2147483647 99999999999999999999 nan";
    let words = ["s", "rp", "time_ns", "dir", "real", "[TRACE_LOG]", "#", "\u{1b}", ",", "\"", ""];
    let field = select(numbers.split(' ').chain(words).collect::<Vec<_>>());
    let line = (vec(field, 2..5), select(vec![" ", ",", ";"])).prop_map(|(all, by)| all.join(by));
    vec(line, 1..4).prop_map(|lines| lines.join("\n"))
}

fn cells() -> impl Strategy<Value = Vec<Cell>> {
    let gap = prop_oneof![0..2u64, 0..1_000_000_000u64];
    vec((gap, select(vec![Direction::Up, Direction::Down])), 1..40).prop_map(|steps| {
        let mut time = 0;
        let cell = |(gap, direction)| {
            time += gap;
            Cell::new(time - gap, direction)
        };
        steps.into_iter().map(cell).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes_are_handled(bytes in vec(any::<u8>(), 0..600)) {
        assert_sound(&bytes);
        assert_sound([b"\xff\xfe", &bytes[..]].concat());
    }

    #[test]
    fn near_misses_of_text_are_handled(text in near_text()) {
        assert_sound(text);
    }

    #[test]
    fn damaged_containers_are_handled(changes in vec(any::<(Index, u8)>(), 1..4)) {
        let files = [("set/0-0", "0 1\n1 -1\n")];
        for container in [tar(&files), gzip(&tar(&files)), xz(&tar(&files)), zip(&files)] {
            assert_sound(mutated(container, &changes));
        }
        let (x, y) = (npy("1, 2", false, &[0.5, -0.7]), npy("1", false, &[0.0]));
        assert_sound(zip(&[("X.npy", mutated(x.clone(), &changes)), ("y.npy", y.clone())]));
        assert_sound(zip(&[("X.npy", x), ("y.npy", mutated(y, &changes))]));
    }

    #[test]
    fn arbitrary_floats_are_handled(values in vec(proptest::num::f64::ANY, 3)) {
        assert_sound(npz("1, 3", &values, &[0.0]));
    }

    #[test]
    fn unix_times_lose_no_microsecond(cells in cells(), start in 0..4_000_000_000_000_000u64) {
        let line = |cell: &Cell| format!("{}e-6 {}\n", start + cell.time(), cell.direction().sign());
        let text: String = cells.iter().map(line).collect();
        prop_assert_eq!(&read_bytes_with(text, &options_of(ANY_CELLS)).unwrap()[0].cells, &cells);
    }

    #[test]
    fn what_is_written_reads_back(
        cells in cells(),
        site: Option<u64>,
        format in select(vec![OutputFormat::Text, OutputFormat::Npz]),
        mark_real: bool,
    ) {
        let name = site.map_or("0".to_owned(), |site| format!("{site}-0"));
        let traces = [Trace { name, site, instance: 0, part: None, cells }];
        let frame = |cell: &Cell| Frame { time: cell.time(), direction: cell.direction(), real: true };
        let out = tempfile::tempdir().unwrap();
        let output = output(format, mark_real);
        output.write(out.path(), &traces, |trace| Ok(trace.cells.iter().map(frame).collect()))
            .unwrap();
        prop_assert_eq!(read_back(&output, out.path(), ANY_CELLS), traces);
    }
}
