//! A small profile with one of its files replaced, and the checksums made to fit.

use std::borrow::Cow;
use std::sync::LazyLock;

use anyhow::Result;
use atamaraw_profile::classify::kfp::FEATURE_COUNT;
use atamaraw_profile::classify::taf::Windows;
use atamaraw_profile::classify::{Engine, Forest, HolmesModel, Models, SiteModels};
use atamaraw_profile::{Loaded, Manifest, Profile, assemble};
use atamaraw_proto::shaper::{Bulk, Cell, Direction, Micros, Plan, SECOND, Switch, Version};
use atamaraw_research::forest;
use serde_json::json;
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
        frames::play(
            loaded.plan.clone(),
            Version::V2,
            &[&page[..], &[WAIT, 255].repeat(8)].concat(),
        );
    }
    classify(&loaded);
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut budget = Profile::load("budget", u64::MAX).unwrap().manifest;
    let staged = budget.plan.stages.as_mut().unwrap();
    staged.stages.drain(..staged.stages.len() - 1);
    let mut described = Manifest::new("Budget", budget.plan);
    (described.origin, described.measurements) = (budget.origin, budget.measurements);
    described.measurements.truncate(1);
    vec![
        tagged(MANIFEST, manifest(&MODELS_FILE, &NETWORK_FILE)),
        tagged(MANIFEST, serde_json::to_vec(&described).unwrap()),
        tagged(MODELS, &*MODELS_FILE),
        tagged(NETWORK, &*NETWORK_FILE),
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
    let plan = Plan::adaptive("200-100".parse().unwrap(), 10, vec![switch]);
    let manifest = Manifest::new("Small", Plan { bulk: Some(Bulk::default()), ..plan });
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
