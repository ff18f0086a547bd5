//! The path from the bridge to the servers: its delay and its rate.

use std::f64::consts::TAU;

use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::page::Page;

/// The size of a cell between two tors.
pub const CELL_BYTES: u64 = 514;
/// The most of a stream's bytes in one cell.
const CELL_DATA: u64 = 498;

/// A Tor circuit beyond the bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Circuit {
    /// From the bridge to the exit and back, with empty queues.
    pub round_trip: Micros,
    /// From the exit to a server and back.
    pub server_round_trip: Micros,
    /// What its slowest relay gives it, in cells a second each way.
    pub rate: u64,
}

impl Circuit {
    /// The median of those that are drawn. Its rate is about 10 Mbit/s.
    pub const TYPICAL: Self =
        Self { round_trip: 220 * MILLISECOND, server_round_trip: 25 * MILLISECOND, rate: 2500 };

    /// Another circuit. Each figure is log-normal about this one's, and cut off at two and a half
    /// deviations.
    pub fn varied(self, seed: u64) -> Self {
        let mut chance = ChaCha8Rng::seed_from_u64(seed);
        let mut about = |median: u64, deviation: f64| {
            let radius = (-2.0 * (1.0 - chance.random::<f64>()).ln()).sqrt();
            let normal = radius * (TAU * chance.random::<f64>()).cos();
            (median as f64 * (deviation * normal.clamp(-2.5, 2.5)).exp()) as u64
        };
        Self {
            round_trip: about(self.round_trip, 0.5),
            server_round_trip: about(self.server_round_trip, 0.6),
            rate: about(self.rate, 0.75),
        }
    }

    /// The circuit of a page's load number `load`, whatever other pages were read with it.
    pub fn for_load(page: &Page, load: u64, seed: u64) -> Self {
        Self::TYPICAL.varied(page.fingerprint() ^ seed.rotate_left(32) ^ load)
    }
}

/// One direction of a path with a bottleneck. Cells leave it in the order in which they enter.
#[derive(Clone, Debug)]
pub(super) struct Pipe {
    delay: Micros,
    micros_per_cell: f64,
    free_at: f64,
}

impl Pipe {
    pub fn new(delay: Micros, cells_per_second: f64) -> Self {
        Self { delay, micros_per_cell: SECOND as f64 / cells_per_second, free_at: 0.0 }
    }

    /// When the last of `cells` that enter at `now` comes out.
    pub fn cross(&mut self, now: Micros, cells: u64) -> Micros {
        self.free_at = self.free_at.max(now as f64) + cells as f64 * self.micros_per_cell;
        self.free_at as Micros + self.delay
    }
}

/// How many cells carry a message.
pub(super) fn cells_for(bytes: u64) -> u64 {
    bytes.div_ceil(CELL_DATA).max(1)
}
