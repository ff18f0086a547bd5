//! The attackers' networks.

use std::fmt;

/// A published attack that trains a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Network {
    Df,
    TikTok,
    Rf,
    Laserbeak,
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Df => "DF",
            Self::TikTok => "Tik-Tok",
            Self::Rf => "RF",
            Self::Laserbeak => "LASERBEAK",
        })
    }
}
