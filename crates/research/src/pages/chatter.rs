//! What tor and the browser send besides pages: short exchanges that no congestion window limits.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, SECOND};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Some cells up and their answer, perhaps several times over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Exchange {
    /// Upstream and then downstream.
    pub cells: [u16; 2],
    /// From the bridge to whoever answers, and back.
    pub wait: Micros,
    /// From an answer to the next round.
    pub gap: Micros,
    pub rounds: u16,
}

/// The exchanges that are to come, and tor's padding of a silent link.
#[derive(Clone, Debug)]
pub(super) struct Chatter {
    /// By when they enter the link, in each direction.
    due: [BinaryHeap<Reverse<(Micros, Exchange)>>; 2],
    /// How long the link may now be silent before tor pads it.
    patience: Micros,
    chance: Box<ChaCha8Rng>,
}

impl Exchange {
    /// One round.
    pub fn once(cells: [u16; 2], wait: Micros) -> Self {
        Self { cells, wait, gap: 0, rounds: 1 }
    }
}

impl Chatter {
    pub fn new(seed: u64) -> Self {
        let chance = Box::new(ChaCha8Rng::seed_from_u64(seed));
        let mut chatter = Self { due: Default::default(), patience: 0, chance };
        chatter.draw_patience();
        chatter
    }

    pub fn begin(&mut self, time: Micros, exchange: Exchange) {
        self.due[Direction::Up as usize].push(Reverse((time, exchange)));
    }

    /// A site has taken a circuit, so tor builds another in five steps. Returns whether the site's
    /// certificate needs an OCSP request.
    pub fn begin_site(&mut self, now: Micros, round_trip: Micros) -> bool {
        let start = now + self.chance.random_range(0..SECOND);
        self.begin(start, Exchange { cells: [2, 2], wait: round_trip / 2, gap: 0, rounds: 5 });
        self.chance.random_ratio(1, 4)
    }

    /// When something is next due, on a link that has been silent since `last_cell`.
    pub fn next_due(&self, last_cell: Micros) -> Micros {
        let due = self.due.iter().filter_map(|due| Some(due.peek()?.0.0));
        due.fold(last_cell + self.patience, Micros::min)
    }

    /// The next exchange that enters the link by `now`.
    pub fn take(&mut self, now: Micros, last_cell: Micros) -> Option<(Direction, Exchange)> {
        for direction in Direction::BOTH {
            let due = &mut self.due[direction as usize];
            if due.peek().is_some_and(|next| next.0.0 <= now) {
                return Some((direction, due.pop()?.0.1));
            }
        }
        (last_cell + self.patience <= now).then(|| {
            self.draw_patience();
            let way = self.chance.random_range(0..2);
            (Direction::BOTH[way], Exchange::once([[1, 0], [0, 1]][way], 0))
        })
    }

    /// An exchange's cells have crossed the link.
    pub fn arrive(&mut self, direction: Direction, exchange: Exchange, now: Micros) {
        match direction {
            Direction::Up if exchange.cells[1] > 0 => {
                self.due[Direction::Down as usize].push(Reverse((now + exchange.wait, exchange)));
            }
            _ if exchange.rounds > 1 => {
                self.begin(
                    now + exchange.gap,
                    Exchange { rounds: exchange.rounds - 1, ..exchange },
                );
            }
            _ => {}
        }
    }

    fn draw_patience(&mut self) {
        self.patience = self.chance.random_range(1500..9500) * MILLISECOND;
    }
}
