//! The contents of `profile.json`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::{Micros, Plan, Rates};
use serde::{Deserialize, Serialize};

use crate::classify::Calibration;
use crate::figures::{Estimate, Figures};
use crate::{plan_format, unpacked_size};

/// A profile's plan, with what is known of its making and its costs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    version: u64,
    pub description: String,
    #[serde(with = "plan_format")]
    pub plan: Plan,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    calibration: Option<Calibration>,
    #[serde(default)]
    pub origin: Option<Origin>,
    #[serde(default)]
    pub measurements: Vec<Measurement>,
    /// The plain Tamaraw that was measured beside it.
    #[serde(default)]
    pub baseline: String,
    /// On the test part.
    #[serde(default)]
    pub decisions: Option<Decisions>,
    /// The share of the unmonitored pages' test part that took a set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unmonitored_switched: Option<Estimate>,
    #[serde(default)]
    pub sets: Vec<SetSummary>,
    /// By label, if the sites had names and not numbers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub site_names: Vec<String>,
    /// The SHA-256 of each other file of the profile, in hexadecimal.
    #[serde(default)]
    pub(super) files: BTreeMap<String, String>,
}

/// The data and options that a profile or a study was made from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    /// The data set's name, without its path.
    pub data: String,
    pub sites: usize,
    pub loads: usize,
    /// The options that would build the profile again.
    pub options: String,
}

/// A profile's figures on some loads, beside its baseline's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measurement {
    /// Which loads, such as "the test part".
    pub loads: String,
    pub method: String,
    pub figures: Figures,
    /// Plain Tamaraw on the same loads.
    pub baseline: Figures,
}

/// The shares of loads that took their own set's rates, kept the global rates, or took another's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Decisions {
    pub right: f64,
    pub none: f64,
    pub wrong: f64,
}

/// One anonymity set, for `inspect`. No decision reads it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SetSummary {
    /// Each as its site's label and its number within the site.
    pub patterns: Vec<(u64, usize)>,
    /// Training loads.
    pub loads: usize,
    /// The share of those that belong to the commonest site.
    pub purity: f64,
    pub safe_time: Option<Micros>,
    /// The best rates that beat the global ones. The plan says whether the set switches to them.
    pub rates: Option<Rates>,
}

impl Manifest {
    /// With no figures yet, in the oldest format that can hold the plan.
    pub fn new(description: &str, plan: Plan) -> Self {
        Self {
            version: plan_format::version(&plan),
            description: description.to_owned(),
            plan,
            calibration: None,
            origin: None,
            measurements: Vec::new(),
            baseline: String::new(),
            decisions: None,
            unmonitored_switched: None,
            sets: Vec::new(),
            site_names: Vec::new(),
            files: BTreeMap::new(),
        }
    }

    /// `None` under the paper's rule, by which every guess counts.
    pub fn calibration(&self) -> Option<&Calibration> {
        self.calibration.as_ref()
    }

    /// Raises the format's version as far as that needs.
    pub fn calibrate(&mut self, calibration: Calibration) {
        self.version = self.version.max(plan_format::CALIBRATED_VERSION);
        self.calibration = Some(calibration);
    }

    /// A site's name, or else its label.
    pub fn site_name(&self, label: u64) -> String {
        let name = usize::try_from(label).ok().and_then(|label| self.site_names.get(label));
        name.cloned().unwrap_or_else(|| label.to_string())
    }

    pub(super) fn parse(json: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        unpacked_size::check_manifest(json)?;
        // The version first, since a later format may fail to parse for any number of reasons.
        let Versioned { version } = serde_json::from_slice(json)?;
        ensure!(
            (1..=plan_format::NEWEST_VERSION).contains(&version),
            "it has format version {version}, and this atamaraw reads versions 1 to {}",
            plan_format::NEWEST_VERSION
        );
        let manifest: Self = serde_json::from_slice(json)?;
        manifest.plan.validate().context("its plan is unusable")?;
        let needed = plan_format::version(&manifest.plan);
        ensure!(version >= needed, "its plan needs format version {needed}, not {version}");
        manifest.check_calibration().context("its calibration is unusable")?;
        // They are printed, and a profile may come from anyone.
        let plain = manifest.texts().all(|text| !text.chars().any(char::is_control));
        ensure!(plain, "one of its texts holds a control character");
        Ok(manifest)
    }

    fn check_calibration(&self) -> Result<()> {
        let Some(calibration) = &self.calibration else { return Ok(()) };
        let needed = plan_format::CALIBRATED_VERSION;
        ensure!(self.version >= needed, "it needs format version {needed}, not {}", self.version);
        for set in self.plan.switches().iter().map(|switch| switch.set) {
            ensure!(calibration.thresholds.contains_key(&set), "set {set} has no threshold");
        }
        calibration.validate()
    }

    fn texts(&self) -> impl Iterator<Item = &String> {
        let origin = self.origin.iter().flat_map(|origin| [&origin.data, &origin.options]);
        let measured = self.measurements.iter().flat_map(|entry| [&entry.loads, &entry.method]);
        origin.chain(measured).chain(&self.site_names).chain([&self.description, &self.baseline])
    }
}

impl Decisions {
    /// Takes each load's set, if it took one, and its right set.
    pub fn count(loads: impl ExactSizeIterator<Item = (Option<usize>, usize)>) -> Self {
        let (mut shares, each) = (Self::default(), 1.0 / loads.len() as f64);
        for (taken, right) in loads {
            match taken {
                None => shares.none += each,
                Some(set) if set == right => shares.right += each,
                Some(_) => shares.wrong += each,
            }
        }
        shares
    }
}

impl SetSummary {
    /// The labels of the sites that have a pattern in it, rising.
    pub fn sites(&self) -> Vec<u64> {
        let mut sites: Vec<_> = self.patterns.iter().map(|&(site, _)| site).collect();
        sites.sort_unstable();
        sites.dedup();
        sites
    }
}
