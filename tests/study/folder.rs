//! The folder of a study: adding to it, and what is refused. None of this trains a network.

use std::collections::BTreeSet;
use std::fs;

use atamaraw_research::trace::synthetic::data_set;
use serde_json::json;

use crate::Report;
use crate::command::{Desk, number};

#[test]
fn a_second_run_adds_to_the_report_and_shares_stages() {
    let desk = Desk::with(&data_set(4, 10, 0));
    let study = "study traces -k 2 --python missing-python";
    desk.run(&format!("{study} --out s --only front"));
    let first = Report::read(&desk, "s");
    assert_eq!(first.experiments(), ["front"]);
    assert!(first.html.contains("--only cast</code> adds it"));

    let run = desk.run(&format!("{study} --out s --only purity,cast"));
    assert!(run.stderr.contains("Resuming") && !run.stderr.contains("Rate grid"), "{}", run.stderr);
    desk.run(&format!("{study} --out at-once --only cast,front,purity"));
    let [added, at_once] = ["s", "at-once"].map(|folder| Report::read(&desk, folder));
    assert_eq!(added.experiments(), ["cast", "front", "purity"]);
    assert!(added.json == at_once.json && added.html == at_once.html);
    assert_eq!(Vec::from_iter(desk.files("s").into_keys()), ["report.html", "study.json", "work"]);
}

#[test]
fn the_front_is_what_evaluate_measures() {
    let desk = Desk::with(&data_set(3, 10, 0));
    desk.run("study traces --out s -k 2 --only front");
    let report = Report::read(&desk, "s");
    for multiple in [100, 1000] {
        let point = report.row("front", "front", json!({ "L": multiple }));
        let profile = format!("tamaraw-{}-{multiple}", point["pair"].as_str().unwrap());
        let figures =
            desk.json(&format!("evaluate traces --timing paper --part train --profile {profile}"));
        for (ours, its) in [
            ("bandwidth_overhead", "bandwidth_overhead"),
            ("time_overhead", "time_overhead_padded"),
        ] {
            assert!((number(&point[ours]) - number(&figures[its])).abs() < 1e-6, "{point}");
        }
    }
}

#[test]
fn the_users_own_k_and_l_join_the_papers() {
    let mut traces = data_set(4, 10, 0);
    traces[9].cells = traces[0].cells.clone();
    let desk = Desk::with(&traces);
    let run = desk.run("study traces --out s -k 3 -L 200 --only front,purity");
    assert!(run.stderr.contains("1 of the 4 test loads are exact copies"), "{}", run.stderr);
    let report = Report::read(&desk, "s");
    let values = |name, key| {
        BTreeSet::from_iter(report.rows(name, name).iter().map(|row| row[key].as_u64().unwrap()))
    };
    assert_eq!(values("front", "L"), [100, 200, 500, 1000].into());
    assert!(values("purity", "k").is_superset(&[2, 3, 4].into()));
}

#[test]
fn a_borrowed_holmes_needs_pytorch_only_where_another_network_is_trained() {
    let desk = Desk::with(&data_set(3, 5, 0));
    let study = "study traces --out s -k 2 --holmes-of adaptive --python missing-python --only";
    for trains in ["unseen", "attacks"] {
        desk.refuses(&format!("{study} {trains}"), "missing-python");
    }
    // These get as far as the borrowed network, which is of other sites than the generated ones.
    desk.run(&format!("{study} front"));
    for borrows in ["savings,bounds,costs", "attacks --no-neural-attacks"] {
        desk.refuses(&format!("{study} {borrows}"), "knows other sites");
    }
}

#[test]
fn the_help_lists_the_traces_apart_from_the_options() {
    assert!(Desk::new().run("study -h").stdout.contains("Arguments:\n  <TRACES>"));
}

#[test]
fn what_cannot_work_or_would_mix_results_is_refused() {
    let desk = Desk::with(&data_set(3, 5, 0));
    desk.write_traces("others", &data_set(3, 5, 1));
    desk.write_traces("two", &data_set(1, 2, 0));
    desk.run("study traces --out s -k 2 --only cast");
    let before = desk.files("s");
    fs::create_dir(desk.path().join("cut")).unwrap();
    fs::write(desk.path().join("cut/study.json"), &before["study.json"][..200]).unwrap();
    for (options, cause) in [
        ("traces --out new --only nothing", "equal-bound"),
        ("traces --out new --only cast -k 50", "-k is 50"),
        ("traces --out new --only cast --unseen missing", "missing"),
        ("traces --out new --only cast --unseen two", "--unseen needs 3"),
        ("traces --out new --python missing-python", "missing-python"),
        ("traces --out new --only front -k 2 --work traces/0-0", "traces/0-0 is a file"),
        ("two --out new --only cast", "at least 2 sites"),
        ("traces --out others --only cast", "holds no study"),
        ("traces --out traces/0-0 --only cast", "as a folder"),
        ("traces --out cut --only cast", "damaged"),
        ("traces --out s --only cast -k 3", "other traces or options"),
        ("others --out s --only cast -k 2", "other traces or options"),
    ] {
        desk.refuses(&format!("study {options}"), cause);
    }
    assert!(desk.files("s") == before);
}
