//! Tamaraw's rates, which the paper calls global: one pair for the whole segment.

use super::part::Part;
use crate::shaper::limits::PlanError;
use crate::shaper::rates::Rates;
use crate::shaper::units::Micros;

impl Part for Rates {
    type Progress = ();

    fn validate(&self, _lead: Micros) -> Result<(), PlanError> {
        Rates::validate(*self)
    }

    fn possible_rates(&self) -> Vec<Rates> {
        vec![*self]
    }

    fn rates(&self, (): &(), _earlier: Rates) -> Rates {
        *self
    }
}
