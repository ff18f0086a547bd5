//! `replay`, as far as a busy machine cannot change what it prints.

use atamaraw_research::trace::synthetic;

use crate::command::{Desk, number};

#[test]
fn replay_sets_what_passed_beside_what_the_simulator_predicts() {
    let desk = Desk::with(&[synthetic::load(0, 0, 0)]);
    let line = "traces --profile tamaraw-40-12-500";
    let report = desk.json(&format!("replay {line}"));
    let [load] = &report["loads"].as_array().unwrap()[..] else { panic!("{report}") };
    let predicted = &desk.json(&format!("evaluate {line}"))["bandwidth_overhead"];
    let overhead = |kind: &str| number(&report[kind]["bandwidth_overhead"]);
    assert!((overhead("simulated") - number(predicted)).abs() < 1e-9, "{report}");
    // A delay can only move the stop to a later multiple of 500.
    assert!(number(&load["measured"]["frames"]) > 500.0, "{load}");
    assert!(number(&load["measured"]["seconds"]) > number(&load["seconds"]) - 0.1, "{load}");
    if report["with_predicted_signature"] == 1 {
        assert_eq!(overhead("measured"), overhead("simulated"));
    }
}

#[test]
fn replay_counts_the_frames_in_records() {
    let desk = Desk::with(&[synthetic::load(0, 0, 0)]);
    let report = desk.json("replay traces --profile tamaraw-2-2-1000@10");
    // Whichever stop it reached, each direction has sent a multiple of L after its first frame.
    let beyond_stops = |kind: &str| report["loads"][0][kind]["frames"].as_u64().unwrap() % 1000;
    assert_eq!(beyond_stops("measured"), beyond_stops("simulated"), "{report}");
}
