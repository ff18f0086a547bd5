//! What the two ends of a link agree on in the handshake.

use super::header::record_len;
use crate::plan::Records;
use crate::units::{Direction, Micros, PAYLOAD, SECOND};

/// The client's records and the bridge's limits, for one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    /// How frames are gathered, as the client's plan has it.
    pub records: Records,
    /// What the bridge allows.
    pub limits: Limits,
}

/// What a bridge will do for one link. A faster plan runs in slow motion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The most wire bytes a second, upstream and then downstream.
    pub bytes_per_second: [u64; 2],
}

impl Terms {
    /// The terms of a bridge with the usual limits.
    pub fn new(records: Records) -> Self {
        Self { records, limits: Limits::default() }
    }

    /// Whether the bridge's limit slows down frames at this interval.
    pub fn slows(&self, direction: Direction, interval: Micros) -> bool {
        let headers = record_len(0) as u64 * SECOND / interval.max(self.records.slot);
        PAYLOAD as u64 * SECOND / interval + headers > self.ceiling(direction)
    }

    /// The most bytes a second in one direction. A frame a second is always allowed.
    pub(super) fn ceiling(&self, direction: Direction) -> u64 {
        self.limits.bytes_per_second[direction as usize].max(record_len(1) as u64)
    }

    /// The most bytes that an end's queue holds.
    pub(super) fn queue_limit(&self) -> u64 {
        u64::from(self.records.queue) * PAYLOAD as u64
    }

    /// The data that may be sent beyond what the peer has handed on. The downstream's is enough for
    /// the usual limit over a round trip of half a second, and only a client has to hold it.
    pub(crate) fn credit(direction: Direction) -> u64 {
        PAYLOAD as u64 * if direction == Direction::Down { 4096 } else { 1024 }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { bytes_per_second: [1_600_000, 4_500_000] }
    }
}
