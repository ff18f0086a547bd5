//! Plans: the rules from which a client draws its public decisions.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::units::{Direction, MILLISECOND, Micros, SECOND, milliseconds};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// How long before it takes effect a decision is made.
    pub lead: Micros,
    pub cooling: Cooling,
    pub course: Course,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Course {
    Tamaraw(Tamaraw),
}

/// Fixed rates to a multiple of L frames, with at most one switch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tamaraw {
    pub rates: Rates,
    /// The paper's L.
    pub multiple: u32,
    /// How long both queues must have been empty for a stop.
    pub quiet: Micros,
    /// In order of safe time. Empty for plain Tamaraw.
    pub switches: Vec<Switch>,
}

/// What happens if the classifier names `set` at `safe_time`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub set: usize,
    pub safe_time: Micros,
    pub rates: Rates,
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

/// The intervals between frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rates {
    pub up: Micros,
    pub down: Micros,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PlanError(String);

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
        }
    }

    /// A lead in which an inference can finish and two commands can find an upstream slot.
    pub fn lead_for(upstream_interval: Micros) -> Micros {
        (INFERENCE_ALLOWANCE + 2 * upstream_interval + 50 * MILLISECOND).max(400 * MILLISECOND)
    }

    pub fn switches(&self) -> &[Switch] {
        match &self.course {
            Course::Tamaraw(tamaraw) => &tamaraw.switches,
        }
    }

    /// The shortest interval that the plan can ever use, in either direction.
    pub fn shortest_interval(&self) -> Micros {
        self.all_rates().iter().map(|rates| rates.up.min(rates.down)).min().unwrap_or(Micros::MAX)
    }

    /// Whether the shaper can run this plan. Plans from outside must pass before they are used.
    pub fn validate(&self) -> Result<(), PlanError> {
        within("the lead in µs", self.lead, 0..=30 * SECOND)?;
        for rates in self.all_rates() {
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
        match &self.course {
            Course::Tamaraw(tamaraw) => tamaraw.validate(),
        }
    }

    fn all_rates(&self) -> Vec<Rates> {
        match &self.course {
            Course::Tamaraw(Tamaraw { rates, switches, .. }) => {
                switches.iter().map(|switch| switch.rates).chain([*rates]).collect()
            }
        }
    }
}

impl Tamaraw {
    /// The switch that follows if the classifier names `set` at `time`.
    pub fn switch(&self, set: usize, time: Micros) -> Option<Switch> {
        self.switches.iter().copied().find(|switch| switch.set == set && switch.safe_time == time)
    }

    /// The first safe time from `time` on.
    pub fn next_safe_time(&self, time: Micros) -> Option<Micros> {
        let index = self.switches.partition_point(|switch| switch.safe_time < time);
        self.switches.get(index).map(|switch| switch.safe_time)
    }

    fn validate(&self) -> Result<(), PlanError> {
        within("L", self.multiple.into(), 1..=MAX_MULTIPLE.into())?;
        within("the quiet time in µs", self.quiet, 0..=60 * SECOND)?;
        for switch in &self.switches {
            within("a safe time in µs", switch.safe_time, 1..=3600 * SECOND)?;
        }
        let spaced = |pair: &[Switch]| {
            let (earlier, later) = (pair[0].safe_time, pair[1].safe_time);
            later == earlier || later >= earlier + INFERENCE_ALLOWANCE
        };
        require(
            self.switches.windows(2).all(spaced),
            "safe times must rise, in steps of at least 100 ms",
        )
    }
}

impl Rates {
    pub fn interval(self, direction: Direction) -> Micros {
        match direction {
            Direction::Up => self.up,
            Direction::Down => self.down,
        }
    }

    pub fn validate(self) -> Result<(), PlanError> {
        for interval in [self.up, self.down] {
            require(
                INTERVALS.contains(&interval),
                format_args!(
                    "an interval of {} ms is outside {} to {} ms",
                    milliseconds(interval),
                    milliseconds(*INTERVALS.start()),
                    milliseconds(*INTERVALS.end()),
                ),
            )?;
        }
        Ok(())
    }
}

/// Reads `OUT-IN`, in milliseconds.
impl FromStr for Rates {
    type Err = PlanError;

    fn from_str(text: &str) -> Result<Self, PlanError> {
        let interval = |text: &str| {
            let plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
            let value = text.parse::<f64>().ok().filter(|_| plain);
            let micros = value.map(|value| (value * MILLISECOND as f64).round() as Micros);
            micros.ok_or_else(|| PlanError(format!("{text:?} is not a number of milliseconds")))
        };
        let (up, down) = text.split_once('-').ok_or_else(|| {
            PlanError("expected two intervals in milliseconds, OUT-IN, such as 40-12".into())
        })?;
        let rates = Self { up: interval(up)?, down: interval(down)? };
        rates.validate().map(|()| rates)
    }
}

impl fmt::Display for Rates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}-{}", milliseconds(self.up), milliseconds(self.down)))
    }
}

pub(super) fn within(what: &str, value: u64, range: RangeInclusive<u64>) -> Result<(), PlanError> {
    let (least, most) = (range.start(), range.end());
    require(range.contains(&value), format_args!("{what} is {value}, outside {least} to {most}"))
}

pub(super) fn require(condition: bool, complaint: impl fmt::Display) -> Result<(), PlanError> {
    if condition { Ok(()) } else { Err(PlanError(complaint.to_string())) }
}

/// An answer is taken this long after its question, however soon it came, so that the time an
/// inference takes never shows.
pub(super) const INFERENCE_ALLOWANCE: Micros = 100 * MILLISECOND;
pub(super) const INTERVALS: RangeInclusive<Micros> = MILLISECOND / 10..=10 * SECOND;
pub(super) const MAX_MULTIPLE: u32 = 100_000;
const MAX_COOLING_TICKS: u64 = 600;
