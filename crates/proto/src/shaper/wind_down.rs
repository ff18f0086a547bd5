//! How a bridge that has used up its month brings a link to an end.
//!
//! Every step follows from counts of frames and the clock, never from what the frames hold.

use super::header::Standing;
use super::units::{Micros, SECOND};

#[derive(Clone, Debug, Default)]
pub struct WindDown {
    spent_since: Option<Micros>,
    refused: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    None,
    /// Take no more from tor, so that the client's plan stops at one of its own stop points.
    EndStreams,
    /// The client has passed by every chance to stop.
    Close,
}

impl WindDown {
    pub fn update(&mut self, spent: bool, now: Micros) -> Pressure {
        self.spent_since = spent.then(|| self.spent_since.unwrap_or(now));
        match self.spent_since.map_or(0, |since| (now - since) / GRACE) {
            0 => Pressure::None,
            1 => Pressure::EndStreams,
            _ => Pressure::Close,
        }
    }

    /// A segment opens. One refusal is final, even if a new month begins before the link closes.
    pub fn refuses_segment(&mut self) -> bool {
        self.refused |= self.spent_since.is_some();
        self.refused
    }

    pub fn standing(&self) -> Standing {
        match self.spent_since {
            _ if self.refused => Standing::Refused,
            Some(_) => Standing::Spent,
            None => Standing::Welcome,
        }
    }
}

/// Longer than any page takes, and than a full queue takes to drain at a built-in profile's rates.
const GRACE: Micros = 300 * SECOND;
