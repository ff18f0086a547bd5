//! The batching of wake-ups. To wake for each record costs more than to send or read it, so a
//! process with many links does both in rounds.
//!
//! How it works follows from the number of links and the count of records sent. Anyone can see
//! those, so the choice shows nothing of the data.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, thread};

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use tokio::runtime::{Builder, Runtime};

use super::clock::clock;

/// How busy one client or bridge is, and so when its two threads wake.
pub struct Rounds {
    /// The records that were sent for each second of the last period. Only the pacer writes it.
    rate: AtomicU64,
    /// The records sent in the present period, and when that began.
    count: AtomicU64,
    period_began: AtomicU64,
    /// Each group's offset from the grid. The group's links hold the other references.
    groups: [Arc<Micros>; 10],
}

impl Default for Rounds {
    fn default() -> Self {
        // The first few groups lie far apart.
        let groups = [0, 5, 2, 7, 4, 9, 1, 6, 3, 8].map(|offset| Arc::new(offset * MILLISECOND));
        Self { rate: 0.into(), count: 0.into(), period_began: 0.into(), groups }
    }
}

impl Rounds {
    /// A runtime of one thread, which reads in rounds while the links of these rounds are busy.
    pub fn runtime(self: &Arc<Self>) -> io::Result<Runtime> {
        let rounds = self.clone();
        let wait = move || thread::sleep(Duration::from_micros(rounds.wait_to_read(clock())));
        Builder::new_current_thread().enable_all().on_thread_park(wait).build()
    }

    /// What a new link adds to the pacer's clock. Links of one group send in the same round, and
    /// a group is filled only so far that its round stays short.
    pub(super) fn join(&self) -> Arc<Micros> {
        let members = |group: &&Arc<Micros>| (Arc::strong_count(group) - 1).max(GROUP - 1);
        self.groups.iter().min_by_key(members).unwrap_or(&self.groups[0]).clone()
    }

    /// The pacer has sent a record.
    pub(super) fn count(&self, now: Micros) {
        let count = self.count.fetch_add(1, Relaxed) + 1;
        let elapsed = now.saturating_sub(self.period_began.load(Relaxed));
        if elapsed >= PERIOD {
            self.rate.store(count * SECOND / elapsed, Relaxed);
            self.count.store(0, Relaxed);
            self.period_began.store(now, Relaxed);
        }
    }

    /// When the pacer does work that is due at `deadline`. No record joins a round that has begun,
    /// or the round's length, which data can sway, would move it by a whole round.
    pub(super) fn departure(&self, deadline: Micros) -> Micros {
        if self.exceeds(CROWDED) { deadline.next_multiple_of(SHORT_ROUND) } else { deadline }
    }

    /// Whether the pacer can spare the processor time to spin before a deadline.
    pub(super) fn has_time_to_spin(&self) -> bool {
        !self.exceeds(PACKED)
    }

    /// How long the reading thread stays away, once it has nothing left to do.
    fn wait_to_read(&self, now: Micros) -> Micros {
        let round = match self.rate.load(Relaxed) {
            ..=BUSY => return 0,
            ..=CROWDED => Records::GRID,
            _ => SHORT_ROUND,
        };
        round - (now + AHEAD_OF_GRID) % round
    }

    fn exceeds(&self, rate: u64) -> bool {
        self.rate.load(Relaxed) > rate
    }
}

/// A round of this many records takes about a millisecond.
const GROUP: usize = 40;
const PERIOD: Micros = 100 * MILLISECOND;
const SHORT_ROUND: Micros = MILLISECOND;
/// What is read this early still makes the next slot, and the core is idle when the pacer wakes.
const AHEAD_OF_GRID: Micros = 3 * MILLISECOND;

/// More records a second than one link sends for a page.
const BUSY: u64 = 125;
/// Some fifty links at Tamaraw's rate, and more than one at any built-in rate.
const CROWDED: u64 = 4000;
/// Some 300 such links, beyond which the processor is needed for records.
const PACKED: u64 = 25_000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_of_records_chooses_rounds_and_spinning() {
        let (rounds, mut now) = (Rounds::default(), 0);
        for (gap, departure, spins, wait) in [
            (100, 7000, true, 999),
            (20, 7000, false, 999),
            (500, 6001, true, 1999),
            (10_000, 6001, true, 0),
        ] {
            for _ in 0..3 * PERIOD / gap {
                now += gap;
                rounds.count(now);
            }
            let got =
                (rounds.departure(6001), rounds.has_time_to_spin(), rounds.wait_to_read(5001));
            assert_eq!(got, (departure, spins, wait), "a record every {gap} µs");
        }
    }

    #[test]
    fn links_fill_one_group_before_the_next_and_give_up_their_places() {
        let rounds = Rounds::default();
        let mut links: Vec<_> = (0..=GROUP).map(|_| rounds.join()).collect();
        assert_eq!((*links[GROUP - 1], *links[GROUP]), (0, 5 * MILLISECOND));
        links.remove(0);
        assert_eq!(*rounds.join(), 0);
    }
}
