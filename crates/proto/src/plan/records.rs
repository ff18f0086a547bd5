//! How a plan's frames are gathered into records, which save packets and headers at high rates.

use serde::{Deserialize, Serialize};

use super::error::{PlanError, require, within};
use crate::units::{MILLISECOND, Micros, SECOND, milliseconds};

/// The sizes in time of a link's records, and in frames of its queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Records {
    /// All frames that fall due in this time leave at its end, as one record.
    pub slot: Micros,
    /// The frames of data that each end's queue holds.
    pub queue: u32,
}

impl Records {
    /// Each frame leaves at its own time, as the paper has it.
    pub const OF_ONE_FRAME: Self = Self { slot: 1, queue: Self::USUAL_QUEUE };
    /// The usual slot. Clocks are set only to multiples of it, so that links can wake together.
    pub const GRID: Micros = 10 * MILLISECOND;
    /// The usual queue. Beyond it the backlog stays in tor, which can favour quiet circuits.
    pub const USUAL_QUEUE: u32 = 256;
    /// The most frames in a record, which is as many as fit a Noise message.
    pub const MAX_FRAMES: u64 = 120;

    /// Whether every record holds a single frame.
    pub fn are_of_one_frame(self) -> bool {
        self.slot == Self::OF_ONE_FRAME.slot
    }

    /// When a frame that is due at `time` leaves.
    pub fn departure(self, time: Micros) -> Micros {
        time.next_multiple_of(self.slot)
    }

    /// Checks that a bridge would accept these.
    pub fn validate(self) -> Result<(), PlanError> {
        require(
            self.are_of_one_frame() || (MILLISECOND..=SECOND).contains(&self.slot),
            format_args!("a slot of {} ms is outside 1 to 1000 ms", milliseconds(self.slot)),
        )?;
        within("the queue in frames", self.queue.into(), 1..=1024)
    }

    /// Checks that a record can hold a whole slot of frames at this interval.
    pub(super) fn validate_for(self, interval: Micros) -> Result<(), PlanError> {
        let (frames, most) = (self.slot.div_ceil(interval), Self::MAX_FRAMES);
        require(
            frames <= most.min(self.queue.into()),
            format_args!(
                "a slot would have {frames} frames, but a record holds at most {most} and the \
                 queue {}; shorten the slot",
                self.queue
            ),
        )
    }
}
