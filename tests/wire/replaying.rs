//! `replay`

use atamaraw_research::trace::synthetic;

use crate::command::{Desk, number};
use crate::within_a_few_attempts;

#[test]
fn replay_finds_the_frames_that_the_simulator_predicts() {
    let desk = Desk::with(&synthetic::data_set(1, 3, 0));
    within_a_few_attempts(|| {
        let report = desk.json("replay traces --profile tamaraw-40-12-500 --loads 1");
        let [load] = &report["loads"].as_array().unwrap()[..] else { panic!("{report}") };
        if report["with_predicted_signature"] != 1 {
            return Err(report.to_string());
        }
        assert_eq!(
            report["measured"]["bandwidth_overhead"],
            report["simulated"]["bandwidth_overhead"]
        );
        let [measured, simulated] = ["measured", "simulated"].map(|k| number(&load[k]["seconds"]));
        ((measured - simulated).abs() < 0.5).then_some(()).ok_or(load.to_string())
    });
}
