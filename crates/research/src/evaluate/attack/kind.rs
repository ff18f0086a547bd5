//! The attacks that can be run.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

use crate::neural::Network;

/// An attacker who tries to name the site of a load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Attack {
    /// k-fingerprinting: a random forest over 175 statistics
    Kfp,
    /// Deep Fingerprinting: a convolutional network over each frame's direction
    #[value(alias = "deep-fingerprinting")]
    Df,
    /// The same network over each frame's direction and time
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
    /// In the order of a report.
    pub const ALL: [Self; 7] =
        [Self::Kfp, Self::Df, Self::TikTok, Self::Rf, Self::Laserbeak, Self::TauAware, Self::Table];

    /// Those that the study repeats.
    pub const IN_THE_PAPER: [Self; 6] =
        [Self::Kfp, Self::TikTok, Self::Rf, Self::Laserbeak, Self::TauAware, Self::Table];

    /// Whether it needs PyTorch.
    pub fn is_neural(self) -> bool {
        self.network().is_some()
    }

    /// Whether it reads a shaper's decisions, which an undefended load does not have.
    pub fn needs_defence(self) -> bool {
        matches!(self, Self::TauAware | Self::Table)
    }

    pub(crate) fn network(self) -> Option<Network> {
        match self {
            Self::Df => Some(Network::Df),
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
