//! The experiments, in the order of the report.

mod ablations;
mod attacks;
mod bounds;
mod costs;
mod equal_bound;
mod overheads;
mod unseen;

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::Study;
use super::lab::Lab;
use super::report::{Exhibit, Row};
use super::scheme::Setting;
use super::trial::{Overheads, Trial, mean};
use crate::trace::Part;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Experiment {
    Front,
    Overheads,
    Savings,
    Decisions,
    Bounds,
    EqualBound,
    Attacks,
    Unseen,
    Alpha,
    Cast,
    Pages,
    Purity,
    Costs,
}

impl Experiment {
    pub fn title(self) -> &'static str {
        match self {
            Self::Front => "The Pareto front",
            Self::Overheads => "Overheads against k and L",
            Self::Savings => "Savings per load",
            Self::Decisions => "Right, no and wrong sets",
            Self::Bounds => "Bounds against k and L",
            Self::EqualBound => "Overhead at an equal bound",
            Self::Attacks => "Attacks against the bound",
            Self::Unseen => "Out of training",
            Self::Alpha => "Ablation of α",
            Self::Cast => "Ablation of the changes to CAST",
            Self::Pages => "Patterns against whole pages",
            Self::Purity => "Purity of the sets",
            Self::Costs => "Costs of the classifier",
        }
    }

    pub fn needs_networks(self) -> bool {
        !matches!(self, Self::Front | Self::Cast | Self::Purity)
    }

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

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// The paper's values of k in its tables.
const SET_SIZES: [usize; 3] = [2, 7, 30];
/// Enough values of k for a curve.
const MORE_SET_SIZES: [usize; 5] = [2, 4, 7, 15, 30];
const MULTIPLES: [u32; 3] = [100, 500, 1000];

/// `setting` with each of the `sizes` that the corpus has enough patterns for.
fn with_sizes(lab: &Lab, setting: Setting, sizes: &[usize]) -> Vec<Setting> {
    let settings = sizes.iter().map(|&set_patterns| Setting { set_patterns, ..setting });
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
