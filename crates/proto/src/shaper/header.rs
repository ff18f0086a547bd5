//! What one end tells the other beside a record's data. All of it travels inside the encryption.

use crate::units::{Micros, PAYLOAD};

/// The bytes of an encoded header.
pub const HEADER_LEN: usize = 44;
/// The bytes of the cipher's authentication tag.
pub const TAG_LEN: usize = 16;
/// The bytes of the length that goes before a record.
pub const PREFIX_LEN: usize = 2;

/// The bytes that a record of so many frames takes on the link.
pub const fn record_len(frames: usize) -> usize {
    PREFIX_LEN + HEADER_LEN + frames * PAYLOAD + TAG_LEN
}

/// The header of one record. Counts and times are modulo 2³², and times are on the plan's clock
/// unless it says otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// The frames in the record. This alone is public, as the record's size.
    pub frames: u8,
    /// The bytes of data in the record. The rest of it is padding.
    pub length: u16,
    /// The bytes of data that have entered the sender's queue so far.
    pub entered: u32,
    /// The bytes of data that the sender has handed on to tor so far, which gives its peer credit.
    pub consumed: u32,
    /// The wire bytes of the records that the sender has read so far.
    pub acknowledged: u32,
    /// When it read the last of those, on a clock of its own that began with the link.
    pub read_at: u32,
    /// How many milliseconds ago that was.
    pub ack_delay: u16,
    /// The openings that the sender knows of, modulo 256.
    pub openings: u8,
    /// From the bridge, the record's time, or the opening's if this record announces one. From the
    /// client, the time at which `order` takes effect.
    pub time: u32,
    /// The receiver may send the records that are due before this time.
    pub reach: u32,
    /// From the client: a change to the downstream.
    pub order: Option<Order>,
    /// From the client: its backlog calls for an opening.
    pub asks_to_open: bool,
    /// From the bridge: it has used up its bytes, and closes the link when that rests.
    pub spent: bool,
    /// The sender's window is full, so it waits for an acknowledgement.
    pub window_full: bool,
    /// No data follows this record's.
    pub end: bool,
    /// The sender can deliver nothing more, so its peer should stop reading from tor.
    pub abandoned: bool,
}

impl Header {
    /// The record's bytes on the link.
    pub fn wire_len(&self) -> usize {
        record_len(self.frames.into())
    }

    /// The most data that the record can hold.
    pub fn capacity(&self) -> usize {
        usize::from(self.frames) * PAYLOAD
    }
}

/// All that the bridge needs to know of a state. It holds until the next order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    /// The time between downstream frames.
    pub interval: Micros,
    /// Present if the state is a resting one.
    pub standing: Option<StandingOrder>,
}

/// When and how the bridge opens the plan by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StandingOrder {
    /// The bridge looks at multiples of this after the order's time.
    pub tick: Micros,
    /// It opens if so many frames wait in its queue, or if the client asks.
    pub backlog: u16,
    /// The time between downstream frames after the opening.
    pub interval: Micros,
    /// For how many milliseconds it may then send before it hears from the client.
    pub reach: u16,
}

/// An authenticated peer broke the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    /// A record's length or a field of its header is impossible in itself.
    #[error("the peer sent a malformed header or length")]
    Malformed,
    /// Data came that the receiver had not allowed.
    #[error("the peer sent more data than it had credit for, or data after its end of stream")]
    Overrun,
    /// A count or a time contradicts what the receiver knows.
    #[error("the peer reported byte counts or times that cannot be true")]
    Miscount,
    /// The upstream is faster than the handshake allowed.
    #[error("the client sent at a rate beyond the bridge's limits")]
    RateLimit,
    /// An order is missing, out of turn or out of range.
    #[error("the client sent an order that is out of turn or out of range")]
    BadOrder,
}

/// Restores a count that only grows: the least from `floor` on whose low 32 bits are `low`.
pub(super) fn widen_count(low: u32, floor: u64) -> u64 {
    floor + u64::from(low.wrapping_sub(floor as u32))
}

/// Restores a time: the nearest to `near` whose low 32 bits are `low`.
pub(super) fn widen_time(low: u32, near: Micros) -> Micros {
    near.saturating_add_signed((low.wrapping_sub(near as u32) as i32).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_and_times_survive_wrapping() {
        assert_eq!(widen_count(5, u64::from(u32::MAX) - 4), (1 << 32) + 5);
        assert_eq!(widen_time(5, (1 << 32) - 5), (1 << 32) + 5);
        assert_eq!(widen_time(u32::MAX, (1 << 32) + 5), (1 << 32) - 1);
    }
}
