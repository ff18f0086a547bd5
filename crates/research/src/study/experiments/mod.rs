//! Runs each experiment.

mod ablations;
mod attacks;
mod bounds;
mod costs;
mod equal_bound;
mod overheads;
mod unseen;

use std::collections::BTreeSet;

use anyhow::Result;

use super::Study;
use super::catalogue::Experiment;
use super::lab::Lab;
use super::report::{Exhibit, Row};
use super::scheme::Setting;
use super::trial::{Overheads, Trial, mean};
use crate::trace::Part;

impl Experiment {
    pub(super) fn run(self, study: &Study, lab: &Lab) -> Result<Vec<Exhibit>> {
        match self {
            Self::Front => overheads::front(lab),
            Self::Overheads => overheads::against_k_and_l(lab),
            Self::Savings => overheads::savings(lab),
            Self::Decisions => overheads::decisions(lab),
            Self::Bounds => bounds::run(lab),
            Self::EqualBound => equal_bound::run(study, lab),
            Self::Attacks => attacks::run(study, lab),
            Self::Unseen => unseen::run(study, lab),
            Self::Alpha => ablations::alpha(lab),
            Self::Cast => Ok(ablations::cast(lab)),
            Self::Pages => ablations::pages(lab),
            Self::Purity => ablations::purity(lab),
            Self::Costs => costs::run(lab),
        }
    }
}

/// The paper's values of k in its tables.
const SET_SIZES: [usize; 3] = [2, 7, 30];
/// Enough values of k for a curve.
const MORE_SET_SIZES: [usize; 5] = [2, 4, 7, 15, 30];
const MULTIPLES: [u32; 3] = [100, 500, 1000];

/// The paper's values of L, and the user's.
fn multiples(lab: &Lab) -> BTreeSet<u32> {
    MULTIPLES.into_iter().chain([lab.options.sets.multiple]).collect()
}

/// `setting` with its own k and each of the `sizes`, where the corpus has enough patterns.
fn with_sizes(lab: &Lab, setting: Setting, sizes: &[usize]) -> Vec<Setting> {
    let sizes = BTreeSet::from_iter(sizes.iter().copied().chain([setting.set_patterns]));
    let settings = sizes.into_iter().map(|set_patterns| Setting { set_patterns, ..setting });
    settings.filter(|setting| setting.fits(lab)).collect()
}

/// The settings of the curves against k, at one L.
fn curve(lab: &Lab, multiple: u32) -> Vec<Setting> {
    with_sizes(lab, Setting { multiple, ..Setting::of(lab.options) }, &MORE_SET_SIZES)
}

/// Names a part of the corpus, with its size.
fn part(lab: &Lab, part: Part) -> String {
    format!("the {} {part} loads", lab.corpus.select(&[part]).len())
}

/// The loads behind a table of both overheads and bounds.
fn test_and_all(lab: &Lab) -> String {
    format!("overheads on {}, bounds on all {}", part(lab, Part::Test), lab.corpus.loads.len())
}

impl Row {
    fn overheads(self, overheads: Overheads) -> Self {
        self.percent("Bandwidth overhead", overheads.bandwidth)
            .percent("Time overhead", overheads.time)
            .amount("Points", overheads.points())
    }

    /// Both bounds and the signature table, as means over the trials.
    fn bounds(self, trials: &[Trial]) -> Self {
        self.share("Bound", mean(trials, |trial| trial.bound))
            .share("Theorem bound", mean(trials, |trial| trial.theorem_bound))
            .share("Signature table", mean(trials, |trial| Some(trial.table_accuracy?.value)))
    }
}
