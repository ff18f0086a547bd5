//! Trains attackers on what an observer sees, and scores them on loads that they have not seen.

mod experiment;
mod forest;
mod score;
mod sighting;
mod switches;

use std::fmt;
use std::path::Path;

use anyhow::Result;
use atamaraw_profile::Estimate;
use clap::ValueEnum;
use serde::Serialize;

pub use self::experiment::{Experiment, Split, World};
pub use self::score::{Bounds, Leak, Score};
use crate::neural::{Network, Trainer};
use crate::trace::{Defence, Trace};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Attack {
    /// k-fingerprinting: a random forest over 175 statistics
    Kfp,
    /// A convolutional network over each frame's direction and time
    #[value(alias = "tiktok")]
    TikTok,
    /// Robust Fingerprinting: a convolutional network over counts in spans of time
    Rf,
    /// A transformer over six series
    Laserbeak,
    /// The commonest site of each switch time and new rates
    TauAware,
    /// The commonest site of each signature
    Table,
}

impl Attack {
    pub const ALL: [Self; 6] =
        [Self::Kfp, Self::TikTok, Self::Rf, Self::Laserbeak, Self::TauAware, Self::Table];

    pub fn is_neural(self) -> bool {
        self.network().is_some()
    }

    /// Whether it reads a shaper's decisions, which an undefended load does not have.
    pub fn needs_defence(self) -> bool {
        matches!(self, Self::TauAware | Self::Table)
    }

    fn network(self) -> Option<Network> {
        match self {
            Self::TikTok => Some(Network::TikTok),
            Self::Rf => Some(Network::Rf),
            Self::Laserbeak => Some(Network::Laserbeak),
            Self::Kfp | Self::TauAware | Self::Table => None,
        }
    }
}

impl fmt::Display for Attack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.network(), self) {
            (Some(network), _) => network.fmt(f),
            (None, Self::Kfp) => f.pad("kFP"),
            (None, Self::TauAware) => f.pad("τ-aware"),
            (None, _) => f.pad("Signature table"),
        }
    }
}

/// An experiment in a closed world, where one accuracy says all.
pub struct Closed<'a>(Experiment<'a>);

impl<'a> Closed<'a> {
    /// Without a defence, the attacker sees the traces as they are.
    pub fn new(
        traces: &[&'a Trace],
        defence: Option<&Defence>,
        split: Split,
        seed: u64,
    ) -> Result<Self> {
        Experiment::new(traces, defence, World::Closed, split, seed).map(Self)
    }

    /// Over all the loads.
    pub fn bound(&self) -> f64 {
        self.0.bounds().bound
    }

    /// Only a network needs `trainer`, and keeps files in `work`.
    pub fn run(&self, attack: Attack, trainer: Option<&Trainer>, work: &Path) -> Result<Estimate> {
        Ok(self.0.run(attack, trainer, work)?.named_rightly())
    }
}
