//! For tests that assert on a trained model. Another processor rounds differently and so trains
//! another model, as another seed does: such a test must pass with any seed.

// Each test binary uses its own part of this file.
#![allow(dead_code)]

use std::env;
use std::iter::repeat_n;

use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros};
use atamaraw_research::trace::{Trace, synthetic};

/// `ATAMARAW_TEST_SEED`, or else 0.
pub fn seed() -> u64 {
    let seed = env::var("ATAMARAW_TEST_SEED");
    seed.map_or(0, |seed| seed.parse().expect("ATAMARAW_TEST_SEED is a whole number"))
}

/// Generated loads of up to six sites, whose first 0.8 s give away the site and its variant.
pub fn easy_data_set(sites: u64, loads: u64) -> Vec<Trace> {
    (0..sites * loads).map(|number| easy_load(number / loads, number % loads)).collect()
}

pub fn easy_load(site: u64, instance: u64) -> Trace {
    let (up, down) = ([1, 4][site as usize % 2], [1, 6, 30][site as usize / 2]);
    let rounds = 0..[19, 14][instance as usize % 2];
    let opening = rounds.flat_map(|round| easy_round(round, up, down));
    let page = synthetic::load(site, instance, 0);
    let rest = page.cells.iter().map(|cell| Cell::new(cell.time() + 21 * ROUND, cell.direction()));
    Trace { cells: opening.chain(rest).collect(), ..page }
}

/// The round of this number, which has at most 40 cells: some up, and then some down.
pub fn easy_round(round: u64, up: usize, down: usize) -> impl Iterator<Item = Cell> {
    let directions = repeat_n(Direction::Up, up).chain(repeat_n(Direction::Down, down));
    let times = (round * ROUND..).step_by(MILLISECOND as usize);
    times.zip(directions).map(|(time, direction)| Cell::new(time, direction))
}

const ROUND: Micros = 40 * MILLISECOND;
