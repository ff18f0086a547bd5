//! `measure` through the embedded arti. The test bed's namespace has no route out.

use crate::command::{Desk, number};

#[test]
fn arti_fetches_through_the_transport_and_names_the_circuit() {
    let report = Desk::new().json("measure --bed --sites 1 --compare tamaraw-10-5-100");
    assert!(report["method"].as_str().unwrap().contains("through arti"));
    let [control, shaped] = [0, 1].map(|index| &report["loads"][index]);
    for load in [control, shaped] {
        assert!(load["ok"] == true && number(&load["bytes"]) > 3000.0, "{load}");
        let [bridge, middle, exit] = &load["circuit"].as_array().unwrap()[..] else {
            panic!("{load}")
        };
        assert!(bridge["address"].is_null() && bridge["fingerprint"].is_null());
        assert_ne!(middle["fingerprint"], exit["fingerprint"]);
        assert!(exit["address"].as_str().unwrap().starts_with("127.0.0.1:"));
    }
    // The quiet time alone is 600 frames.
    assert!(number(&shaped["wire_bytes"]) > number(&control["wire_bytes"]) + 500.0 * 605.0);
}
