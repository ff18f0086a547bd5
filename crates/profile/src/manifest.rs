//! The contents of `profile.json`. Every earlier format is read, and only the newest is written.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::plan::{Plan, Rates};
use atamaraw_proto::shaper::Micros;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::build::Switches;
use crate::classify::Calibration;
use crate::figures::{Estimate, Figures, Headline};
use crate::migration::read_plan;
use crate::unpacked_size;

/// The format that this release writes.
const VERSION: u64 = 4;

/// A profile's plan, with what is known of its making and its costs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    version: u64,
    pub description: String,
    pub plan: Plan,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    calibration: Option<Calibration>,
    #[serde(default)]
    pub origin: Option<Origin>,
    /// The figures of a profile that was measured on pages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub headline: Option<Headline>,
    /// Those of a profile that was measured on traces, or by an earlier release.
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
    /// A manifest with no figures yet.
    pub fn new(description: &str, plan: Plan) -> Self {
        Self {
            version: VERSION,
            description: description.to_owned(),
            plan,
            calibration: None,
            origin: None,
            headline: None,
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

    /// Makes a switch wait for the confidence that `calibration` asks.
    pub fn calibrate(&mut self, calibration: Calibration) {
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
            (1..=VERSION).contains(&version),
            "it has format version {version}, and this atamaraw reads versions 1 to {VERSION}"
        );
        let mut fields: serde_json::Map<String, Value> = serde_json::from_slice(json)?;
        let stored = fields.remove("plan").context("it has no plan")?;
        ensure!(
            stored.get("states").is_some() == (version == VERSION),
            "its plan is not of format version {version}: only version {VERSION} has states"
        );
        let plan = read_plan(stored).context("its plan is unusable")?;
        fields.insert("version".into(), VERSION.into());
        fields.insert("plan".into(), serde_json::to_value(plan)?);
        let manifest = Self::deserialize(Value::Object(fields))?;
        manifest.check_calibration().context("its calibration is unusable")?;
        // They are printed, and a profile may come from anyone.
        let plain = manifest.texts().all(|text| !text.chars().any(char::is_control));
        ensure!(plain, "one of its texts holds a control character");
        Ok(manifest)
    }

    /// The text of `profile.json`. Each state takes one line, or a plan would take thousands.
    pub(super) fn to_json(&self) -> Result<String> {
        let outline = Self { plan: Plan { states: Vec::new(), ..self.plan }, ..self.clone() };
        let states = self.plan.states.iter().map(serde_json::to_string);
        let states = states.collect::<Result<Vec<_>, _>>()?.join(",\n      ");
        // A quotation mark within a text is escaped, so this can only be the plan's own key.
        let states = format!("\"states\": [\n      {states}\n    ]");
        Ok(serde_json::to_string_pretty(&outline)?.replacen("\"states\": []", &states, 1) + "\n")
    }

    fn check_calibration(&self) -> Result<()> {
        let Some(calibration) = &self.calibration else { return Ok(()) };
        for set in Switches::of(&self.plan).iter().map(|switch| switch.set) {
            ensure!(calibration.thresholds.contains_key(&set), "set {set} has no threshold");
        }
        calibration.validate()
    }

    fn texts(&self) -> impl Iterator<Item = &String> {
        let origin = self.origin.iter().flat_map(|origin| [&origin.data, &origin.options]);
        let measured = self.measurements.iter().flat_map(|entry| [&entry.loads, &entry.method]);
        let headline = self.headline.iter().map(|headline| &headline.method);
        origin
            .chain(measured)
            .chain(headline)
            .chain(&self.site_names)
            .chain([&self.description, &self.baseline])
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
