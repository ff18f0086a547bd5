//! What one end tells the other beside a frame's data.

use super::units::Micros;

/// Data bytes in a frame: one Tor cell alone in a TLS 1.2 record.
pub const PAYLOAD: usize = 543;
/// An encoded header's bytes, in either version.
pub const HEADER_LEN: usize = 32;
/// The cipher's authentication tag.
pub const TAG_LEN: usize = 16;
/// A single frame on the wire.
pub const FRAME_LEN: usize = HEADER_LEN + PAYLOAD + TAG_LEN;
/// The length that goes before a record.
pub const PREFIX_LEN: usize = 2;
/// As many as fit a Noise message.
pub const MAX_RECORD_FRAMES: u64 = 120;

/// What goes with each message: a single frame, or a record of several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub framing: Framing,
    /// Bytes of data in this message; the rest of it is padding.
    pub length: u16,
    /// Bytes that the sender has handed on to tor so far, modulo 2^32. It is the receive credit.
    pub consumed: u32,
    /// No data follows this frame's.
    pub end: bool,
    /// The sender can deliver nothing more, so its peer should stop reading from tor.
    pub abandoned: bool,
    pub control: Control,
    /// `None` in version 1.
    pub feedback: Option<Feedback>,
}

impl Header {
    /// A frame of version 1 that says nothing.
    pub const PADDING: Self = Self {
        framing: Framing::Frame,
        length: 0,
        consumed: 0,
        end: false,
        abandoned: false,
        control: Control::None,
        feedback: None,
    };
}

/// A message's size, which is public.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Frame,
    /// The payloads of several frames under one header and one tag.
    Record {
        frames: u8,
    },
}

impl Framing {
    /// How many frames of the plan it stands for.
    pub fn frames(self) -> usize {
        match self {
            Self::Frame => 1,
            Self::Record { frames } => frames.into(),
        }
    }

    /// The most data that it holds.
    pub fn capacity(self) -> usize {
        self.frames() * PAYLOAD
    }

    /// Its bytes on the link.
    pub fn wire_len(self) -> usize {
        let prefix = if self == Self::Frame { 0 } else { PREFIX_LEN };
        prefix + HEADER_LEN + self.capacity() + TAG_LEN
    }
}

/// What version 2 adds to every header. None of it depends on the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Feedback {
    /// Wire bytes of the messages that the sender has read, modulo 2^32.
    pub acknowledged: u32,
    /// The sender's clock in milliseconds, from any origin, modulo 2^32.
    pub stamp: u32,
    /// The segment to which a command belongs, modulo 256.
    pub segment: u8,
    /// From the client: by how many sixteenths the bridge should stretch the gaps between its slots.
    pub stretch: u16,
    /// From the bridge: how far it has set the segment's clock back, in milliseconds modulo 2^24.
    pub setback: u32,
    /// From the bridge: where it stands after this message.
    pub phase: Phase,
    /// From the bridge: the link is slower than the plan.
    pub is_slow: bool,
}

impl Feedback {
    /// The `stretch` that doubles the gaps.
    pub const DOUBLING: u64 = 16;
    /// `setback` wraps here.
    pub const SETBACK_RANGE: u32 = 1 << 24;
}

/// Where one direction of a segment stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Shaping,
    Cooling,
    Asleep,
}

/// The least count from `floor` on whose low 32 bits are `low`.
pub fn widen(low: u32, floor: u64) -> u64 {
    floor + u64::from(low.wrapping_sub(floor as u32))
}

/// A client sends commands or nothing, and a bridge always a report.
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
    #[error("the peer sent a malformed header or length")]
    Malformed,
    #[error("the peer sent more data than it had credit for, or data after its end of stream")]
    Overrun,
    #[error("the peer reported byte counts or times that cannot be true")]
    Miscount,
    #[error("the client sent or asked for a rate beyond the bridge's limits")]
    RateLimit,
    #[error("the client sent a command that is out of order or out of range")]
    BadCommand,
}
