//! Work and memory past a stated limit are refused before they are spent.

use std::fs;
use std::process::Command;

use atamaraw_proto::shaper::{Cell, Direction, SECOND};
use atamaraw_research::trace::Trace;
use atamaraw_research::trace::synthetic::{data_set, load};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::command::Desk;

#[test]
fn every_command_that_simulates_refuses_a_plan_that_would_pad_for_days() {
    let desk = Desk::with(&data_set(3, 5, 0));
    let padding = "--profile tamaraw-0.1-10000-100000";
    for command in ["evaluate", "defend --out new", "attack --attacks table", "replay"] {
        desk.refuses(&format!("{command} traces {padding}"), "for one simulated load");
    }
    desk.refuses(&format!("demo {padding}"), "too slow for a short demo");
}

#[test]
fn a_load_that_would_queue_or_last_for_hours_at_a_fast_rate_is_refused() {
    let desk = Desk::new();
    let trace = |cells| [Trace { cells, ..load(0, 0, 0) }];
    desk.write_traces("up", &trace(vec![Cell::new(0, Direction::Up); 2000]));
    desk.write_traces("down", &trace(vec![Cell::new(0, Direction::Down); 2000]));
    let day = [0, 80_000 * SECOND].map(|time| Cell::new(time, Direction::Up));
    desk.write_traces("day", &trace(day.into()));
    for line in [
        "evaluate up --outgoing 1 --profile tamaraw-10000-0.1-1",
        "evaluate down --profile tamaraw-0.1-10000-1",
        "defend down --out new --timing paper --profile tamaraw-0.1-10000-1",
        "defend day --out new --timing paper --profile tamaraw-0.1-0.1-1",
    ] {
        desk.refuses(line, "for one simulated load");
    }
    // A link rests through a pause, and the paper's figures need no frames.
    desk.run("evaluate day --profile tamaraw-0.1-0.1-1");
    desk.run("evaluate down --timing paper --profile tamaraw-0.1-10000-1");
}

#[test]
fn models_that_would_unpack_past_the_limit_are_refused_in_little_memory() {
    let list = |count: usize, item: &[u8]| [varint(count), item.repeat(count)].concat();
    // No network, its checksum, its parameters and its windows.
    let holmes = [&[0; 34][..], &[1, 1]].concat();
    // No centroids and no radii, and the threshold.
    let before_sites = [&holmes[..], &[0; 6]].concat();
    // One site with a label, and then its sets, timed forests and last forest.
    let site = |fields: &[&[u8]]| [&before_sites[..], &[1, 0], &fields.concat()].concat();
    for models in [
        [&holmes[..], &list(20_000_000, &[0])].concat(),
        [&before_sites[..], &list(4_000_000, &[0; 5])].concat(),
        site(&[&list(40_000_000, &[0])]),
        site(&[&[0], &list(7_000_000, &[0; 3])]),
        site(&[&[0, 0, 1], &list(4_000_000, &[1, 200, 0, 0, 0])]),
        site(&[&[0, 0, 1, 1], &list(25_000_000, &[200])]),
    ] {
        assert_refused_in_little_memory(&models, &[], |_| {}, "--max-profile-size");
    }
    let network = vec![0; 70_000_000];
    assert_refused_in_little_memory(&site(&[&[0; 4]]), &network, |_| {}, "--max-profile-size");
}

#[test]
fn a_manifest_that_would_unpack_past_the_limit_is_refused_in_little_memory() {
    for item in [r#"{"a":0},"#, "[0],"] {
        let plan = format!(r#""plan":[{}0],"unused":"#, item.repeat(1_500_000));
        let change = |manifest: &mut String| *manifest = manifest.replacen(r#""plan":"#, &plan, 1);
        assert_refused_in_little_memory(&[], &[], change, "too many");
    }
}

/// `inspect` gets 200 MB for its data.
fn assert_refused_in_little_memory(
    models: &[u8],
    network: &[u8],
    change: impl Fn(&mut String),
    cause: &str,
) {
    let hex = |bytes| Sha256::digest(bytes).iter().map(|b| format!("{b:02x}")).collect::<String>();
    let mut manifest: Value =
        serde_json::from_str(include_str!("fixtures/budget-v1/profile.json")).unwrap();
    manifest["files"] = json!({ "models.bin": hex(models), "holmes.onnx": hex(network) });
    let mut manifest = manifest.to_string();
    change(&mut manifest);
    let desk = Desk::new();
    let files =
        [("profile.json", manifest.as_bytes()), ("models.bin", models), ("holmes.onnx", network)];
    for (name, bytes) in files {
        fs::write(desk.path().join(name), bytes).unwrap();
    }
    let script = r#"ulimit -d 200000 && exec "$0" inspect ."#;
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_atamaraw")]).current_dir(desk.path());
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && stderr.contains(cause),
        "{}: {stderr}",
        output.status
    );
}

fn varint(number: usize) -> Vec<u8> {
    postcard::to_stdvec(&number).unwrap()
}
