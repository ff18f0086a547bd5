//! The programs that can start the transport.

use clap::ValueEnum;
use serde::Serialize;

/// The program that will start the transport.
#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Host {
    Tor,
    TorBrowser,
    Arti,
}

impl Host {
    /// The host's name, as it stands in a sentence.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tor => "tor",
            Self::TorBrowser => "Tor Browser",
            Self::Arti => "arti",
        }
    }
}
