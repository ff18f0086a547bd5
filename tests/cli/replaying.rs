//! `replay`, as far as a busy machine cannot change what it prints.

use atamaraw_research::trace::synthetic;
use serde_json::Value;

use crate::command::{Desk, number};

#[test]
fn replay_sets_what_passed_beside_what_the_simulator_predicts() {
    let desk = Desk::with(&[synthetic::load(0, 0, 0)]);
    let line = "traces --profile tamaraw-40-12-500";
    let report = replay_as_simulated(&desk, line);
    let [load] = &report["loads"].as_array().unwrap()[..] else { panic!("{report}") };
    let predicted = number(&desk.json(&format!("evaluate {line}"))["bandwidth_overhead"]);
    for kind in ["simulated", "measured"] {
        assert!((number(&report[kind]["bandwidth_overhead"]) - predicted).abs() < 1e-9, "{report}");
    }
    assert!(number(&load["measured"]["seconds"]) > number(&load["seconds"]) - 0.1, "{load}");
}

#[test]
fn replay_counts_the_frames_in_records() {
    let desk = Desk::with(&[synthetic::load(0, 0, 0)]);
    replay_as_simulated(&desk, "traces --profile tamaraw-2-2-1000@10");
}

/// The report of a replay that sent exactly the simulator's frames. It fails if there is none.
///
/// A stall can add frames or put the stop off, so there are a few tries. None may send fewer.
fn replay_as_simulated(desk: &Desk, line: &str) -> Value {
    let mut counts = Vec::new();
    for _ in 0..4 {
        let report = desk.json(&format!("replay {line}"));
        let [measured, simulated] =
            ["measured", "simulated"].map(|kind| number(&report["loads"][0][kind]["frames"]));
        assert!(measured >= simulated, "{report}");
        if measured == simulated {
            return report;
        }
        counts.push((measured, simulated));
    }
    panic!("no replay sent the simulator's frames: {counts:?}");
}
