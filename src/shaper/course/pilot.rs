//! Follows a course, and any bulk tier above it, through one segment.

use super::{Bulk, Course, Move, View, bulk, staged, tamaraw};
use crate::shaper::lane::Lane;
use crate::shaper::rates::Rates;
use crate::shaper::units::Micros;

/// The parts of a plan that steer.
#[derive(Clone, Copy)]
pub struct Chart<'a> {
    pub lead: Micros,
    pub course: &'a Course,
    pub bulk: Option<&'a Bulk>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Ask,
    Rates { at: Micros, rates: Rates },
    Stop { at: Micros, multiple: u32 },
}

/// Only the progress that matches the course is ever used.
#[derive(Clone, Debug, Default)]
pub struct Pilot {
    pub tamaraw: tamaraw::Progress,
    pub staged: staged::Progress,
    bulk: bulk::Progress,
    /// The course's own choice, and what the bulk tier made of it.
    rates: Option<[Rates; 2]>,
    last_change: Micros,
}

impl Pilot {
    /// Begins shaping at `time`, on opening or on a resume. Returns the rates to use.
    pub fn start(&mut self, chart: Chart, view: &View, time: Micros) -> Rates {
        let rates = match chart.course {
            Course::Tamaraw(course) => self.tamaraw.start(course, time),
            Course::Staged(course) => self.staged.start(course, chart.lead, view, time),
        };
        if let Some(tier) = chart.bulk {
            self.bulk = bulk::Progress::start(tier, chart.lead, view, time);
        }
        self.rates = Some([rates; 2]);
        rates
    }

    /// Call it after any change to the downstream's slots, on which stop points may depend.
    pub fn aim(&mut self, chart: Chart, downstream: &Lane, time: Micros) {
        if let Course::Tamaraw(course) = chart.course {
            self.tamaraw.aim(course, downstream, time + chart.lead);
        }
    }

    pub fn next_decision(&self, chart: Chart) -> Micros {
        let course = self.next_of_course(chart);
        chart.bulk.map_or(course, |_| course.min(self.bulk.next_decision(chart.lead)))
    }

    /// Makes one decision that is due at `time`, the course's before the tier's.
    pub fn decide(
        &mut self,
        chart: Chart,
        [upstream, downstream]: [&Lane; 2],
        view: &View,
        time: Micros,
    ) -> Option<Decision> {
        let [mut chosen, in_force] = self.rates?;
        let step = match chart.course {
            _ if self.next_of_course(chart) != time => Move::Stay,
            Course::Tamaraw(course) => self.tamaraw.decide(course, chart.lead, view, time),
            Course::Staged(course) => self.staged.decide(course, view),
        };
        let mut at = time + chart.lead;
        match step {
            Move::Stay => {}
            Move::Aim => self.aim(chart, downstream, time),
            Move::Ask => return Some(Decision::Ask),
            Move::Stop { at, multiple } => return Some(Decision::Stop { at, multiple }),
            Move::Rates { at: when, rates } => (at, chosen) = (when, rates),
        }
        // In the same call, so that a checkpoint that both share needs one command.
        if let Some(tier) = chart.bulk.filter(|_| self.bulk.next_decision(chart.lead) == time) {
            self.bulk.decide(tier, view, [upstream.count(), downstream.count()]);
            at = time + chart.lead;
        }
        let rates = chart.bulk.map_or(chosen, |tier| self.bulk.lift(tier, chosen));
        self.rates = Some([chosen, rates]);
        (rates != in_force).then(|| {
            self.last_change = self.last_change.max(at);
            Decision::Rates { at: self.last_change, rates }
        })
    }

    fn next_of_course(&self, chart: Chart) -> Micros {
        match chart.course {
            Course::Tamaraw(_) => self.tamaraw.next_decision(chart.lead),
            Course::Staged(_) => self.staged.next_decision(chart.lead),
        }
    }
}
