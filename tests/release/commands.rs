//! The command line, and what `defend` and `inspect` write.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use atamaraw_profile::read_plan;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::command::Desk;

/// The paper's timing counts in integers. Only Holmes rounds, and `defend` shows no more of it than
/// which site wins.
#[test]
fn under_the_papers_timing_defend_writes_the_same_bytes() {
    let (desk, runs) = (desk_with_released_adaptive(), released_runs("paper"));
    assert_eq!(runs.len(), 2);
    for (profile, released) in runs {
        let files = defend(&desk, profile, "paper");
        let today = Vec::from_iter(files.iter().map(|(name, bytes)| (&**name, digest(bytes))));
        let released = Vec::from_iter(released.iter().map(|words| (words[0], words[1].to_owned())));
        assert_eq!(today, released, "{profile}");
    }
}

/// A live link now rests where it slept, so its bytes differ. Each load must still arrive whole, and
/// reach the switch, the ladder and the second opening that it reached.
#[test]
fn under_live_timing_every_released_profile_carries_each_load_as_far_as_it_did() {
    let (desk, runs) = (desk_with_released_adaptive(), released_runs("live"));
    assert_eq!(runs.len(), 6);
    let real_cells = |file: &[u8]| frames(file).filter(|&(_, _, is_real)| is_real).count();
    let whole = defend(&desk, "tamaraw", "paper");
    let mut all_reached = BTreeSet::new();
    for (profile, released) in runs {
        let files = defend(&desk, profile, "live");
        assert_eq!(files.len(), released.len());
        for words in released {
            let (name, marks) = (words[0], &words[2..]);
            assert_eq!(real_cells(&files[name]), real_cells(&whole[name]), "{profile} {name}");
            let [up, down] = [true, false].map(|up| gaps(&files[name], up));
            let is_bulk = up.iter().chain(&down).any(|&gap| gap == 1500);
            assert_eq!(is_bulk, marks.contains(&"bulk"), "{profile} {name}");
            if profile == "adaptive" && !is_bulk {
                let is_own = |it: &[u64]| it[0] == it[1] && it[1] == it[2] && it[0] < 500_000;
                let has_switched = down.windows(3).any(|it| is_own(it) && it[0] != 12_000);
                assert_eq!(has_switched, marks.contains(&"switch"), "{name}");
            }
            if marks.contains(&"resume") || marks.contains(&"second-segment") {
                let mut after_rest = up.iter().skip_while(|&&gap| gap != 1_000_000);
                assert!(after_rest.any(|&gap| gap < 250_000), "{profile} {name}");
            }
            all_reached.extend(marks.iter().copied());
        }
    }
    assert_eq!(Vec::from_iter(all_reached), ["bulk", "resume", "second-segment", "switch"]);
}

/// For each profile, each load's name, its digest, and what it reached.
fn released_runs(timing: &str) -> BTreeMap<&'static str, Vec<Vec<&'static str>>> {
    let mut runs = BTreeMap::<_, Vec<_>>::new();
    for line in include_str!("fixtures/defend.txt").lines() {
        let words = Vec::from_iter(line.split(' '));
        if words[1] == timing {
            runs.entry(words[0]).or_default().push(words[2..].to_vec());
        }
    }
    runs
}

fn defend(desk: &Desk, profile: &str, timing: &str) -> BTreeMap<String, Vec<u8>> {
    fs::write(desk.path().join("loads.tar.xz"), include_bytes!("fixtures/loads.tar.xz")).unwrap();
    let out = format!("{profile}-{timing}");
    let profile = if profile == "adaptive" { "./adaptive" } else { profile };
    desk.run(&format!(
        "defend loads.tar.xz --out {out} --profile {profile} --timing {timing} --mark-real"
    ));
    desk.files(&out)
}

/// Each frame's time in microseconds, whether it goes up, and whether it is real.
fn frames(file: &[u8]) -> impl Iterator<Item = (u64, bool, bool)> {
    str::from_utf8(file).unwrap().lines().map(|line| {
        let fields = Vec::from_iter(line.split('\t'));
        (fields[0].replace('.', "").parse().unwrap(), fields[1] == "1", fields[2] == "1")
    })
}

fn gaps(file: &[u8], up: bool) -> Vec<u64> {
    let times = Vec::from_iter(frames(file).filter(|frame| frame.1 == up).map(|frame| frame.0));
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// The built-in `adaptive` has been rebuilt since. The released one must still run as a user's folder.
fn desk_with_released_adaptive() -> Desk {
    let desk = Desk::new();
    desk.copy_fixture("adaptive-v1", "adaptive");
    desk
}

fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn every_released_command_flag_and_listed_value_still_parses() {
    let desk = Desk::new();
    // With `--help` last, all before it is parsed and nothing is run.
    let parses = |line: &str| {
        let takes_any_value = line.ends_with('=');
        let line = format!("{line}{} --help", if takes_any_value { "1" } else { "" });
        let output = desk.command(&line).output().unwrap();
        output.status.success()
            || takes_any_value && output.stderr.starts_with(b"error: invalid value")
    };
    for unknown in ["defence", "defend --no", "defend --no=", "cost --json=", "setup chrome"] {
        assert!(!parses(unknown), "{unknown}");
    }
    let lines = include_str!("fixtures/flags.txt").lines();
    // The changelog has the step for this one, which did nothing.
    assert_eq!(Vec::from_iter(lines.filter(|line| !parses(line))), ["check --onnx-runtime="]);
}

/// The plan is now a graph, which `tests/cli/migration.rs` holds against the stored one. A built-in
/// profile's figures are measured afresh, so only their keys must stay.
#[test]
fn inspect_keeps_every_key_of_the_released_profiles_and_every_value_of_a_stored_one() {
    let released: Value = serde_json::from_str(include_str!("fixtures/inspect.json")).unwrap();
    let desk = desk_with_released_adaptive();
    desk.copy_fixture("budget-v1", "budget");
    let listed = desk.json("inspect");
    for (name, manifest) in released.as_object().unwrap() {
        let shown = desk.json(&format!("inspect {name}"));
        assert!(shown == listed[name] && shown["version"] == 4, "{name}");
        for place in ["", "/measurements/0", "/measurements/0/figures"] {
            for key in manifest.pointer(place).unwrap().as_object().unwrap().keys() {
                assert!(shown.pointer(&format!("{place}/{key}")).is_some(), "{name}{place}/{key}");
            }
        }
        if name != "adaptive" {
            let plan = read_plan(manifest["plan"].clone()).unwrap();
            assert!(shown["plan"] == serde_json::to_value(plan).unwrap(), "{name}");
        }
    }
    for name in ["adaptive", "budget"] {
        let mut stored = released[name].clone();
        stored.as_object_mut().unwrap().retain(|key, _| key != "version" && key != "plan");
        assert_keeps(&desk.json(&format!("inspect ./{name}")), &stored, name);
    }
}

/// An object may gain keys.
fn assert_keeps(today: &Value, released: &Value, place: &str) {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            for (key, value) in released {
                let place = format!("{place}/{key}");
                let kept = today.get(key).unwrap_or_else(|| panic!("{place} is gone"));
                assert_keeps(kept, value, &place);
            }
        }
        (Value::Array(today), Value::Array(released)) if today.len() == released.len() => {
            for (index, (today, released)) in today.iter().zip(released).enumerate() {
                assert_keeps(today, released, &format!("{place}/{index}"));
            }
        }
        _ => assert_eq!(today, released, "{place}"),
    }
}
