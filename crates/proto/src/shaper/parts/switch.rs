//! Adaptive Tamaraw's switch: at a safe time, the classifier may name a set with rates of its own.
//!
//! In a plan with tiers, each page may switch once, and its safe times count from its opening. The
//! switch then only names the set, as a tier for another part to serve.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::part::{Handover, Moment, Part, Proposal, Tier, View};
use crate::shaper::limits::{PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

/// The switches that a plan offers, in order of safe time. A page takes at most one.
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

impl Switch {
    /// In a plan with tiers, when the set's tier begins, from the page's opening. It comes a whole
    /// lead after the answer, so that it follows every command of the tier that it ends.
    pub fn handover(self, lead: Micros) -> Micros {
        self.safe_time + INFERENCE_ALLOWANCE + lead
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

    fn take_over(&self, progress: &mut Progress, handover: &Handover) {
        let Some(tier) = handover.tier else { return };
        progress.tier = Some(tier);
        progress.safe_time = None;
        if tier == Tier::Page {
            (progress.origin, progress.inquiry) = (handover.at, None);
            progress.safe_time = self.next_safe_time(0);
        }
    }

    fn next_decision(&self, progress: &Progress, _lead: Micros) -> Option<Micros> {
        let question = progress.safe_time.map(|safe_time| progress.origin + safe_time);
        progress.answer_due().into_iter().chain(question).min()
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        if progress.answer_due() != Some(moment.time) {
            let safe_time = moment.time - progress.origin;
            progress.inquiry = Some(Inquiry { safe_time, answer: None });
            progress.safe_time = self.next_safe_time(safe_time + 1);
            return Proposal::Ask;
        }
        // The page may have ended since the question.
        let is_page = progress.tier.is_none_or(|tier| tier == Tier::Page);
        let inquiry = progress.inquiry.take().filter(|_| is_page);
        let named = inquiry.and_then(|asked| self.find(asked.answer?, asked.safe_time));
        let Some(switch) = named else { return Proposal::Nothing };
        (progress.taken, progress.safe_time) = (Some(switch), None);
        match progress.tier {
            Some(_) => Proposal::Tier {
                at: progress.origin + switch.handover(moment.lead),
                tier: Tier::Set(switch.set),
            },
            None => Proposal::Rates { at: switch.safe_time + moment.lead },
        }
    }

    fn rates(&self, progress: &Progress, earlier: Rates) -> Rates {
        let in_force = progress.taken.filter(|_| progress.tier.is_none());
        in_force.map_or(earlier, |switch| switch.rates)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    /// `None` in a plan without tiers.
    tier: Option<Tier>,
    /// From when safe times count.
    pub origin: Micros,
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
    /// Answers the question of this `time`, and returns whether it was still open. A late answer
    /// changes nothing.
    pub fn answer(&mut self, time: Micros, set: Option<usize>) -> bool {
        let origin = self.origin;
        let inquiry = self.inquiry.as_mut().filter(|open| origin + open.safe_time == time);
        inquiry.map(|inquiry| inquiry.answer = set).is_some()
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.taken.map(|switch| switch.set)
    }

    fn answer_due(&self) -> Option<Micros> {
        self.inquiry.map(|inquiry| self.origin + inquiry.safe_time + INFERENCE_ALLOWANCE)
    }
}

/// An answer is taken this long after its question, however soon it came, so that the time an
/// inference takes never shows.
pub const INFERENCE_ALLOWANCE: Micros = 100 * MILLISECOND;
