//! The file that holds each line's coarse count.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::json_file::JsonFile;
use crate::link::Usage;

#[derive(Default, Serialize, Deserialize)]
pub struct Stored {
    /// Whether a bridge has seen a list of lines here, so that its loss is noticed.
    pub has_list: bool,
    /// By each line's salt.
    pub counts: BTreeMap<String, Usage>,
}

pub fn read(folder: &Path) -> Result<Stored> {
    Ok(FILE.read(folder)?.unwrap_or_default())
}

pub const FILE: JsonFile = JsonFile {
    name: "atamaraw_line_usage.json",
    max_bytes: 1 << 20,
    remedy: "delete it to count each line's month from nothing",
};
