//! The batching of wake-ups. To wake for each record costs more than to send or read it, so a
//! process with many links does both in rounds.
//!
//! How it works follows from the number of links and the count of records sent. Anyone can see
//! those, so the choice shows nothing of the data.
//!
//! Each round leaves after a secret random delay. A thread wakes a little sooner or later according
//! to what else its machine is doing, and that follows the page. The delay drowns those differences.
//! It costs next to no time, since data that comes meanwhile still catches the record.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, thread};

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use tokio::runtime::{Builder, Runtime};

use super::clock::clock;
use crate::platform;

/// How busy one client or bridge is, and so when its two threads wake.
pub struct Rounds {
    /// The records that were sent for each second of the last period. Only the pacer writes it.
    rate: AtomicU64,
    /// The records sent in the present period, and when that began.
    count: AtomicU64,
    period_began: AtomicU64,
    /// Each group's offset from the grid. The group's links hold the other references.
    groups: [Arc<Micros>; 10],
    longest_delay: Micros,
    /// The secret from which each round's delay follows.
    delays: RandomState,
}

/// The rounds of a bridge.
impl Default for Rounds {
    fn default() -> Self {
        Self {
            rate: 0.into(),
            count: 0.into(),
            period_began: 0.into(),
            // The first few groups lie far apart.
            groups: [0, 5, 2, 7, 4, 9, 1, 6, 3, 8].map(|offset| Arc::new(offset * MILLISECOND)),
            longest_delay: Self::BRIDGE_DELAY,
            delays: RandomState::new(),
        }
    }
}

impl Rounds {
    /// The longest delay of a bridge's round. It covers the work that data causes.
    pub const BRIDGE_DELAY: Micros = 3 * MILLISECOND;
    /// The longest delay of a client's round. It covers a wait for a core that a browser has taken.
    pub const CLIENT_DELAY: Micros = 18 * MILLISECOND;

    pub(super) fn of_client() -> Self {
        Self { longest_delay: Self::CLIENT_DELAY, ..Self::default() }
    }

    /// A runtime of one thread, which reads in rounds while the links of these rounds are busy.
    /// The calling thread is the one to run it.
    pub fn runtime(self: &Arc<Self>) -> io::Result<Runtime> {
        // Where the window is fixed, the reader has no hurry, and must not get in the pacer's way.
        if !platform::CAN_HOLD_WINDOW {
            platform::make_prompt();
        }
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
        let round = self.round_of(deadline);
        // A sum of three draws has no sharp edge, beyond which a late record would stand out.
        let draws = self.delays.hash_one(round).to_le_bytes();
        let sum: u64 =
            draws.as_chunks().0[..3].iter().map(|&it| u64::from(u16::from_le_bytes(it))).sum();
        round + sum * self.longest_delay / (3 << u16::BITS)
    }

    fn round_of(&self, deadline: Micros) -> Micros {
        let is_crowded = self.rate.load(Relaxed) > CROWDED;
        if is_crowded { deadline.next_multiple_of(SHORT_ROUND) } else { deadline }
    }

    /// How long the reading thread stays away, once it has nothing left to do.
    fn wait_to_read(&self, now: Micros) -> Micros {
        let rate = self.rate.load(Relaxed);
        let round = if rate > CROWDED { SHORT_ROUND } else { Records::GRID };
        if rate > BUSY { round - (now + AHEAD_OF_GRID) % round } else { 0 }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_of_records_chooses_the_rounds() {
        let (rounds, mut now) = (Rounds::default(), 0);
        for (gap, round, wait) in [(100, 7000, 999), (500, 6001, 1999), (10_000, 6001, 0)] {
            for _ in 0..3 * PERIOD / gap {
                now += gap;
                rounds.count(now);
            }
            let got = (rounds.round_of(6001), rounds.wait_to_read(5001));
            assert_eq!(got, (round, wait), "a record every {gap} µs");
        }
    }

    #[test]
    fn delays_are_bounded_spread_and_another_in_each_process() {
        let delays = |rounds: &Rounds| {
            Vec::from_iter((0..10_000).map(|n| n * 10_000).map(|at| rounds.departure(at) - at))
        };
        let rounds = Rounds::of_client();
        let drawn = delays(&rounds);
        assert!(drawn == delays(&rounds) && drawn != delays(&Rounds::of_client()));
        assert!(drawn.iter().all(|&delay| delay < Rounds::CLIENT_DELAY));
        // Two thirds lie in the middle third. Chance moves that count by about 50.
        let middle = drawn.iter().filter(|delay| (6000..12_000).contains(*delay)).count();
        assert!((6200..7100).contains(&middle), "{middle}");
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
