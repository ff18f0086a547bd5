//! A small profile with one of its files replaced, and the checksums made to fit.

use std::borrow::Cow;
use std::sync::LazyLock;

use anyhow::Result;
use atamaraw_profile::build::{Switch, Tamaraw};
use atamaraw_profile::classify::kfp::FEATURE_COUNT;
use atamaraw_profile::classify::taf::Windows;
use atamaraw_profile::classify::{Engine, Forest, HolmesModel, Models, SiteModels};
use atamaraw_profile::{Loaded, Manifest, Profile, assemble};
use atamaraw_proto::shaper::{Cell, Direction, Limits, Micros, SECOND};
use atamaraw_research::forest;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::frames::{self, ANSWER, AT_BRIDGE, WAIT, WRITE};
use super::input::{Input, tagged};
use super::network;

pub fn check(bytes: &[u8]) -> bool {
    let mut input = Input(bytes);
    let kind = input.byte() % 3;
    let loaded = match kind {
        MANIFEST => load(input.0, &MODELS_FILE, &NETWORK_FILE),
        MODELS => load(&manifest(input.0, &NETWORK_FILE), input.0, &NETWORK_FILE),
        _ => with_network(input.0),
    };
    let loaded = match loaded {
        Ok(loaded) => loaded,
        Err(error) => {
            let message = format!("{error:#}");
            assert!(!message.contains(char::is_control), "{message:?}");
            assert!(!message.contains("gave up"), "the inference engine panicked");
            return false;
        }
    };
    if kind == MANIFEST {
        let page = [WRITE, 20, WRITE | AT_BRIDGE, 60, WAIT, 65, ANSWER, 0, WAIT, 255, WRITE, 30];
        let script = [&page[..], &[WAIT, 255].repeat(8)].concat();
        frames::play(loaded.plan.clone(), Limits::default(), &script);
        assert_ne!(loaded.plan.paths(5 * SECOND), Some(0));
    }
    classify(&loaded);
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let budget = Profile::load("budget", u64::MAX).unwrap().manifest;
    let plain = Tamaraw::plain("200-100".parse().unwrap(), 10).in_records(SECOND / 10);
    let mut described = Manifest::new("Budget", plain.plan().unwrap());
    (described.origin, described.measurements) = (budget.origin, budget.measurements);
    described.measurements.truncate(1);
    let mut seeds = vec![
        tagged(MANIFEST, manifest(&MODELS_FILE, &NETWORK_FILE)),
        tagged(MANIFEST, serde_json::to_vec(&described).unwrap()),
        tagged(MODELS, &*MODELS_FILE),
        tagged(NETWORK, &*NETWORK_FILE),
    ];
    seeds.extend(older_plans().map(|(version, plan)| {
        let mut manifest: Value =
            serde_json::from_slice(&manifest(&MODELS_FILE, &NETWORK_FILE)).unwrap();
        (manifest["version"], manifest["plan"]) = (version.into(), plan);
        tagged(MANIFEST, serde_json::to_vec(&manifest).unwrap())
    }));
    seeds
}

/// One plan of each kind that formats 1 to 3 hold, with its format.
fn older_plans() -> [(u64, Value); 5] {
    let rates = json!({ "up": 200_000, "down": 100_000 });
    let switches = json!([{ "set": 1, "safe_time": SAFE_TIME, "rates": rates }]);
    let cooling = json!({ "ticks": 4, "resume_every": 2, "stragglers": 1 });
    let bulk = json!({ "period": 10 * SECOND, "patience": 4, "steps": [3000], "echo": 16 });
    let first =
        |course| json!({ "lead": 600_000, "cooling": cooling, "course": course, "bulk": bulk });
    let tamaraw = json!({ "rates": rates, "multiple": 10, "quiet": SECOND, "switches": switches });

    let fork = json!({ "up_backlog": 9, "down_backlog": 20, "demand": 5, "track": 0 });
    let stop = json!({ "quiet": SECOND, "growth": 500 });
    let track = json!({ "rates": rates, "stop": stop, "fork": fork, "next": 0 });
    let stage = json!({ "length": 2 * SECOND, "tracks": [track], "resume": 0 });
    let staged = json!({ "stages": [stage], "ignore_lone_cells": true });

    let records = json!({ "slot": 10_000, "queue": 256 });
    let stop = json!({ "multiple": 10, "quiet": SECOND });
    let parts = json!({ "lead": 600_000, "cooling": cooling, "records": records, "rates": rates, "stop": stop });

    let leaf = json!({ "rates": rates, "length": 2 * SECOND, "window": SECOND, "stop": 8 });
    let mut root = leaf.clone();
    root["next"] = 1.into();
    root["fork"] = json!({ "gauge": "down_data", "at_least": 9, "node": 2 });
    let streaming = json!({ "pause": 4 * SECOND, "pauses": 2, "rates": rates });
    let idle = json!({ "rates": rates, "tick": 200_000, "backlog": 24, "streaming": streaming });
    let steady = json!({
        "period": 8 * SECOND, "window": SECOND, "stop": 32, "up": [40_000, 9000], "down": [9000], "echo": 16,
    });
    let tree =
        json!({ "lead": 600_000, "idle": idle, "tree": [root, leaf, leaf], "steady": steady });
    let mut switching = tree.clone();
    switching["switches"] = switches;
    switching["subtrees"] = json!([{ "set": 1, "tree": [leaf] }]);
    [
        (1, first(json!({ "tamaraw": tamaraw }))),
        (1, first(json!({ "staged": staged }))),
        (2, parts),
        (2, tree),
        (3, switching),
    ]
}

pub fn with_network(onnx: &[u8]) -> Result<Loaded> {
    let models = models(onnx);
    load(&manifest(&models, onnx), &models, onnx)
}

pub fn load(manifest: &[u8], models: &[u8], onnx: &[u8]) -> Result<Loaded> {
    let read = |name: &str| {
        Ok(Cow::Owned(Vec::from(match name {
            "profile.json" => manifest,
            "models.bin" => models,
            "holmes.onnx" => onnx,
            _ => &[],
        })))
    };
    assemble(read)?.start(&Engine::BuiltIn)
}

/// Whatever loads must answer with a set that it holds.
fn classify(loaded: &Loaded) {
    let Some((oracle, models)) = loaded.oracle().zip(loaded.profile.models.as_ref()) else {
        return;
    };
    let cell = |n: u64| Cell::new(n * n * 500, Direction::BOTH[usize::from(n % 5 > 1)]);
    let page: Vec<_> = (0..40).map(cell).collect();
    let sets = [oracle.set(&page, SAFE_TIME), models.right_set(models.sites[0].label, &page)];
    for set in sets.into_iter().flatten() {
        assert!(models.sites.iter().any(|site| site.sets.contains(&set)));
    }
}

fn manifest(models: &[u8], onnx: &[u8]) -> Vec<u8> {
    let hex = |bytes| Sha256::digest(bytes).iter().map(|b| format!("{b:02x}")).collect::<String>();
    let switch = Switch { set: 1, safe_time: SAFE_TIME, rates: "90-50".parse().unwrap() };
    let plan = Tamaraw::adaptive("200-100".parse().unwrap(), 10, vec![switch]).plan().unwrap();
    let manifest = Manifest::new("Small", plan);
    let mut manifest = serde_json::to_value(manifest).unwrap();
    manifest["files"] = json!({ "models.bin": hex(models), "holmes.onnx": hex(onnx) });
    serde_json::to_vec(&manifest).unwrap()
}

fn models(onnx: &[u8]) -> Vec<u8> {
    let input = Windows { span: SECOND / 10, count: 8 };
    let mut holmes = HolmesModel::new(onnx.to_vec(), 0, input, vec![vec![1.0, 1.0]], vec![0.0]);
    holmes.onnx.clear();
    let forests = [(SAFE_TIME, FOREST.clone())].into();
    let site = SiteModels { label: 7, sets: vec![0, 1], forests, whole: FOREST.clone() };
    postcard::to_stdvec(&Models { holmes, max_excess: 1.0, sites: vec![site] }).unwrap()
}

static NETWORK_FILE: LazyLock<Vec<u8>> = LazyLock::new(|| network::file(network::tiny()));
static MODELS_FILE: LazyLock<Vec<u8>> = LazyLock::new(|| models(&NETWORK_FILE));
/// It has splits, pure leaves and mixed ones.
static FOREST: LazyLock<Forest> = LazyLock::new(|| {
    let rows = [0.0, 0.0, 20.0, 50.0].map(|value| [value; FEATURE_COUNT]);
    forest::train(&rows.repeat(4), &[0, 1, 0, 1].repeat(4), 2, 2, 0)
});

const MANIFEST: u8 = 0;
const MODELS: u8 = 1;
const NETWORK: u8 = 2;
const SAFE_TIME: Micros = SECOND;
