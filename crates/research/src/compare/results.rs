//! What a comparison found.

use atamaraw_profile::Estimate;
use serde::Serialize;

use super::costs::Overheads;
use super::peers::TuningScore;
use crate::evaluate::attack::{Attack, Bounds, Leak};

/// Every defence that has been attacked so far.
#[derive(Serialize)]
pub struct Results {
    /// The data set's name, without its path.
    pub data: String,
    /// Those that would give these results again.
    pub options: String,
    pub method: String,
    pub sites: usize,
    /// The recordings of those sites.
    pub pages: usize,
    pub loads: usize,
    pub test_loads: usize,
    pub tuning_sites: usize,
    pub attacks: Vec<Attack>,
    pub defences: Vec<Entry>,
    /// Peers for which tuning found nothing within the highest budget.
    pub over_budget: Vec<String>,
    pub is_complete: bool,
}

/// One defence at one setting.
#[derive(Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub label: Label,
    #[serde(flatten)]
    pub overheads: Overheads,
    /// Only the shaper's defences have them.
    pub bounds: Option<Bounds>,
    pub findings: Vec<Finding>,
}

/// Says which defence an entry is of.
#[derive(Serialize)]
pub struct Label {
    pub name: String,
    pub role: Role,
    /// Defences of one family are one line of a plot.
    pub family: String,
    pub settings: String,
    pub tuning: Option<TuningScore>,
}

/// Why a defence is in the comparison.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Control,
    Profile,
    Peer,
}

/// One attack on one defence.
#[derive(Clone, Copy, Serialize)]
pub struct Finding {
    pub attack: Attack,
    pub accuracy: Estimate,
    /// After learning from labels that were dealt out at random.
    pub shuffled: Option<Estimate>,
    pub leak: Option<Leak>,
}

impl Entry {
    /// The first of the most accurate. Every defence meets at least one attack.
    pub fn best(&self) -> &Finding {
        let findings = self.findings.iter().rev();
        findings
            .max_by(|a, b| a.accuracy.value.total_cmp(&b.accuracy.value))
            .expect("it was attacked")
    }

    /// Both overheads added, in percent.
    pub fn points(&self) -> f64 {
        100.0 * self.overheads.total.value
    }

    pub(super) fn finding(&self, attack: Attack) -> Option<&Finding> {
        self.findings.iter().find(|finding| finding.attack == attack)
    }
}
