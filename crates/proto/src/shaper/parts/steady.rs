//! The steady tier, for what outlasts a page: video, downloads and uploads.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::part::{Handover, Moment, Part, Proposal, Tier, View};
use super::window::{Window, lone_cells};
use crate::shaper::limits::{INTERVALS, PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{Micros, SECOND};

/// After each period it ends, or moves each direction by the share of its slots that held data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Steady {
    pub period: Micros,
    /// It ends if no direction had more than `stop` frames of data in the last `window` of a period.
    pub window: Micros,
    pub stop: u64,
    /// The steps of each direction, as falling intervals.
    pub up: Vec<Micros>,
    pub down: Vec<Micros>,
    /// A direction gets at least one frame for this many of the other, for tor's acknowledgements.
    pub echo: u32,
}

/// An index into the steps of each direction.
type Steps = [usize; 2];

/// From this share of slots, in percent, a direction moves by so many steps. With steps √2 apart,
/// a flow that goes on as it was is then inside the band in which nothing moves.
const MOVES: [(u64, isize); 4] = [(94, 2), (62, 0), (44, -1), (0, -2)];

impl Default for Steady {
    /// Steps √2 apart: from 25 frames a second to 1.2 MB/s up, and from 100 to 3.5 MB/s down.
    fn default() -> Self {
        let steps = |slowest: Micros, count: u32| {
            let step = |n: u32| {
                (if n.is_multiple_of(2) { slowest } else { slowest * 707 / 1000 }) >> (n / 2)
            };
            (0..count).map(step).collect()
        };
        let (up, down) = (steps(40_000, 14), steps(10_000, 13));
        Self { period: 8 * SECOND, window: 4 * SECOND, stop: 32, up, down, echo: 16 }
    }
}

impl Steady {
    /// The courses that it can take in `time`, once it has taken over from these rates.
    pub fn signatures(&self, earlier: Rates, time: Micros) -> Option<u128> {
        let mut paths = BTreeMap::from([(self.first_steps(earlier), 1u128)]);
        let mut ended = 0u128;
        for _ in 0..time.saturating_sub(1) / self.period {
            for (steps, count) in std::mem::take(&mut paths) {
                ended = ended.checked_add(count)?;
                let moves = MOVES.iter().flat_map(|up| MOVES.map(|down| [up.1, down.1]));
                for next in BTreeSet::from_iter(moves.map(|by| self.moved(steps, by))) {
                    let paths = paths.entry(next).or_default();
                    *paths = paths.checked_add(count)?;
                }
            }
        }
        paths.into_values().try_fold(ended, u128::checked_add)
    }

    fn intervals(&self, way: usize) -> &[Micros] {
        [&self.up, &self.down][way]
    }

    /// The slowest step that is at least as fast, or else the fastest.
    fn step_for(&self, way: usize, interval: Micros) -> usize {
        let intervals = self.intervals(way);
        intervals.partition_point(|&step| step > interval).min(intervals.len() - 1)
    }

    fn first_steps(&self, earlier: Rates) -> Steps {
        self.moved([self.step_for(0, earlier.up), self.step_for(1, earlier.down)], [0; 2])
    }

    fn moved(&self, steps: Steps, by: [isize; 2]) -> Steps {
        let steps = [0, 1].map(|way| {
            steps[way].saturating_add_signed(by[way]).min(self.intervals(way).len() - 1)
        });
        [0, 1].map(|way| {
            let other = self.intervals(1 - way)[steps[1 - way]];
            steps[way].max(self.step_for(way, other * Micros::from(self.echo)))
        })
    }

    fn period_until(&self, closes: Micros, steps: Steps, view: &View, time: Micros) -> Progress {
        let window = Window::new(view, time, self.window, closes);
        Progress { steps, carried_before: view.carried, window }
    }
}

impl Part for Steady {
    type Progress = Progress;

    const TIER: Option<Tier> = Some(Tier::Steady);

    fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        within("the steady period in µs", self.period, SECOND.max(lead + 1)..=60 * SECOND)?;
        within("the steady window in µs", self.window, 0..=self.period)?;
        within("the steady echo", self.echo.into(), 1..=1000)?;
        for steps in [&self.up, &self.down] {
            within("the number of steady steps", steps.len() as u64, 1..=24)?;
            let range = *INTERVALS.start()..=SECOND;
            steps
                .iter()
                .try_for_each(|&step| within("a steady step in µs", step, range.clone()))?;
            let falls = steps.is_sorted_by(|a, b| a > b);
            require(falls, "each steady step must be faster than the last")?;
        }
        let least = lone_cells(self.window + SECOND);
        require(
            self.stop >= least,
            format_args!(
                "the steady tier must stop at {least} frames or more, or padding may never end"
            ),
        )
    }

    fn possible_rates(&self) -> Vec<Rates> {
        let ends = [(self.up.first(), self.down.first()), (self.up.last(), self.down.last())];
        ends.into_iter().filter_map(|(up, down)| Some(Rates { up: *up?, down: *down? })).collect()
    }

    fn take_over(&self, progress: &mut Progress, handover: &Handover) {
        let &Handover { view, time, at, lead, rates, .. } = handover;
        *progress = self.period_until(at + self.period - lead, self.first_steps(rates), view, time);
    }

    fn next_decision(&self, progress: &Progress, _lead: Micros) -> Option<Micros> {
        Some(progress.window.next_due())
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        let (view, time, at) = (moment.view, moment.time, moment.effect());
        let Some(reading) = progress.window.read(view) else { return Proposal::Nothing };
        if reading.demand() <= self.stop {
            return Proposal::Tier { at, tier: Tier::Idle };
        }
        let by = [0, 1].map(|way| {
            let used = view.carried[way] - progress.carried_before[way];
            let share = 100 * used * self.intervals(way)[progress.steps[way]] / self.period;
            MOVES.iter().find(|(least, _)| share >= *least).map_or(0, |(_, by)| *by)
        });
        *progress =
            self.period_until(time + self.period, self.moved(progress.steps, by), view, time);
        Proposal::Rates { at }
    }

    fn rates(&self, progress: &Progress, _earlier: Rates) -> Rates {
        Rates { up: self.up[progress.steps[0]], down: self.down[progress.steps[1]] }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    steps: Steps,
    carried_before: [u64; 2],
    window: Window,
}
