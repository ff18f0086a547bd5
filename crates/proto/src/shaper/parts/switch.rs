//! Adaptive Tamaraw's switch: at a safe time, the classifier may name a set with rates of its own.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::part::{Moment, Part, Proposal, View};
use crate::shaper::limits::{PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

/// The switches that a plan offers, in order of safe time. A segment takes at most one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Switches(Vec<Switch>);

/// What happens if the classifier names `set` at `safe_time`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub set: usize,
    pub safe_time: Micros,
    pub rates: Rates,
}

impl Switches {
    /// Puts them in order.
    pub fn new(mut switches: Vec<Switch>) -> Self {
        switches.sort_by_key(|switch| (switch.safe_time, switch.set));
        Self(switches)
    }

    /// The switch that follows if the classifier names `set` at `time`.
    pub fn find(&self, set: usize, time: Micros) -> Option<Switch> {
        self.iter().copied().find(|switch| switch.set == set && switch.safe_time == time)
    }

    /// The first safe time from `time` on.
    pub fn next_safe_time(&self, time: Micros) -> Option<Micros> {
        let index = self.partition_point(|switch| switch.safe_time < time);
        self.get(index).map(|switch| switch.safe_time)
    }
}

impl Deref for Switches {
    type Target = [Switch];

    fn deref(&self) -> &[Switch] {
        &self.0
    }
}

impl Part for Switches {
    type Progress = Progress;

    fn validate(&self, _lead: Micros) -> Result<(), PlanError> {
        for switch in self.iter() {
            within("a safe time in µs", switch.safe_time, 1..=3600 * SECOND)?;
        }
        let spaced = |pair: &[Switch]| {
            let (earlier, later) = (pair[0].safe_time, pair[1].safe_time);
            later == earlier || later >= earlier + INFERENCE_ALLOWANCE
        };
        require(self.windows(2).all(spaced), "safe times must rise, in steps of at least 100 ms")
    }

    fn possible_rates(&self) -> Vec<Rates> {
        self.iter().map(|switch| switch.rates).collect()
    }

    fn start(&self, progress: &mut Progress, _view: &View, time: Micros, _lead: Micros) {
        progress.inquiry = None;
        progress.safe_time = self.next_safe_time(time + 1).filter(|_| progress.taken.is_none());
    }

    fn next_decision(&self, progress: &Progress, _lead: Micros) -> Option<Micros> {
        progress.answer_due().into_iter().chain(progress.safe_time).min()
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        if progress.answer_due() != Some(moment.time) {
            progress.inquiry = Some(Inquiry { safe_time: moment.time, answer: None });
            progress.safe_time = self.next_safe_time(moment.time + 1);
            return Proposal::Ask;
        }
        let inquiry = progress.inquiry.take();
        progress.taken = inquiry.and_then(|asked| self.find(asked.answer?, asked.safe_time));
        let Some(switch) = progress.taken else { return Proposal::Nothing };
        progress.safe_time = None;
        Proposal::Rates { at: switch.safe_time + moment.lead }
    }

    fn rates(&self, progress: &Progress, earlier: Rates) -> Rates {
        progress.taken.map_or(earlier, |switch| switch.rates)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    safe_time: Option<Micros>,
    inquiry: Option<Inquiry>,
    taken: Option<Switch>,
}

#[derive(Clone, Copy, Debug)]
struct Inquiry {
    safe_time: Micros,
    answer: Option<usize>,
}

impl Progress {
    /// Returns whether the answer was in time. A late one changes nothing.
    pub fn answer(&mut self, safe_time: Micros, set: Option<usize>) -> bool {
        let inquiry = self.inquiry.as_mut().filter(|open| open.safe_time == safe_time);
        inquiry.map(|inquiry| inquiry.answer = set).is_some()
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.taken.map(|switch| switch.set)
    }

    fn answer_due(&self) -> Option<Micros> {
        self.inquiry.map(|inquiry| inquiry.safe_time + INFERENCE_ALLOWANCE)
    }
}

/// An answer is taken this long after its question, however soon it came, so that the time an
/// inference takes never shows.
pub const INFERENCE_ALLOWANCE: Micros = 100 * MILLISECOND;
