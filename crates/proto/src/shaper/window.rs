//! A window on unacknowledged wire bytes, which keeps a slow link's queue short.
//!
//! TCP would take the plan's frames far faster than a slow link delivers them, and a stop would
//! then wait behind seconds of padding. So the window holds what the link has lately delivered in a
//! round trip, with room for a hiccup's queue. It shuts at once when records arrive late, and opens
//! as soon as they are on time. It sees only sizes and times on the wire, which are the same for data
//! and for padding.
//!
//! Lateness is that of this direction alone, by the peer's clock. A queue on the way back is the
//! peer's to mind, and two windows that both shut for it would starve each other.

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
    /// When the peer read the last of those bytes, on its own clock.
    read_at: u32,
    in_flight: VecDeque<Flight>,
    round_trip: Micros,
    /// The round trip that orders allow for.
    allowed_for: Micros,
    /// When the peer was last heard, and when it was last heard again after a stall.
    heard_at: Micros,
    stall_ended: Micros,
    /// The part of the round trip which a queue of ours explains.
    queue: Micros,
    /// When there was last any queue to speak of.
    queued_at: Micros,
    /// The time to the peer without such a queue, with the difference of the two clocks.
    usual_delay: Option<u32>,
    /// Present while records arrive late.
    suspicion: Option<Suspicion>,
}

/// Records that left together.
#[derive(Clone, Copy, Debug)]
struct Flight {
    sent_at: Micros,
    /// The count of wire bytes at their end.
    end: u64,
    /// The bytes that were unacknowledged as they left, with their own.
    load: u64,
    /// When the peer had read all bytes before that load.
    read_before: u32,
}

/// A late arrival, which is either a queue of ours or a path that has grown longer.
#[derive(Clone, Copy, Debug)]
struct Suspicion {
    queue: Micros,
    load: u64,
    /// When the window began to shut, and its size before.
    since: Micros,
    size: u64,
}

impl Window {
    /// A window that holds nothing back until the link proves slow.
    pub(super) fn new() -> Self {
        Self {
            size: LARGEST,
            sent: 0,
            acknowledged: 0,
            read_at: 0,
            in_flight: VecDeque::new(),
            round_trip: 0,
            allowed_for: 0,
            heard_at: 0,
            stall_ended: 0,
            queue: 0,
            queued_at: 0,
            usual_delay: None,
            suspicion: None,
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

    /// The round trip that an order should allow for. A stall cannot raise it far, or the client would
    /// decide long before it need.
    pub(super) fn round_trip(&self) -> Micros {
        (self.allowed_for + Records::GRID / 2) / Records::GRID * Records::GRID
    }

    /// The most bytes a second that the window lets through.
    pub(super) fn rate(&self) -> u64 {
        self.size * SECOND / (self.round_trip - self.queue + HICCUP)
    }

    /// When the oldest record that is still unacknowledged left.
    pub(super) fn waiting_since(&self) -> Option<Micros> {
        self.in_flight.front().map(|flight| flight.sent_at)
    }

    /// A record has left.
    pub(super) fn note_sent(&mut self, wire_bytes: usize, now: Micros) {
        self.sent += wire_bytes as u64;
        let is_crowded = self.in_flight.len() >= MOST_FLIGHTS;
        self.in_flight
            .pop_back_if(|last| is_crowded || last.sent_at / MILLISECOND == now / MILLISECOND);
        let load = self.sent - self.acknowledged;
        self.in_flight.push_back(Flight {
            sent_at: now,
            end: self.sent,
            load,
            read_before: self.read_at,
        });
    }

    /// Reads the acknowledgement in a header from the peer, and says whether it was news.
    pub(super) fn acknowledge(&mut self, header: &Header, now: Micros) -> Result<bool, Violation> {
        let acknowledged = widen_count(header.acknowledged, self.acknowledged);
        if acknowledged > self.sent {
            return Err(Violation::Miscount);
        }
        let is_news = std::mem::replace(&mut self.acknowledged, acknowledged) < acknowledged;
        // The wait for the first record is the path's own.
        if self.heard_at > 0 && now > self.heard_at + STALL {
            self.stall_ended = now;
        }
        self.heard_at = now;
        let arrived =
            std::iter::from_fn(|| self.in_flight.pop_front_if(|it| it.end <= acknowledged));
        if let Some(flight) = arrived.last() {
            let ack_delay = Micros::from(header.ack_delay) * MILLISECOND;
            self.round_trip = (now - flight.sent_at).saturating_sub(ack_delay);
            self.resize(flight, header.read_at, now);
            let estimate = self.round_trip.saturating_sub(self.queue.saturating_sub(2 * HICCUP));
            // A flight that was out during a stall, such as our own pause, says little of the path.
            if flight.sent_at >= self.stall_ended || estimate <= 2 * (self.allowed_for + HICCUP) {
                self.allowed_for = estimate.min(LONGEST_ROUND_TRIP);
            }
        }
        self.read_at = header.read_at;
        Ok(is_news)
    }

    fn resize(&mut self, flight: Flight, read_at: u32, now: Micros) {
        let delay = read_at.wrapping_sub(flight.sent_at as u32);
        // Next to no load makes no queue. So rest keeps up with the path, and with the clocks' drift.
        let usual = self.usual_delay.filter(|_| flight.load > SMALLEST / 2);
        let usual =
            usual.filter(|&usual| delay.wrapping_sub(usual).cast_signed() >= 0).unwrap_or(delay);
        self.usual_delay = Some(usual);
        self.queue = Micros::from(delay.wrapping_sub(usual)).min(self.round_trip);

        if self.queue > HICCUP / 8 {
            self.queued_at = now;
        }

        // The load took this long to arrive, so in proportion another would leave a hiccup's queue.
        let took = Micros::from(read_at.wrapping_sub(flight.read_before)).max(self.round_trip);
        let allowed = took - self.queue + HICCUP;
        let fitting = scaled(flight.load, allowed, took);
        if self.queue <= HICCUP {
            // On a long path that is a small step, so a whole round trip without a queue earns more.
            let is_clear = self.queued_at < flight.sent_at;
            let doubled = if is_clear { scaled(flight.load, 2 * self.round_trip, took) } else { 0 };
            (self.size, self.suspicion) = (self.size.max(fitting).max(doubled).min(LARGEST), None);
            return;
        }
        let Self { queue, size, .. } = *self;
        let fresh = Suspicion { queue, load: flight.load, since: now, size };
        self.suspicion = match self.suspicion {
            Some(earlier) if earlier.queue.abs_diff(queue) <= queue / 8 => {
                if earlier.is_cleared_by(flight, self.round_trip) {
                    self.size = scaled(earlier.size, took + HICCUP, allowed);
                    (self.usual_delay, self.queue, self.suspicion) = (Some(delay), 0, None);
                    return;
                }
                Some(earlier)
            }
            // The delay is still changing under flights that left before the window shut.
            Some(earlier) if flight.sent_at < earlier.since => {
                Some(Suspicion { queue, load: flight.load, ..earlier })
            }
            _ => Some(fresh),
        };
        self.size = fitting;
    }
}

impl Suspicion {
    /// Whether a flight that was about as late shows that the delay is the path's. A queue of ours
    /// would have grown or shrunk with the load, and a shut window makes none.
    fn is_cleared_by(self, flight: Flight, round_trip: Micros) -> bool {
        // Even then a frame leaves for each hiccup's time.
        let is_shut = flight.load <= SMALLEST + round_trip / HICCUP * record_len(1) as u64;
        flight.load >= 2 * self.load
            || flight.sent_at >= self.since && (2 * flight.load <= self.load || is_shut)
    }
}

/// `bytes` times a ratio of times, as a window.
fn scaled(bytes: u64, time: Micros, per: Micros) -> u64 {
    (bytes.saturating_mul(time) / per.max(1)).clamp(SMALLEST, LARGEST)
}

const SMALLEST: u64 = 4 * record_len(1) as u64;
/// This is the usual limit's rate over a round trip of nearly 2 s.
const LARGEST: u64 = 8 << 20;
/// A peer that acknowledges nothing costs no more memory than this.
const MOST_FLIGHTS: usize = 2048;
/// A silence longer than any between the records of a built-in plan.
const STALL: Micros = 1500 * MILLISECOND;
const LONGEST_ROUND_TRIP: Micros = 5 * SECOND;
