//! What one end tells the other beside a frame's data.

use super::units::Micros;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Bytes of data in this frame; the rest of it is padding.
    pub length: u16,
    /// Bytes that the sender has handed on to tor so far, modulo 2^32. It is the receive credit.
    pub consumed: u32,
    /// No data follows this frame's.
    pub end: bool,
    /// The sender can deliver nothing more, so its peer should stop reading from tor.
    pub abandoned: bool,
    pub control: Control,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    None,
    Command(Command),
    Report(Report),
}

/// An order for one direction. Times are on the segment's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// Starts a new segment's clock.
    Open { interval: Micros },
    /// Slots after `at` follow the new interval.
    Rate { at: Micros, interval: Micros },
    /// Stops after the first slot from `at` on whose count is a multiple of `multiple`, then sends
    /// a heartbeat on each tick up to `last_tick`.
    Stop { at: Micros, multiple: u32, last_tick: Micros },
    /// Shapes again from the tick `at`, and counts slots afresh.
    Resume { at: Micros, interval: Micros },
}

impl Command {
    pub(super) fn at(self) -> Micros {
        match self {
            Self::Open { .. } => 0,
            Self::Rate { at, .. } | Self::Stop { at, .. } | Self::Resume { at, .. } => at,
        }
    }
}

/// The state of the bridge, in every frame that it sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Report {
    /// Segments opened so far, modulo 256, so that a report in flight is not taken for a newer one's.
    pub segment: u8,
    /// This frame's slot on the segment's clock.
    pub clock: Micros,
    /// Bytes that have entered the bridge's queue so far, modulo 2^32.
    pub entered: u32,
    /// Commands that arrived after their time, modulo 2^16.
    pub late_commands: u16,
    /// The bridge is asleep with data that cannot leave alone.
    pub wake: bool,
    pub standing: Standing,
}

/// How the link stands with the bridge's monthly limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    #[default]
    Welcome,
    /// The limit is reached. The open segment may finish, and no other will begin.
    Spent,
    /// The bridge has refused this segment: it carries no data, and both ends close on a tick.
    Refused,
}

/// An authenticated peer broke the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("the peer sent a malformed frame header")]
    Malformed,
    #[error("the peer sent more data than it had credit for, or data after its end of stream")]
    Overrun,
    #[error("the peer reported byte counts that cannot be true")]
    Miscount,
    #[error("the client sent or asked for a rate beyond the bridge's limits")]
    RateLimit,
    #[error("the client sent a command that is out of order or out of range")]
    BadCommand,
}
