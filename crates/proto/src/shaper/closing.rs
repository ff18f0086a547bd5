//! When a link ends. A link that ended in mid-path would show when its data ran out, so it waits
//! for rest wherever it can.

use crate::units::{Micros, SECOND};

/// One end's reasons to close.
#[derive(Clone, Debug, Default)]
pub(super) struct Closing {
    /// When the FIN is to be sent, once that is settled.
    pub(super) fin_at: Option<Micros>,
    /// Since when this end's allowance of bytes has been used up.
    spent_since: Option<Micros>,
    /// Whether a record has left since then, which tells the client why the link closes.
    has_said_spent: bool,
    /// Since when the link has rested with one direction ended.
    half_closed_since: Option<Micros>,
}

/// What the use of an allowance demands of a link that has not come to rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pressure {
    /// The open path may finish.
    None,
    /// Take no more from tor, so that the path stops by one of its own edges.
    EndStreams,
    /// The path has passed by every chance to stop.
    Close,
}

impl Closing {
    /// Notes whether the allowance is used up. A new month lifts the pressure again.
    pub(super) fn set_spent(&mut self, is_spent: bool, now: Micros) -> Pressure {
        self.spent_since = is_spent.then(|| self.spent_since.unwrap_or(now));
        self.has_said_spent &= is_spent;
        match self.spent_since.map_or(0, |since| (now - since) / GRACE) {
            0 => Pressure::None,
            1 => Pressure::EndStreams,
            _ => Pressure::Close,
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.spent_since.is_some()
    }

    pub(super) fn note_sent(&mut self) {
        self.has_said_spent = self.is_spent();
    }

    /// Whether the link should close although its streams are not both over.
    pub(super) fn gives_up(&mut self, is_resting: bool, is_ending: bool, now: Micros) -> bool {
        let since = self.half_closed_since.unwrap_or(now);
        self.half_closed_since = (is_resting && is_ending).then_some(since);
        is_resting && (self.has_said_spent || now >= since + HALF_CLOSED_LIMIT)
    }
}

/// This is longer than any page takes, and than a full queue takes to drain at a profile's rates.
const GRACE: Micros = 300 * SECOND;
/// tor closes both directions together, so a link that stays half open has no user.
const HALF_CLOSED_LIMIT: Micros = 120 * SECOND;
