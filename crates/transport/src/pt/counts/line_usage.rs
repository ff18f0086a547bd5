//! The file that holds each bridge line's count for the month.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::link::Usage;
use crate::pt::json_file::JsonFile;

/// The content of the file of the lines' counts.
#[derive(Default, Serialize, Deserialize)]
pub struct LineUsage {
    /// Whether a bridge has seen a list of lines here, so that the loss of that list is noticed.
    pub has_list: bool,
    /// Each line's count in steps, by the line's salt.
    pub counts: BTreeMap<String, Usage>,
}

impl LineUsage {
    /// Reads the file in a state folder. A folder without one has no counts.
    pub fn read(folder: &Path) -> Result<Self> {
        Ok(FILE.read(folder)?.unwrap_or_default())
    }
}

pub const FILE: JsonFile = JsonFile {
    name: "atamaraw_line_usage.json",
    max_bytes: 1 << 20,
    remedy: "delete it to count each line's month from nothing",
};
