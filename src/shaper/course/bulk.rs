//! The bulk tier: public steps up in rate, for a backlog that outlasts ordinary page loads.

use serde::{Deserialize, Serialize};

use super::View;
use crate::shaper::limits::{INTERVALS, PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bulk {
    /// Checkpoints fall on its multiples.
    pub period: Micros,
    /// Busy periods in a row before the first step. Each further one brings another.
    pub patience: u32,
    /// Falling intervals for the busy direction.
    pub steps: Vec<Micros>,
    /// The other direction gets at least one frame for this many, to carry tor's acknowledgements.
    pub echo: u32,
}

impl Default for Bulk {
    /// Even from 40 frames/s, this brings a first bootstrap's 3.5 MB within 75 s.
    fn default() -> Self {
        let steps = vec![3 * MILLISECOND, 3 * MILLISECOND / 2];
        Self { period: 10 * SECOND, patience: 4, steps, echo: 16 }
    }
}

impl Bulk {
    pub(in crate::shaper) fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        within("the bulk period in µs", self.period, SECOND.max(lead + 1)..=600 * SECOND)?;
        within("the bulk patience", self.patience.into(), 1..=1000)?;
        within("the bulk echo", self.echo.into(), 1..=1000)?;
        within("the number of bulk steps", self.steps.len() as u64, 1..=16)?;
        self.steps.iter().try_for_each(|&step| within("a bulk step in µs", step, INTERVALS))?;
        require(
            self.steps.is_sorted_by(|a, b| a > b),
            "each bulk step must be faster than the last",
        )
    }
}

/// Where one segment stands in the tier.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    checkpoint: Micros,
    directions: [Pressure; 2],
}

#[derive(Clone, Copy, Debug, Default)]
struct Pressure {
    /// Steps taken.
    level: usize,
    busy_periods: u32,
    carried_before: u64,
    slots_before: u64,
}

impl Progress {
    /// An opening or a resume starts outside the tier.
    pub fn start(bulk: &Bulk, lead: Micros, view: &View, time: Micros) -> Self {
        Self {
            checkpoint: (time + lead + 1).next_multiple_of(bulk.period),
            directions: view
                .carried
                .map(|carried_before| Pressure { carried_before, ..Pressure::default() }),
        }
    }

    pub fn next_decision(&self, lead: Micros) -> Micros {
        self.checkpoint - lead
    }

    /// `slots` counts each direction's since the start.
    pub fn decide(&mut self, bulk: &Bulk, view: &View, slots: [u64; 2]) {
        self.checkpoint += bulk.period;
        for (way, pressure) in self.directions.iter_mut().enumerate() {
            let used = view.carried[way] - pressure.carried_before;
            let offered = slots[way] - pressure.slots_before;
            (pressure.carried_before, pressure.slots_before) = (view.carried[way], slots[way]);
            // The share of slots used, as one glance at the queue could catch it between bursts.
            if 5 * used >= 4 * offered && view.quiet < SECOND {
                pressure.busy_periods += 1;
                let earned = pressure.busy_periods >= bulk.patience && view.backlog[way] > 0;
                pressure.level = bulk.steps.len().min(pressure.level + usize::from(earned));
            } else if pressure.level == 0 {
                pressure.busy_periods = 0;
            } else if view.quiet >= SECOND {
                pressure.level = 0;
            } else if 5 * used < 2 * offered {
                pressure.level -= 1;
            }
        }
    }

    /// The course's rates, or the tier's where those are faster.
    pub fn lift(&self, bulk: &Bulk, rates: Rates) -> Rates {
        let [up, down] = self.directions.map(|pressure| {
            pressure.level.checked_sub(1).map_or(*INTERVALS.end(), |step| bulk.steps[step])
        });
        let echo = Micros::from(bulk.echo);
        Rates { up: rates.up.min(up).min(down * echo), down: rates.down.min(down).min(up * echo) }
    }
}
