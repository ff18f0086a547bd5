//! The file that holds this month's count of bytes.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use serde::{Deserialize, Serialize};

use crate::link::Usage;
use crate::pt::state;

#[derive(Serialize, Deserialize)]
struct UsageFile {
    version: u32,
    bytes: u64,
    resets_at: u64,
}

/// A damaged file is an error: to start again from nothing could cost the operator money.
pub fn read(folder: &Path) -> Result<Usage> {
    let path = folder.join(FILE);
    if fs::symlink_metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        return Ok(Usage::default());
    }
    let bytes = files::read_limited(&path, MAX_FILE)?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let parse = || {
        let UsageFile { version, bytes, resets_at } = serde_json::from_slice(text)?;
        ensure!(version == FORMAT, "its format is {version}, and this atamaraw reads {FORMAT}");
        Ok(Usage { bytes: bytes.min(u64::MAX / 2), resets_at })
    };
    parse().with_context(|| {
        format!("cannot use {} (delete it to count this month from nothing)", path.display())
    })
}

pub fn write(folder: &Path, Usage { bytes, resets_at }: Usage) -> Result<()> {
    let text = serde_json::to_string_pretty(&UsageFile { version: FORMAT, bytes, resets_at })?;
    state::replace(folder, FILE, (text + "\n").as_bytes())
}

const FILE: &str = "atamaraw_usage.json";
const FORMAT: u32 = 1;
const MAX_FILE: u64 = 4096;
