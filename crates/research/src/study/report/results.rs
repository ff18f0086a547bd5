//! The contents of a study's JSON file.

use std::collections::BTreeMap;

use atamaraw_profile::Origin;
use serde::{Deserialize, Serialize};

use crate::report::Exhibit;
use crate::study::catalogue::Experiment;

/// The file in a study's folder that holds every number.
pub const JSON_FILE: &str = "study.json";

#[derive(Clone, Serialize, Deserialize)]
pub struct Results {
    /// Equal for results that may share a report: those of one version, data set and options.
    pub identity: String,
    pub version: String,
    #[serde(flatten)]
    pub origin: Origin,
    pub experiments: BTreeMap<Experiment, Vec<Exhibit>>,
}
