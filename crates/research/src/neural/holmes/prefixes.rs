//! Turns each load into the three rows that Holmes sees: itself and prefixes of it.

use std::ops::Range;

use atamaraw_profile::classify::taf::MAX_CELLS;
use atamaraw_proto::shaper::{Cell, Micros, SECOND};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::neural::Example;

pub const VIEWS: usize = 3;

pub struct Prefixes {
    /// For each site, the percentages of a load's duration at which guided prefixes end.
    pub ranges: Vec<Range<u64>>,
    pub early: bool,
    pub seed: u64,
}

#[derive(Clone, Copy)]
pub enum Draw {
    /// The same rows every time, with the loads' own timing.
    Fixed,
    Epoch(u32),
}

impl Prefixes {
    /// `VIEWS` views of each load in turn, with its class.
    pub fn views(
        &self,
        examples: &[Example],
        draw: Draw,
    ) -> impl Iterator<Item = (Vec<Cell>, usize)> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let fresh = match draw {
            Draw::Epoch(epoch) if self.early => {
                rng.set_stream(u64::from(epoch) + 1);
                true
            }
            _ => false,
        };
        let views = examples.iter().flat_map(|example| (0..VIEWS).map(move |view| (example, view)));
        views.map(move |(example, view)| {
            let cells = &example.cells[..example.cells.len().min(MAX_CELLS)];
            let cells = if fresh { warp(cells, &mut rng) } else { cells.to_vec() };
            (first(cells, self.length(example, view, &mut rng)), example.class)
        })
    }

    /// One early view of each load, new in each epoch. No attribution guides it, as it has no site.
    pub fn unmonitored(
        &self,
        examples: &[Example],
        epoch: u32,
    ) -> impl Iterator<Item = (Vec<Cell>, usize)> {
        let mut rng = ChaCha8Rng::seed_from_u64(!self.seed);
        rng.set_stream(epoch.into());
        examples.iter().map(move |example| {
            let cells = warp(&example.cells[..example.cells.len().min(MAX_CELLS)], &mut rng);
            (first(cells, early_length(&mut rng)), example.class)
        })
    }

    fn length(&self, example: &Example, view: usize, rng: &mut ChaCha8Rng) -> Micros {
        if self.early && view > 0 {
            return early_length(rng);
        }
        if view == 0 && (!self.early || rng.random()) {
            return Micros::MAX;
        }
        let [first, last] =
            [example.cells.first(), example.cells.last()].map(|c| c.map_or(0, |c| c.time()));
        let percent = rng.random_range(self.ranges[example.class].clone());
        (last - first).saturating_mul(percent) / 100
    }
}

fn first(mut cells: Vec<Cell>, length: Micros) -> Vec<Cell> {
    let end = cells.first().map_or(0, |cell| cell.time()).saturating_add(length);
    cells.truncate(cells.partition_point(|cell| cell.time() <= end));
    cells
}

fn early_length(rng: &mut ChaCha8Rng) -> Micros {
    let seconds = rng.random_range(EARLY_SECONDS.start.ln()..EARLY_SECONDS.end.ln()).exp();
    (seconds * SECOND as f64) as Micros
}

/// The whole percentages of duration between which a site's attribution, summed along time, climbs
/// from 0.3 to 0.6 of its peak. Never empty.
pub fn telling_range(attribution: &[f64]) -> Range<u64> {
    let running = attribution.iter().scan(0.0, |total, part| {
        *total += part;
        Some(*total)
    });
    let running: Vec<f64> = running.collect();
    let peak = running.iter().copied().fold(0.0, f64::max);
    let percent = |share: f64| match running.iter().position(|total| *total > share * peak) {
        Some(part) => (100 * part / running.len()) as u64,
        // Nothing spoke for the site, so every part counts alike.
        None => (100.0 * share).round() as u64,
    };
    let start = percent(0.3);
    start..percent(0.6).max(start + 1)
}

/// The load as a faster or slower circuit might have carried it: one change of speed for the whole
/// load, and another that is drawn afresh every second or so.
fn warp(cells: &[Cell], rng: &mut ChaCha8Rng) -> Vec<Cell> {
    let overall = rng.random_range(-WARP..WARP);
    let mut previous = cells.first().map_or(0, |cell| cell.time());
    let (mut warped, mut stretch, mut redraw_at) = (0.0, 1.0, 0);
    let warp_cell = |cell: &Cell| {
        if cell.time() >= redraw_at {
            stretch = (overall + rng.random_range(-WARP..WARP)).exp();
            redraw_at = cell.time() + SECOND;
        }
        warped += (cell.time() - previous) as f64 * stretch;
        previous = cell.time();
        Cell::new((warped as Micros).min(Micros::MAX / 2), cell.direction())
    };
    cells.iter().map(warp_cell).collect()
}

/// Early prefixes end in this span, evenly on a logarithmic scale.
const EARLY_SECONDS: Range<f64> = 1.5..20.0;
/// The natural logarithm of the largest factor by which each of the two changes stretches time.
const WARP: f64 = 0.3;

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::Direction;

    use super::*;

    #[test]
    fn a_range_spans_the_climb_of_the_attribution() {
        assert_eq!(telling_range(&[0.0, 2.0, 2.0, 1.0, 0.0, 2.0, 3.0, -5.0, 0.0, 0.0]), 20..50);
        assert_eq!(telling_range(&[9.0, 1.0]), 0..1);
        assert_eq!(telling_range(&[-1.0, 0.0]), 30..60);
    }

    fn lengths(early: bool, draw: Draw) -> Vec<usize> {
        let cells: Vec<_> = (0..=100).map(|i| Cell::new((7 + i) * SECOND, Direction::Up)).collect();
        let examples = [Example { cells: &cells, class: 1 }; 50];
        let prefixes = Prefixes { ranges: vec![0..1, 40..43], early, seed: 1 };
        prefixes.views(&examples, draw).map(|(cells, _)| cells.len()).collect()
    }

    #[test]
    fn the_published_recipe_keeps_each_load_and_two_guided_prefixes_for_good() {
        let fixed = lengths(false, Draw::Fixed);
        for views in fixed.chunks(VIEWS) {
            assert_eq!(views[0], 101);
            assert!(views[1..].iter().all(|length| (41..=43).contains(length)));
        }
        assert_eq!(lengths(false, Draw::Epoch(3)), fixed);
    }

    #[test]
    fn early_prefixes_are_short_and_new_in_each_epoch() {
        for views in lengths(true, Draw::Fixed).chunks(VIEWS) {
            assert!(matches!(views, [41..=43 | 101, 2..=20, 2..=20]), "{views:?}");
        }
        assert_eq!(lengths(true, Draw::Epoch(0)), lengths(true, Draw::Epoch(0)));
        assert_ne!(lengths(true, Draw::Epoch(0)), lengths(true, Draw::Epoch(1)));
    }
}
