//! How long our bytes wait on their way to the peer, beyond the path's usual delay.
//!
//! The peer stamps each acknowledgement with its own clock. So the figure is one-way, and a queue
//! in the other direction does not enter it. Only differences of stamps are used.

use std::collections::VecDeque;

use super::header::{Feedback, Violation, widen};
use super::units::{MILLISECOND, Micros, SECOND};

#[derive(Clone, Debug, Default)]
pub struct PathDelay {
    sent: u64,
    acknowledged: u64,
    unacknowledged: VecDeque<Burst>,
    /// The peer's latest stamp, and that on a clock of its own which does not wrap.
    peer_clock: Option<(u32, i64)>,
    /// The least of the peer's clock less ours, from a send to its acknowledgement, in this period
    /// and the last. Older ones are forgotten, since clocks drift and routes change.
    least: [Option<i64>; 2],
    period_ends: Micros,
}

/// Messages that were sent close together.
#[derive(Clone, Copy, Debug)]
struct Burst {
    last_sent: Micros,
    /// The count of wire bytes at its end.
    end: u64,
}

/// What one acknowledgement shows.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// On the peer's clock.
    pub time: i64,
    pub delivered: u64,
    /// Whether that is more than before.
    pub has_news: bool,
    /// How long the oldest bytes that had not arrived were overdue.
    pub overdue: Micros,
}

impl PathDelay {
    pub fn note_sent(&mut self, wire_bytes: usize, now: Micros) {
        self.sent += wire_bytes as u64;
        let is_full = self.unacknowledged.len() >= MOST_BURSTS;
        self.unacknowledged.pop_back_if(|last| is_full || last.last_sent / BURST == now / BURST);
        self.unacknowledged.push_back(Burst { last_sent: now, end: self.sent });
    }

    pub fn acknowledge(&mut self, feedback: &Feedback, now: Micros) -> Result<Sample, Violation> {
        let delivered = widen(feedback.acknowledged, self.acknowledged);
        if delivered > self.sent {
            return Err(Violation::Miscount);
        }
        let has_news = std::mem::replace(&mut self.acknowledged, delivered) < delivered;
        let time = self.read_stamp(feedback.stamp)?;
        if now >= self.period_ends {
            let recent = self.least[0].filter(|_| now < self.period_ends + PERIOD);
            (self.least, self.period_ends) = ([None, recent], now + PERIOD);
        }
        let age = |burst: &Burst| time - burst.last_sent as i64;
        while let Some(burst) = self.unacknowledged.pop_front_if(|burst| burst.end <= delivered) {
            self.least[0] = Some(self.least[0].map_or(age(&burst), |least| least.min(age(&burst))));
        }
        let usual = self.least.into_iter().flatten().min();
        let overdue = self.unacknowledged.front().zip(usual).map(|(next, usual)| age(next) - usual);
        Ok(Sample { time, delivered, has_news, overdue: overdue.unwrap_or(0).max(0) as Micros })
    }

    fn read_stamp(&mut self, stamp: u32) -> Result<i64, Violation> {
        let (previous, time) = self.peer_clock.unwrap_or((stamp, 0));
        let time = time + i64::from(stamp.wrapping_sub(previous)) * MILLISECOND as i64;
        self.peer_clock = Some((stamp, time));
        (time < LONGEST_LINK).then_some(time).ok_or(Violation::Miscount)
    }
}

const BURST: Micros = 10 * MILLISECOND;
/// A peer that acknowledges nothing costs no more memory than this.
const MOST_BURSTS: usize = 512;
const PERIOD: Micros = 10 * SECOND;
/// Over eight years.
const LONGEST_LINK: i64 = 1 << 48;
