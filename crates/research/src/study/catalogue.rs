//! The experiments' names, in the order of the report.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Experiment {
    Front,
    Overheads,
    Savings,
    Decisions,
    Rules,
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
            Self::Rules => "The paper's rule against the calibrated one",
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
}

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
