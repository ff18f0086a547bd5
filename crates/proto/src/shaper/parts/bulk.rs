//! The bulk tier: public steps up in rate, for a backlog that outlasts ordinary page loads.

use serde::{Deserialize, Serialize};

use super::part::{Moment, Part, Proposal, View};
use crate::shaper::limits::{INTERVALS, PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

/// Lifts the rates of the parts before it while most slots hold data.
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
    /// At each checkpoint, once it may, a direction steps up, stays, steps down or leaves the tier.
    pub fn signatures(&self, horizon: Micros) -> Option<u128> {
        let checkpoints =
            (horizon.saturating_sub(1) / self.period + 1).saturating_sub(self.patience.into());
        let choices = |checkpoint: u64| u128::from((checkpoint + 2).min(4).pow(2));
        (0..checkpoints).map(choices).try_fold(1, u128::checked_mul)
    }
}

impl Part for Bulk {
    type Progress = Progress;

    const JOINS_EARLIER: bool = true;

    fn validate(&self, lead: Micros) -> Result<(), PlanError> {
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

    /// An opening or a resume starts outside the tier.
    fn start(&self, progress: &mut Progress, view: &View, time: Micros, lead: Micros) {
        progress.checkpoint = (time + lead + 1).next_multiple_of(self.period);
        progress.setback_before = view.setback;
        progress.directions =
            view.carried.map(|carried_before| Pressure { carried_before, ..Pressure::default() });
    }

    fn next_decision(&self, progress: &Progress, lead: Micros) -> Option<Micros> {
        Some(progress.checkpoint - lead)
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        let (view, slots) = (moment.view, [moment.upstream.count(), moment.downstream.count()]);
        progress.checkpoint += self.period;
        let before = std::mem::replace(&mut progress.setback_before, view.setback);
        let delay = view.setback.saturating_sub(before);
        for (way, pressure) in progress.directions.iter_mut().enumerate() {
            let used = view.carried[way] - pressure.carried_before;
            let offered = slots[way] - pressure.slots_before;
            (pressure.carried_before, pressure.slots_before) = (view.carried[way], slots[way]);
            // The share of slots used, as one glance at the queue could catch it between bursts.
            let is_busy = 5 * used >= 4 * offered && view.quiet < SECOND;
            if is_busy && pressure.level > 0 && delay > self.period / 8 {
                // The link holds the plan back, so a faster step would only stretch the checkpoints.
                let lower_is_enough = |step| self.steps[step] * offered <= self.period + delay;
                pressure.level -=
                    usize::from(pressure.level.checked_sub(2).is_some_and(lower_is_enough));
            } else if is_busy {
                pressure.busy_periods += 1;
                let earned = pressure.busy_periods >= self.patience && view.backlog[way] > 0;
                pressure.level = self.steps.len().min(pressure.level + usize::from(earned));
            } else if pressure.level == 0 {
                pressure.busy_periods = 0;
            } else if view.quiet >= SECOND {
                pressure.level = 0;
            } else if 5 * used < 2 * offered {
                pressure.level -= 1;
            }
        }
        Proposal::Rates { at: moment.effect() }
    }

    /// The earlier rates, or the tier's where those are faster.
    fn rates(&self, progress: &Progress, rates: Rates) -> Rates {
        let [up, down] = progress.directions.map(|pressure| {
            pressure.level.checked_sub(1).map_or(*INTERVALS.end(), |step| self.steps[step])
        });
        let echo = Micros::from(self.echo);
        Rates { up: rates.up.min(up).min(down * echo), down: rates.down.min(down).min(up * echo) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    checkpoint: Micros,
    setback_before: Micros,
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
