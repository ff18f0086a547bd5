//! A window on unacknowledged wire bytes, which keeps a slow link's queue short.
//!
//! TCP would take the plan's frames far faster than a slow link delivers them, and a stop would
//! then wait behind seconds of padding. So when records come back later than the link's usual round
//! trip allows, the window shrinks to what the link has been delivering. When they are on time again
//! it doubles with each round trip. It sees only sizes and times on the wire, which are the same for
//! data and for padding.

use std::collections::VecDeque;

use super::header::{Header, Violation, record_len, widen_count};
use crate::plan::Records;
use crate::units::{MILLISECOND, Micros, SECOND};

/// A delay of up to this is caught up, and says nothing of the link's rate.
pub const HICCUP: Micros = 200 * MILLISECOND;

/// One end's bytes in flight, and what their acknowledgements show of the link.
#[derive(Clone, Debug)]
pub(super) struct Window {
    size: u64,
    sent: u64,
    acknowledged: u64,
    in_flight: VecDeque<Flight>,
    /// The round trip without a queue of ours, once there has been one.
    base: Option<Micros>,
    /// A longer round trip that no queue of ours explains, and when it was seen.
    longer_base: Option<(Micros, Micros)>,
    latest: Micros,
}

/// Records that left together.
#[derive(Clone, Copy, Debug)]
struct Flight {
    sent_at: Micros,
    /// The count of wire bytes at their end.
    end: u64,
    /// The bytes that were unacknowledged as they left, with their own.
    load: u64,
}

impl Window {
    /// A window that holds nothing back until the link proves slow.
    pub(super) fn new() -> Self {
        Self {
            size: LARGEST,
            sent: 0,
            acknowledged: 0,
            in_flight: VecDeque::new(),
            base: None,
            longer_base: None,
            latest: 0,
        }
    }

    /// Whether the next record must wait for an acknowledgement.
    pub(super) fn is_full(&self) -> bool {
        self.sent - self.acknowledged >= self.size
    }

    /// The most bytes for one record, so that a record does not itself hold up a slow link.
    pub(super) fn largest_record(&self) -> u64 {
        self.size / 4
    }

    /// The round trip that an order should allow for. One stall cannot raise it far, or the client
    /// would decide long before it need.
    pub(super) fn round_trip(&self) -> Micros {
        let estimate = self.latest.min(self.base.unwrap_or(0) + 2 * HICCUP).min(LONGEST_ROUND_TRIP);
        (estimate + Records::GRID / 2) / Records::GRID * Records::GRID
    }

    /// A record has left.
    pub(super) fn note_sent(&mut self, wire_bytes: usize, now: Micros) {
        self.sent += wire_bytes as u64;
        let is_crowded = self.in_flight.len() >= MOST_FLIGHTS;
        self.in_flight
            .pop_back_if(|last| is_crowded || last.sent_at / MILLISECOND == now / MILLISECOND);
        let load = self.sent - self.acknowledged;
        self.in_flight.push_back(Flight { sent_at: now, end: self.sent, load });
    }

    /// Reads the acknowledgement in a header from the peer.
    pub(super) fn acknowledge(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        let acknowledged = widen_count(header.acknowledged, self.acknowledged);
        if acknowledged > self.sent {
            return Err(Violation::Miscount);
        }
        let delivered = acknowledged - std::mem::replace(&mut self.acknowledged, acknowledged);
        let arrived =
            std::iter::from_fn(|| self.in_flight.pop_front_if(|it| it.end <= acknowledged));
        let Some(flight) = arrived.last() else { return Ok(()) };
        let ack_delay = Micros::from(header.ack_delay) * MILLISECOND;
        self.latest = (now - flight.sent_at).saturating_sub(ack_delay);

        let base = self.update_base(flight, now);
        if self.latest > base + HICCUP && flight.load > SMALLEST {
            // That load took this long, so in proportion a smaller one leaves a short queue.
            let fitting =
                u128::from(flight.load) * u128::from(base + HICCUP) / u128::from(self.latest);
            self.size = (fitting as u64).clamp(SMALLEST, LARGEST);
        } else if self.latest <= base + HICCUP / 2 {
            self.size = LARGEST.min(self.size + delivered);
        }
        Ok(())
    }

    /// The base falls at once. It rises only if two round trips in a row were longer although next
    /// to nothing of ours was in flight, as when the route has changed.
    fn update_base(&mut self, flight: Flight, now: Micros) -> Micros {
        let mut base = self.base.unwrap_or(self.latest);
        if self.latest <= base {
            (base, self.longer_base) = (self.latest, None);
        } else if flight.load <= SMALLEST + record_len(1) as u64 {
            match self.longer_base {
                Some((longer, seen_at)) if flight.sent_at >= seen_at => {
                    (base, self.longer_base) = (longer.min(self.latest), None);
                }
                Some(_) => {}
                None => self.longer_base = Some((self.latest, now)),
            }
        }
        *self.base.insert(base)
    }
}

const SMALLEST: u64 = 8 * record_len(1) as u64;
const LARGEST: u64 = 64 << 20;
/// A peer that acknowledges nothing costs no more memory than this.
const MOST_FLIGHTS: usize = 2048;
const LONGEST_ROUND_TRIP: Micros = 5 * SECOND;
