//! A profile's files, on disk or in the binary.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use crate::build::{Switch, Switches};
use crate::classify::Models;
use crate::files::{StagedFolder, read_limited, write_atomic};
use crate::manifest::Manifest;
use crate::profile::Profile;
use crate::shown::printable;
use crate::unpacked_size;

pub fn read_folder(folder: &Path, size_limit: u64) -> Result<Profile> {
    ensure!(folder.is_dir(), "a profile is a folder that holds {MANIFEST}, and this is a file");
    let size = |name: &&str| folder.join(name).metadata().map_or(0, |metadata| metadata.len());
    let total: u64 = [MANIFEST, NETWORK, MODELS, FORECASTER, LOADS].iter().map(size).sum();
    ensure!(
        total <= size_limit,
        "its {total} bytes exceed the limit of {size_limit}; --max-profile-size raises it"
    );
    assemble_within(UNPACKED_LIMIT.max(size_limit / 2), |name| {
        let limit = if name == MANIFEST { MANIFEST_LIMIT } else { size_limit };
        read_limited(&folder.join(name), limit).map(Cow::Owned)
    })
}

/// Builds a checked profile from the files that `read` fetches by name.
pub fn assemble(read: impl Fn(&str) -> Result<Cow<'static, [u8]>>) -> Result<Profile> {
    assemble_within(UNPACKED_LIMIT, read)
}

fn assemble_within(
    unpacked_limit: u64,
    read: impl Fn(&str) -> Result<Cow<'static, [u8]>>,
) -> Result<Profile> {
    let manifest = Manifest::parse(&read(MANIFEST)?).map_err(printable).context(MANIFEST)?;
    let listed = |name: &str| -> Result<Option<Cow<[u8]>>> {
        let Some(expected) = manifest.files.get(name) else { return Ok(None) };
        let bytes = read(name)?;
        ensure!(*expected == checksum(&bytes), "{name} does not match its checksum in {MANIFEST}");
        Ok(Some(bytes))
    };
    let models = listed(MODELS)?.zip(listed(NETWORK)?).map(|(models, network)| {
        unpacked_size::check_models(&models, network.len(), unpacked_limit)?;
        let mut models: Models = postcard::from_bytes(&models)?;
        models.holmes.onnx = network.into_owned();
        models.validate().map(|()| Arc::new(models))
    });
    let models = models.transpose().context(MODELS)?;
    for Switch { set, safe_time, .. } in Switches::of(&manifest.plan).iter() {
        let models = models.as_ref().with_context(|| {
            format!("its plan switches, but {MANIFEST} does not list {MODELS} and {NETWORK}")
        })?;
        ensure!(
            models
                .sites
                .iter()
                .any(|site| site.sets.contains(set) && site.forests.contains_key(safe_time)),
            "its plan switches to set {set} at {safe_time} µs, but no forest can name that set then"
        );
    }
    let forecaster = listed(FORECASTER)?.map(Arc::from);
    if manifest.plan.asks_for_forecasts() {
        ensure!(!manifest.plan.asks_for_sets(), "its plan asks for both sets and forecasts");
        ensure!(
            forecaster.is_some(),
            "its plan asks for forecasts, but {MANIFEST} does not list {FORECASTER}"
        );
    }
    let loads = listed(LOADS)?.unwrap_or_default();
    let mut learned_from: Vec<_> =
        loads.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
    learned_from.sort_unstable();
    Ok(Profile { manifest, models, forecaster, learned_from })
}

pub fn write_folder(profile: &Profile, folder: &Path) -> Result<()> {
    let mut files =
        vec![(LOADS, profile.learned_from.iter().flat_map(|n| n.to_le_bytes()).collect())];
    if let Some(models) = &profile.models {
        // The network gets a file of its own, which any ONNX tool can open.
        let mut models = Models::clone(models);
        files.push((NETWORK, std::mem::take(&mut models.holmes.onnx)));
        files.push((MODELS, postcard::to_stdvec(&models)?));
    }
    files.extend(profile.forecaster.as_ref().map(|onnx| (FORECASTER, onnx.to_vec())));
    let mut manifest = profile.manifest.clone();
    manifest.files =
        files.iter().map(|(name, bytes)| (name.to_string(), checksum(bytes))).collect();
    files.push((MANIFEST, manifest.to_json()?.into_bytes()));

    let staged = StagedFolder::new(folder)?;
    for (name, bytes) in files {
        write_atomic(&staged.path().join(name), &bytes)?;
    }
    staged.commit()
}

fn checksum(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

const MANIFEST: &str = "profile.json";
const NETWORK: &str = "holmes.onnx";
const MODELS: &str = "models.bin";
const FORECASTER: &str = "forecast.onnx";
const LOADS: &str = "loads.bin";
const MANIFEST_LIMIT: u64 = 16_000_000;
/// For the models in memory, unless the limit on the files is more than twice as much.
const UNPACKED_LIMIT: u64 = 256_000_000;
