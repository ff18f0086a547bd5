//! Keeps a plan of records within what a bridge of version 1 can do. Such a bridge refuses rates
//! beyond its limit, and cannot send less by itself.

use super::part::{Moment, Part, Proposal, View};
use crate::shaper::limits::{INTERVALS, PlanError};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

/// Lowers the rates of the parts before it. It reads only when frames arrive, never what they hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Version1Limit {
    pub min_interval: Micros,
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    tick: Micros,
    /// The downstream's shortest interval, once the link has proved slow.
    step: Option<Micros>,
    arrived_before: u64,
    lag_before: Micros,
    steady_ticks: u32,
    /// Lag that is no queue: such a bridge sets its clock back without saying so.
    offset: Micros,
}

impl Part for Version1Limit {
    type Progress = Progress;

    const JOINS_EARLIER: bool = true;

    fn validate(&self, _lead: Micros) -> Result<(), PlanError> {
        Ok(())
    }

    fn start(&self, progress: &mut Progress, view: &View, time: Micros, lead: Micros) {
        progress.tick = (time + lead + 1).next_multiple_of(SECOND);
        progress.arrived_before = view.frames_arrived;
    }

    fn next_decision(&self, progress: &Progress, lead: Micros) -> Option<Micros> {
        Some(progress.tick - lead)
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        let view = moment.view;
        let arrived = view.frames_arrived - progress.arrived_before;
        (progress.tick, progress.arrived_before) = (progress.tick + SECOND, view.frames_arrived);
        let before = std::mem::replace(&mut progress.lag_before, view.lag);
        let is_steady = view.lag.abs_diff(before) <= STEADY_LAG;
        progress.steady_ticks = if is_steady { progress.steady_ticks + 1 } else { 0 };
        progress.offset =
            if progress.steady_ticks >= 2 { view.lag } else { progress.offset.min(view.lag) };
        let queued = view.lag - progress.offset;
        if queued > MOST_LAG && view.lag > before + STEADY_LAG {
            // Slower than frames are arriving, so that those on their way can drain.
            let wanted = (SECOND + queued.min(SECOND) / 2) / arrived.max(FEWEST_FRAMES);
            let steps =
                std::iter::successors(Some(*INTERVALS.start()), |step| Some(step + step / 8));
            progress.step =
                steps.take_while(|&step| step < 2 * wanted).find(|&step| step >= wanted);
        } else if queued <= CALM_LAG {
            progress.step = progress.step.map(|step| step - step / 9);
        }
        Proposal::Rates { at: moment.effect() }
    }

    fn rates(&self, progress: &Progress, earlier: Rates) -> Rates {
        let least = self.min_interval.min(*INTERVALS.end());
        let down = earlier.down.max(least).max(progress.step.unwrap_or(0));
        // The upstream slows in step, as far as commands still find a slot in time.
        let up = (earlier.up * down / earlier.down).min(SLOWEST_UPSTREAM);
        Rates { up: up.max(earlier.up).max(least), down }
    }
}

const STEADY_LAG: Micros = 50 * MILLISECOND;
const CALM_LAG: Micros = 100 * MILLISECOND;
const MOST_LAG: Micros = 300 * MILLISECOND;
const FEWEST_FRAMES: u64 = 10;
const SLOWEST_UPSTREAM: Micros = 40 * MILLISECOND;
