//! Tamaraw's stop rule: a segment may stop only at a multiple of L frames.

use serde::{Deserialize, Serialize};

use super::part::{Moment, Part, Proposal};
use crate::shaper::limits::{MAX_MULTIPLE, MAX_QUIET, PlanError, within};
use crate::shaper::units::Micros;

/// Stops at the first multiple of L downstream frames before which both queues were quiet.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StopRule {
    /// The paper's L.
    pub multiple: u32,
    /// How long both queues must have been empty.
    pub quiet: Micros,
}

impl StopRule {
    /// Going on, or stopping at any point that the fastest rate reaches before `horizon`.
    pub fn signatures(self, horizon: Micros, fastest_down: Micros) -> u128 {
        1 + u128::from(horizon / (fastest_down * Micros::from(self.multiple)))
    }
}

impl Part for StopRule {
    /// The next stop point.
    type Progress = Micros;

    fn validate(&self, _lead: Micros) -> Result<(), PlanError> {
        within("L", self.multiple.into(), 1..=MAX_MULTIPLE.into())?;
        within("the quiet time in µs", self.quiet, 0..=MAX_QUIET)
    }

    fn note_slots(&self, stop_point: &mut Micros, moment: &Moment) {
        *stop_point = moment.downstream.stop_time(moment.effect() + 1, self.multiple);
    }

    fn next_decision(&self, stop_point: &Micros, lead: Micros) -> Option<Micros> {
        Some(stop_point - lead)
    }

    fn decide(&self, stop_point: &mut Micros, moment: &Moment) -> Proposal {
        if moment.view.is_empty() && moment.view.quiet >= self.quiet {
            return Proposal::Stop { at: *stop_point, multiple: self.multiple };
        }
        self.note_slots(stop_point, moment);
        Proposal::Nothing
    }
}
