//! Scores and controls, in closed and open worlds.

use atamaraw_profile::Profile;
use atamaraw_research::evaluate::attack::{Attack, Closed, Split};
use atamaraw_research::trace::Trace;
use atamaraw_research::trace::synthetic::{data_set, load};

use crate::command::{Desk, number};
use crate::training::{easy_data_set, easy_round, seed};
use crate::{findings, quick, value};

#[test]
fn forests_and_tables_are_strong_undefended_blind_when_shuffled_and_held_by_the_defence() {
    let desk = Desk::with(&data_set(8, 50, 0));
    let profile = "--profile tamaraw-40-12-400";
    let attacks = "--attacks kfp,tau-aware,table";
    let report = desk.json(&format!("attack traces {profile} {attacks} --seed {}", seed()));
    let bound = |part| desk.json(&format!("evaluate traces {profile} {part}"))["bound"].clone();
    assert_eq!([&report["bound"], &report["ceiling"]], [&bound(""), &bound("--part test")]);
    assert_eq!([&report["bound_loads"], &report["test_loads"]], [400, 40]);
    assert!(number(&report["ceiling"]) < 0.6, "{report}");

    assert!(findings(&report).map(|(name, _)| name).eq(["kfp", "tau-aware", "table"]));
    for (name, found) in findings(&report) {
        assert!(found["leak"].is_null(), "{found}");
        assert!(value(&found["shuffled"]["accuracy"]) < 0.4, "{found}");
        match name {
            // Plain Tamaraw never switches, which leaves one guess for all loads.
            "tau-aware" => assert_eq!(value(&found["accuracy"]), 1.0 / 8.0),
            _ => assert!(value(&found["accuracy"]) > 0.2, "{found}"),
        }
    }
    assert!(value(&report["attacks"][0]["undefended"]["accuracy"]) > 0.85, "{report}");
}

/// The study's test sets the networks against the bound, and `leaks` shows that they learn from
/// defended loads.
#[test]
fn every_network_is_strong_undefended() {
    let desk = Desk::with(&easy_data_set(6, 20));
    let report = desk.json(&format!("attack traces --undefended --no-controls {}", quick()));
    assert_eq!(report["training"], "--preset cpu --epochs 8 --batch-size 16");
    assert!(findings(&report).map(|(name, _)| name).eq([
        "kfp",
        "df",
        "tik-tok",
        "rf",
        "laserbeak"
    ]));
    for (_, found) in findings(&report) {
        assert!(value(&found["accuracy"]) > 0.85, "{found}");
    }
}

#[test]
fn the_labels_are_all_that_a_network_learns_from() {
    // A network may name all the loads of a site alike, so it has as few tries as there are sites.
    // Chance makes six of 24 right once in 2,500 trainings.
    let desk = Desk::with(&rhythms(10));
    let report = desk.json(&format!("attack traces --undefended --attacks df {}", quick()));
    let found = &report["attacks"][0];
    assert!(value(&found["accuracy"]) > 0.85, "{found}");
    assert!(value(&found["shuffled"]["accuracy"]) < 0.25, "{found}");
}

/// Loads of 24 sites, each of which repeats its own number of cells up and down.
fn rhythms(loads: u64) -> Vec<Trace> {
    let trace = |site: u64, instance: u64| {
        let (up, down) =
            ([1, 3, 6, 12][site as usize % 4], [1, 3, 6, 11, 18, 27][site as usize / 4]);
        let cells = (0..20 + instance % 7).flat_map(|round| easy_round(round, up, down)).collect();
        Trace { name: format!("{site}-{instance}"), site: Some(site), instance, part: None, cells }
    };
    (0..24 * loads).map(|number| trace(number / loads, number % loads)).collect()
}

#[test]
fn an_open_world_takes_unmonitored_loads_from_either_place() {
    let page = |n: u64| Trace { name: format!("{n}"), site: None, ..load(100 + n, 0, 0) };
    let (monitored, unmonitored) = (easy_data_set(4, 30), Vec::from_iter((0..100).map(page)));
    let desk = Desk::with(&monitored);
    desk.write_traces("others", &unmonitored);
    desk.write_traces("both", &[monitored, unmonitored].concat());

    let line = "attack traces --unmonitored others --undefended --no-controls";
    let report = desk.json(&format!("{line} --attacks kfp,laserbeak {}", quick()));
    for (_, found) in findings(&report) {
        assert!(value(&found["recall"]) > 0.8 && value(&found["precision"]) > 0.7, "{found}");
        let samples = ["recall", "false_positive_rate"].map(|share| &found[share]["samples"]);
        assert_eq!(samples, [12, 10]);
    }

    let options = "--profile tamaraw --attacks kfp,table";
    let apart = desk.run(&format!("attack traces --unmonitored others {options}")).stdout;
    assert_eq!(apart, desk.run(&format!("attack both --open-world {options}")).stdout);
    assert!(apart.contains("Precision") && apart.contains("over all 120 monitored"), "{apart}");
    let closed = desk.run(&format!("attack both {options}"));
    assert!(closed.stderr.contains("Leaving out 100") && closed.stdout.contains("12 to score"));
}

#[test]
fn scoring_loads_that_the_profile_learned_from_brings_a_warning() {
    let traces = data_set(3, 20, 0);
    let desk = Desk::with(&traces);
    let mut profile = Profile::load("tamaraw", u64::MAX).unwrap();
    let earlier = traces.iter().filter(|trace| trace.instance < 18);
    profile.learned_from = earlier.map(Trace::fingerprint).collect();
    profile.learned_from.sort_unstable();
    profile.save(&desk.path().join("p")).unwrap();

    // Without a network, no Python is looked for.
    let line = "attack traces --profile p --attacks table --python missing-python";
    assert!(!desk.run(line).stderr.contains("trained on"));
    let stderr = desk.run(&format!("{line} --split random")).stderr;
    assert!(stderr.contains("warning: the profile was trained on"), "{stderr}");
}

#[test]
fn test_loads_that_copy_earlier_ones_bring_a_warning() {
    let mut traces = data_set(3, 10, 0);
    let desk = Desk::with(&traces);
    traces[9].cells = traces[2].cells.clone();
    desk.write_traces("repeats", &traces);
    let stderr =
        |traces| desk.run(&format!("attack {traces} --profile tamaraw --attacks table")).stderr;
    assert!(stderr("repeats").contains("1 of the 3 test loads are exact copies"));
    assert!(!stderr("traces").contains("copies"));
    // The monitored loads again, as unmonitored ones.
    assert!(stderr("traces --unmonitored traces").contains("4 of the 6 test loads"));
}

#[test]
fn a_closed_experiment_needs_no_folder_and_no_python_for_kfp() {
    let traces = easy_data_set(4, 20);
    let closed = Closed::new(&Vec::from_iter(&traces), None, Split::Random, seed()).unwrap();
    assert_eq!(closed.bound(), 1.0);
    assert!(closed.run(Attack::Kfp, None, "".as_ref()).unwrap().value > 0.85);
    assert!(closed.run(Attack::Rf, None, "".as_ref()).is_err());
}

#[test]
fn what_cannot_work_is_refused_before_any_training() {
    let desk = Desk::with(&data_set(3, 5, 0));
    desk.write_traces("one-site", &data_set(1, 9, 0));
    for (options, cause) in [
        ("traces --attacks kfp,cumul", "possible values"),
        ("traces --split weekly", "--split"),
        ("traces --seed -1", "-1"),
        ("traces --attacks rf --python missing-python", "missing-python"),
        ("traces --temperature 0.5", "Holmes"),
        ("traces --undefended --profile tamaraw", "--undefended"),
        ("traces --undefended --attacks table", "--undefended"),
        ("traces --attacks kfp --profile missing-profile", "missing-profile"),
        ("traces --attacks kfp --open-world", "--unmonitored"),
        ("traces --attacks kfp --unmonitored missing-folder", "missing-folder"),
        ("traces --attacks kfp --work traces/0-0/work", "traces/0-0 is a file"),
        ("one-site --attacks kfp", "at least 2 sites"),
    ] {
        desk.refuses(&format!("attack {options}"), cause);
    }
}
