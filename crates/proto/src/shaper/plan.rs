//! Plans: the parts from which a client draws its public decisions.

use serde::{Deserialize, Serialize};

use super::limits::{PlanError, require, within};
use super::parts::{Bulk, INFERENCE_ALLOWANCE, Staged, StopRule, Switch, Switches, Version1Limit};
use super::rates::Rates;
use super::terms::Records;
use super::units::{MILLISECOND, Micros, SECOND};

/// A defence, as a combination of parts. One from outside must pass `validate` before it is used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// How long before it takes effect a decision is made.
    pub lead: Micros,
    pub cooling: Cooling,
    /// `None` for one frame in each slot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub records: Option<Records>,
    /// Fixed rates, for a plan without stages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rates: Option<Rates>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stop: Option<StopRule>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stages: Option<Staged>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switches: Option<Switches>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bulk: Option<Bulk>,
    /// Belongs to one link, and is never stored.
    #[serde(skip)]
    pub version_1: Option<Version1Limit>,
}

/// What follows a stop, until the link sleeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cooling {
    /// Heartbeats after both directions have stopped.
    pub ticks: u32,
    /// A backlog resumes shaping only on ticks that are multiples of this.
    pub resume_every: u32,
    /// A backlog of up to this many frames is left to the heartbeats.
    pub stragglers: u32,
}

impl Plan {
    /// A plan to which parts are yet to be added.
    pub fn without_parts(lead: Micros, cooling: Cooling) -> Self {
        Self {
            lead,
            cooling,
            records: None,
            rates: None,
            stop: None,
            stages: None,
            switches: None,
            bulk: None,
            version_1: None,
        }
    }

    /// Plain Tamaraw, where `multiple` is the paper's L.
    pub fn tamaraw(rates: Rates, multiple: u32) -> Self {
        Self::adaptive(rates, multiple, Vec::new())
    }

    /// Adaptive Tamaraw with these global rates.
    pub fn adaptive(rates: Rates, multiple: u32, switches: Vec<Switch>) -> Self {
        let slowest = switches.iter().map(|switch| switch.rates.up).fold(rates.up, Micros::max);
        let cooling = Cooling { ticks: 20, resume_every: 1, stragglers: 0 };
        Self {
            rates: Some(rates),
            stop: Some(StopRule { multiple, quiet: 2 * SECOND }),
            switches: (!switches.is_empty()).then(|| Switches::new(switches)),
            ..Self::without_parts(Self::lead_for(slowest), cooling)
        }
    }

    /// This plan of records, for a bridge of version 1 with this limit.
    pub fn in_single_frames(&self, min_interval: Micros) -> Self {
        Self { records: None, version_1: Some(Version1Limit { min_interval }), ..self.clone() }
    }

    /// A lead in which an inference can finish and two commands can find an upstream slot.
    pub fn lead_for(upstream_interval: Micros) -> Micros {
        (INFERENCE_ALLOWANCE + 2 * upstream_interval + 50 * MILLISECOND).max(400 * MILLISECOND)
    }

    /// Empty if the plan never asks a classifier.
    pub fn switches(&self) -> &[Switch] {
        self.switches.as_deref().unwrap_or_default()
    }

    /// Checks all but the parts themselves.
    pub(super) fn validate_frame(&self) -> Result<(), PlanError> {
        within("the lead in µs", self.lead, 0..=30 * SECOND)?;
        let cooling = self.cooling;
        within("the number of cooling ticks", cooling.ticks.into(), 1..=MAX_COOLING_TICKS)?;
        within("resume_every", cooling.resume_every.into(), 1..=cooling.ticks.into())?;
        within("the number of stragglers", cooling.stragglers.into(), 0..=255)?;
        require(self.rates.is_some() != self.stages.is_some(), "it needs either rates or stages")?;
        require(self.stop.is_some() || self.stages.is_some(), "fixed rates need a stop rule")
    }
}

const MAX_COOLING_TICKS: u64 = 600;
