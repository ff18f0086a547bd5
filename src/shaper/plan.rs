//! Plans: the rules from which a client draws its public decisions.

use serde::{Deserialize, Serialize};

use super::course::{Bulk, Course, INFERENCE_ALLOWANCE, Switch, Tamaraw};
use super::limits::{PlanError, require, within};
use super::rates::Rates;
use super::units::{MILLISECOND, Micros, SECOND};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// How long before it takes effect a decision is made.
    pub lead: Micros,
    pub cooling: Cooling,
    pub course: Course,
    #[serde(default)]
    pub bulk: Option<Bulk>,
}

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
    pub fn tamaraw(rates: Rates, multiple: u32) -> Self {
        Self::adaptive(rates, multiple, Vec::new())
    }

    pub fn adaptive(rates: Rates, multiple: u32, mut switches: Vec<Switch>) -> Self {
        switches.sort_by_key(|switch| (switch.safe_time, switch.set));
        let slowest = switches.iter().map(|switch| switch.rates.up).fold(rates.up, Micros::max);
        Self {
            lead: Self::lead_for(slowest),
            cooling: Cooling { ticks: 20, resume_every: 1, stragglers: 0 },
            course: Course::Tamaraw(Tamaraw { rates, multiple, quiet: 2 * SECOND, switches }),
            bulk: None,
        }
    }

    /// A lead in which an inference can finish and two commands can find an upstream slot.
    pub fn lead_for(upstream_interval: Micros) -> Micros {
        (INFERENCE_ALLOWANCE + 2 * upstream_interval + 50 * MILLISECOND).max(400 * MILLISECOND)
    }

    pub fn switches(&self) -> &[Switch] {
        match &self.course {
            Course::Tamaraw(tamaraw) => &tamaraw.switches,
            Course::Staged(_) => &[],
        }
    }

    /// The shortest interval that the plan can ever use, in either direction.
    pub fn shortest_interval(&self) -> Micros {
        let course = self.course.rates().into_iter().map(|rates| rates.up.min(rates.down));
        course
            .chain(self.bulk.iter().flat_map(|bulk| bulk.steps.clone()))
            .min()
            .unwrap_or(Micros::MAX)
    }

    /// Whether the shaper can run this plan. Plans from outside must pass before they are used.
    pub fn validate(&self) -> Result<(), PlanError> {
        within("the lead in µs", self.lead, 0..=30 * SECOND)?;
        for rates in self.course.rates() {
            rates.validate()?;
            require(
                self.lead > rates.up + INFERENCE_ALLOWANCE,
                "the lead is too short for a command to find an upstream slot",
            )?;
        }
        let cooling = self.cooling;
        within("the number of cooling ticks", cooling.ticks.into(), 1..=MAX_COOLING_TICKS)?;
        within("resume_every", cooling.resume_every.into(), 1..=cooling.ticks.into())?;
        within("the number of stragglers", cooling.stragglers.into(), 0..=255)?;
        self.bulk.as_ref().map_or(Ok(()), |bulk| bulk.validate(self.lead))?;
        self.course.validate(self.lead)
    }
}

const MAX_COOLING_TICKS: u64 = 600;
