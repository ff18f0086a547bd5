//! What the two ends of a link agree on in the handshake.

use serde::{Deserialize, Serialize};

use super::header::{FRAME_LEN, Framing, MAX_RECORD_FRAMES, PAYLOAD};
use super::limits::{INTERVALS, PlanError, require, within};
use super::units::{Direction, MILLISECOND, Micros, SECOND, milliseconds};

/// The version, the framing and the bridge's limits of one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub version: Version,
    /// `None` for one frame in each slot, which is all that version 1 has.
    pub records: Option<Records>,
    pub limits: Limits,
}

/// A version of the wire protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V1 = 1,
    /// Adds records, acknowledgements, and sending less on a slow link.
    V2 = 2,
}

/// How a plan's frames are gathered into records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Records {
    /// All frames that fall due in this time leave at its end, as one record.
    pub slot: Micros,
    /// Frames of data that each end's queue holds.
    pub queue: u32,
}

/// What a bridge will do for one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The shortest interval on a link of single frames. A faster plan is refused.
    pub min_interval: Micros,
    /// Upstream, then downstream, on a link of records. A faster plan runs slower.
    pub bytes_per_second: [u64; 2],
}

impl Terms {
    /// A link of version 1.
    pub fn first(min_interval: Micros) -> Self {
        let limits = Limits { min_interval, ..Limits::default() };
        Self { version: Version::V1, records: None, limits }
    }

    /// A link of version 2 to a bridge with the usual limits in bytes, and none on frames.
    pub fn newest(records: Option<Records>) -> Self {
        Self { version: Version::V2, records, ..Self::first(0) }
    }

    /// Of a message that stands for this many frames.
    pub fn framing(&self, frames: u64) -> Framing {
        self.records.map_or(Framing::Frame, |_| Framing::Record { frames: frames as u8 })
    }

    /// When a frame that is due at `time` on the segment's clock leaves.
    pub fn departure(&self, time: Micros) -> Micros {
        self.records.map_or(time, |records| time.next_multiple_of(records.slot))
    }

    /// A segment's clock starts, and is set back, only on multiples of this on the driver's clock.
    /// So links of records wake together.
    pub(super) fn grid(&self) -> Micros {
        self.records.map_or(1, |records| records.slot.min(Records::GRID))
    }

    pub(super) fn queue_limit(&self) -> usize {
        self.records.map_or(Records::USUAL_QUEUE, |records| records.queue) as usize * PAYLOAD
    }

    /// Bytes that may be sent beyond those that the peer has handed on. The larger is enough for
    /// the usual limit over a round trip of half a second, and only a client has to hold it.
    pub(super) fn window(&self, direction: Direction) -> u64 {
        let is_large = self.records.is_some() && direction == Direction::Down;
        PAYLOAD as u64 * if is_large { 4096 } else { 1024 }
    }

    /// The most bytes a second that an end may send, where it has to slow down to keep to that.
    pub(super) fn ceiling(&self, direction: Direction) -> Option<u64> {
        let least = FRAME_LEN as u64;
        self.records.map(|_| self.limits.bytes_per_second[direction as usize].max(least))
    }

    pub(super) fn min_interval(&self) -> Micros {
        self.records.map_or(self.limits.min_interval, |_| 0).max(*INTERVALS.start())
    }
}

impl Records {
    /// The wake-ups that all links of records share.
    pub const GRID: Micros = 10 * MILLISECOND;
    /// Beyond this the backlog stays in tor, which can favour quiet circuits.
    pub const USUAL_QUEUE: u32 = 256;

    /// Whether a bridge would accept these.
    pub fn validate(self) -> Result<(), PlanError> {
        require(
            (MILLISECOND..=SECOND).contains(&self.slot),
            format_args!("a slot of {} ms is outside 1 to 1000 ms", milliseconds(self.slot)),
        )?;
        within("the queue in frames", self.queue.into(), 1..=1024)
    }

    pub(super) fn validate_for(self, shortest_interval: Micros) -> Result<(), PlanError> {
        self.validate()?;
        let most = self.slot.div_ceil(shortest_interval.max(1));
        require(
            most <= MAX_RECORD_FRAMES.min(self.queue.into()),
            format_args!(
                "a slot would have {most} frames, but a record holds at most {MAX_RECORD_FRAMES} \
                 and the queue {}; shorten the slot",
                self.queue
            ),
        )
    }

    /// The bytes that a second of frames at this interval takes on the wire.
    pub fn bytes_per_second(self, interval: Micros) -> u64 {
        let overhead = Framing::Record { frames: 0 }.wire_len() as u64;
        PAYLOAD as u64 * SECOND / interval + overhead * SECOND / interval.max(self.slot)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { min_interval: MILLISECOND, bytes_per_second: [1_600_000, 4_500_000] }
    }
}
