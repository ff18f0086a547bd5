//! Runs each experiment.

mod ablations;
mod attacks;
mod bounds;
mod common;
mod costs;
mod equal_bound;
mod overheads;
mod rules;
mod unseen;

use anyhow::Result;

use super::catalogue::Experiment;
use super::inputs::Study;
use super::setup::Setup;
use crate::report::Exhibit;

impl Experiment {
    pub(super) fn run(self, study: &Study, setup: &Setup) -> Result<Vec<Exhibit>> {
        match self {
            Self::Front => overheads::front(setup),
            Self::Overheads => overheads::against_k_and_l(setup),
            Self::Savings => overheads::savings(setup),
            Self::Decisions => overheads::decisions(setup),
            Self::Rules => rules::run(setup),
            Self::Bounds => bounds::run(setup),
            Self::EqualBound => equal_bound::run(study, setup),
            Self::Attacks => attacks::run(study, setup),
            Self::Unseen => unseen::run(study, setup),
            Self::Alpha => ablations::alpha(setup),
            Self::Cast => Ok(ablations::cast(setup)),
            Self::Pages => ablations::pages(setup),
            Self::Purity => ablations::purity(setup),
            Self::Costs => costs::run(setup),
        }
    }
}
