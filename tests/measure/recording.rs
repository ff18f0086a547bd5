//! `record`, in Firefox on the test bed.

use std::fs;

use crate::command::{Desk, number};

/// The times and directions in a trace.
fn read(desk: &Desk, file: &str) -> Vec<(f64, i8)> {
    let cell = |line: &str| {
        let (time, direction) = line.split_once('\t').unwrap();
        (time.parse().unwrap(), direction.parse().unwrap())
    };
    fs::read_to_string(desk.path().join(file)).unwrap().lines().map(cell).collect()
}

fn incoming(cells: &[(f64, i8)]) -> f64 {
    cells.iter().filter(|(_, direction)| *direction < 0).count() as f64
}

fn page_bytes(desk: &Desk, load: &str) -> f64 {
    let note = &desk.files("set/loads")[&format!("{load}.json")];
    number(&serde_json::from_slice::<serde_json::Value>(note).unwrap()["bytes"])
}

#[test]
fn an_unshaped_recording_has_tors_cells_sets_failures_aside_and_resumes() {
    let desk = Desk::new();
    let line = "record --bed --unshaped --out set --url absent.test --url site0.bed.test";
    assert!(desk.run(line).stdout.contains("1 of 2 loads"));
    let failure = String::from_utf8(desk.files("set/failed")["0-0.json"].clone()).unwrap();
    assert!(failure.contains("could not find or reach the host"), "{failure}");
    let first = read(&desk, "set/1-0");
    // A cell holds 498 bytes, and the last of each TLS record is not full.
    let fill = page_bytes(&desk, "1-0") / 498.0 / incoming(&first);
    assert!((0.8..1.0).contains(&fill), "{fill}");

    assert!(desk.run(&format!("{line} --repeat 2")).stdout.contains("2 of 4 loads"));
    assert_eq!(read(&desk, "set/1-0"), first);
    let figures = desk.json("evaluate set --profile tamaraw");
    assert_eq!(figures["real_cells"], first.len() + read(&desk, "set/1-1").len());
    desk.refuses("record --bed --unshaped --out set --url site0.bed.test", "another list");
    desk.refuses("record --bed --unshaped --out set/loads", "it holds something else");
}

#[test]
fn a_shaped_recording_has_the_demand_and_its_tap_has_the_slots() {
    let desk = Desk::new();
    desk.run("record --bed --sites 1 --profile tamaraw-20-6-100 --tap --out set");
    let [demand, whole, segment] =
        ["set/0-0", "set/tap/whole/0-0", "set/tap/segment/0-0"].map(|file| read(&desk, file));
    let fill = page_bytes(&desk, "0-0") / 543.0 / incoming(&demand);
    assert!((0.75..1.0).contains(&fill), "{fill}");
    // The quiet time alone is 333 slots.
    assert!(incoming(&segment) > incoming(&demand) + 300.0);
    // Before the opening, each end beats once a second.
    let (beats, lead_up) = (whole.len() - segment.len(), whole[whole.len() - segment.len()].0);
    assert!(beats as f64 <= 2.0 * (lead_up + 1.0), "{beats} frames in {lead_up} s");
    // The tap ends with the path, and not with the rest after it.
    let last = segment.last().unwrap().0;
    assert!(last > demand.last().unwrap().0, "{last}");
    assert!(segment.iter().filter(|frame| frame.0 > last - 1.0).count() > 50, "{last}");
}
