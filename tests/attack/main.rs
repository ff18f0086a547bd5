//! `attack`, run as a user would, on generated traces.

#![allow(clippy::unwrap_used)]

#[path = "../support/command.rs"]
mod command;
mod leaks;
mod networks;
#[path = "../support/training.rs"]
mod training;
mod worlds;

use serde_json::Value;

/// Enough to learn a few generated sites.
fn quick() -> String {
    format!("--epochs 8 --batch-size 16 --torch-threads 1 --device cpu --seed {}", training::seed())
}

fn findings(report: &Value) -> impl Iterator<Item = (&str, &Value)> {
    let findings = report["attacks"].as_array().unwrap().iter();
    findings.map(|found| (found["attack"].as_str().unwrap(), found))
}

fn value(estimate: &Value) -> f64 {
    command::number(&estimate["value"])
}
