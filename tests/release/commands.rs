//! The command line, and what `defend` and `inspect` write.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::command::Desk;

/// The shaper counts in integers. Only Holmes rounds, and `defend` shows no more of it than which
/// site wins.
#[test]
fn defend_writes_the_same_bytes_for_every_released_profile() {
    let mut runs = BTreeMap::<_, Vec<_>>::new();
    let mut reached = BTreeSet::new();
    for line in include_str!("fixtures/defend.txt").lines() {
        let words: Vec<_> = line.split(' ').collect();
        runs.entry((words[0], words[1])).or_default().push((words[2], words[3].to_owned()));
        reached.extend(words.into_iter().skip(4));
    }
    assert_eq!(runs.len(), 8);
    assert_eq!(Vec::from_iter(reached), ["bulk", "resume", "second-segment", "switch"]);

    let desk = desk_with_released_adaptive();
    fs::write(desk.path().join("loads.tar.xz"), include_bytes!("fixtures/loads.tar.xz")).unwrap();
    for ((profile, timing), released) in runs {
        let out = format!("{profile}-{timing}");
        let profile = if profile == "adaptive" { "./adaptive" } else { profile };
        let options = format!("--profile {profile} --timing {timing} --mark-real");
        desk.run(&format!("defend loads.tar.xz --out {out} {options}"));
        let files = desk.files(&out);
        let today: Vec<_> = files.iter().map(|(name, bytes)| (&**name, digest(bytes))).collect();
        assert_eq!(today, released, "{out}");
    }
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
    assert_eq!(Vec::from_iter(lines.filter(|line| !parses(line))), [""; 0]);
}

#[test]
fn inspect_keeps_every_key_and_value_of_the_released_profiles() {
    let released: Value = serde_json::from_str(include_str!("fixtures/inspect.json")).unwrap();
    let desk = desk_with_released_adaptive();
    let listed = desk.json("inspect");
    for (name, manifest) in released.as_object().unwrap() {
        if name == "adaptive" {
            assert_keeps(&desk.json("inspect ./adaptive"), manifest, name);
            assert!(
                manifest.as_object().unwrap().keys().all(|key| listed[name].get(key).is_some())
            );
        } else {
            assert_keeps(&listed[name], manifest, name);
            assert_keeps(&desk.json(&format!("inspect {name}")), manifest, name);
        }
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
