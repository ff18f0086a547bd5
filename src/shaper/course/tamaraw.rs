//! Tamaraw's course: fixed rates to a multiple of L frames, with at most one switch.

use serde::{Deserialize, Serialize};

use super::{Move, View};
use crate::shaper::lane::Lane;
use crate::shaper::limits::{MAX_MULTIPLE, MAX_QUIET, PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{MILLISECOND, Micros, SECOND};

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

    pub(super) fn validate(&self) -> Result<(), PlanError> {
        within("L", self.multiple.into(), 1..=MAX_MULTIPLE.into())?;
        within("the quiet time in µs", self.quiet, 0..=MAX_QUIET)?;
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

/// Where one segment stands on the course.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    stop_point: Micros,
    safe_time: Option<Micros>,
    inquiry: Option<Inquiry>,
    switch: Option<Switch>,
}

#[derive(Clone, Copy, Debug)]
struct Inquiry {
    safe_time: Micros,
    answer: Option<usize>,
}

impl Progress {
    pub fn start(&mut self, course: &Tamaraw, time: Micros) -> Rates {
        self.inquiry = None;
        self.safe_time = course.next_safe_time(time + 1).filter(|_| self.switch.is_none());
        self.switch.map_or(course.rates, |switch| switch.rates)
    }

    /// Finds the first stop point after `time`.
    pub fn aim(&mut self, course: &Tamaraw, downstream: &Lane, time: Micros) {
        self.stop_point = downstream.stop_time(time + 1, course.multiple);
    }

    pub fn next_decision(&self, lead: Micros) -> Micros {
        self.answer_due()
            .into_iter()
            .chain(self.safe_time)
            .fold(self.stop_point - lead, Micros::min)
    }

    pub fn decide(&mut self, course: &Tamaraw, lead: Micros, view: &View, time: Micros) -> Move {
        if time + lead == self.stop_point {
            if view.is_empty() && view.quiet >= course.quiet {
                return Move::Stop { at: self.stop_point, multiple: course.multiple };
            }
            return Move::Aim;
        }
        if self.answer_due() == Some(time) {
            let inquiry = self.inquiry.take();
            self.switch = inquiry.and_then(|asked| course.switch(asked.answer?, asked.safe_time));
            let Some(Switch { safe_time, rates, .. }) = self.switch else { return Move::Stay };
            self.safe_time = None;
            return Move::Rates { at: safe_time + lead, rates };
        }
        self.inquiry = Some(Inquiry { safe_time: time, answer: None });
        self.safe_time = course.next_safe_time(time + 1);
        Move::Ask
    }

    /// Returns whether the answer was in time. A late one changes nothing.
    pub fn answer(&mut self, safe_time: Micros, set: Option<usize>) -> bool {
        let inquiry = self.inquiry.as_mut().filter(|open| open.safe_time == safe_time);
        inquiry.map(|inquiry| inquiry.answer = set).is_some()
    }

    pub fn switched_to(&self) -> Option<usize> {
        self.switch.map(|switch| switch.set)
    }

    fn answer_due(&self) -> Option<Micros> {
        self.inquiry.map(|inquiry| inquiry.safe_time + INFERENCE_ALLOWANCE)
    }
}

/// An answer is taken this long after its question, however soon it came, so that the time an
/// inference takes never shows.
pub const INFERENCE_ALLOWANCE: Micros = 100 * MILLISECOND;
