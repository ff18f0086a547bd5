//! The profiles that are compiled in, from `models/`.

use std::borrow::Cow;

use anyhow::{Context, Result};

use crate::build;
use crate::manifest::{Manifest, Measurement};
use crate::profile::Profile;
use crate::storage;

type Files = &'static [(&'static str, &'static [u8])];

macro_rules! embed {
    ($profile:literal: $($file:literal),+) => {
        ($profile, &[$(($file, include_bytes!(concat!("../models/", $profile, "/", $file)))),+])
    };
}

static STORED: &[(&str, Files)] = &[
    embed!("web": "profile.json", "forecast.onnx", "loads.bin"),
    embed!("web-light": "profile.json", "forecast.onnx", "loads.bin"),
    embed!("web-strong": "profile.json", "forecast.onnx", "loads.bin"),
    embed!("adaptive": "profile.json", "holmes.onnx", "models.bin", "loads.bin"),
    embed!("budget": "profile.json", "loads.bin"),
    embed!("budget-strong": "profile.json", "loads.bin"),
    embed!("budget-light": "profile.json", "loads.bin"),
    embed!("budget-fast": "profile.json", "loads.bin"),
];

/// Every name that `--profile` takes without a folder, but for `tamaraw-OUT-IN-L`.
pub fn names() -> Vec<&'static str> {
    STORED.iter().map(|&(name, _)| name).chain(["tamaraw", "constant"]).collect()
}

pub fn load(name: &str) -> Option<Result<Profile>> {
    match name {
        "tamaraw" => Some(tamaraw()),
        "constant" => Some(constant()),
        _ => stored(name).map(|files| storage::assemble(|file| fetch(files, file))),
    }
}

fn constant() -> Result<Profile> {
    let description = "Constant: one pair of rates while you are active, and for ten minutes more";
    Ok(Profile::of(Manifest::new(description, build::constant()?)))
}

/// Its figures are those that were measured beside `adaptive`.
fn tamaraw() -> Result<Profile> {
    let mut profile = Profile::plain_tamaraw("40-12-100")?;
    let adaptive = Manifest::parse(&fetch(stored("adaptive").unwrap_or(&[]), "profile.json")?)?;
    let plain = |entry: Measurement| Measurement { figures: entry.baseline.clone(), ..entry };
    profile.manifest.measurements = adaptive.measurements.into_iter().map(plain).collect();
    Ok(profile)
}

fn stored(name: &str) -> Option<Files> {
    STORED.iter().find(|&&(known, _)| known == name).map(|&(_, files)| files)
}

fn fetch(files: Files, file: &str) -> Result<Cow<'static, [u8]>> {
    let found = files.iter().find(|&&(name, _)| name == file);
    found.map(|&(_, bytes)| Cow::Borrowed(bytes)).with_context(|| format!("{file} is not built in"))
}
