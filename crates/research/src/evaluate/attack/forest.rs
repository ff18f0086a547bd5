//! The kFP attack (Hayes and Danezis, USENIX Security 2016).

use std::cmp::Reverse;

use atamaraw_profile::classify::Forest;
use atamaraw_profile::classify::kfp::{self, Features};
use atamaraw_proto::shaper::{Cell, Direction};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::score::World;
use crate::forest;

/// The features of a whole load, whose end is what a padded load gives away.
///
/// They read 5,000 cells, so a longer load is thinned evenly. Its first cell, each direction's
/// last, and the counts of cells stay exact.
pub fn features(cells: &[Cell]) -> Features {
    if cells.len() <= CELLS_READ {
        return kfp::features(cells);
    }
    let step = cells.len().div_ceil(CELLS_READ - 3);
    let up = cells.iter().filter(|cell| cell.direction() == Direction::Up).count();
    let down = cells.len() - up;
    let mut later = [up, down];
    let kept = cells.iter().enumerate().filter(|(index, cell)| {
        let later = &mut later[cell.direction() as usize];
        *later -= 1;
        *index == 0 || later.is_multiple_of(step)
    });
    let mut features = kfp::features(&kept.map(|(_, cell)| *cell).collect::<Vec<_>>());
    features[COUNTS_AT..][..3].copy_from_slice(&[down, up, cells.len()].map(|count| count as f32));
    features
}

/// The class of each query: by the trees' vote, or in an open world by its nearest rows.
pub fn guess(
    rows: &[Features],
    labels: &[usize],
    queries: &[Features],
    world: World,
    seed: u64,
) -> Vec<Option<usize>> {
    if world == World::Closed {
        return forest::guess(rows, labels, queries, TREES, seed).into_iter().map(Some).collect();
    }
    let classes = labels.iter().max().map_or(0, |last| last + 1);
    let forest = forest::train_parallel(rows, labels, classes, TREES, seed);
    let neighbours = Neighbours::new(&forest, rows, labels, seed);
    queries.par_iter().map(|query| neighbours.agreed_class(&forest.leaves(query))).collect()
}

/// Finds the rows that share the most leaves with a query.
struct Neighbours {
    /// For each tree, every leaf and row, sorted.
    trees: Vec<Vec<(u32, u32)>>,
    labels: Vec<usize>,
}

impl Neighbours {
    fn new(forest: &Forest, rows: &[Features], labels: &[usize], seed: u64) -> Self {
        // A defence makes many rows alike. In their own order, ties would all go to one site.
        let mut rows: Vec<_> = rows.iter().zip(labels).collect();
        rows.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let mut trees = Vec::new();
        for (row, (features, _)) in (0..).zip(&rows) {
            let leaves = forest.leaves(features);
            trees.resize_with(leaves.len(), || Vec::with_capacity(rows.len()));
            trees.iter_mut().zip(leaves).for_each(|(tree, leaf)| tree.push((leaf, row)));
        }
        trees.par_iter_mut().for_each(|tree| tree.sort_unstable());
        Self { trees, labels: rows.into_iter().map(|(_, label)| *label).collect() }
    }

    fn agreed_class(&self, leaves: &[u32]) -> Option<usize> {
        let mut shared = vec![0u32; self.labels.len()];
        for (tree, &leaf) in self.trees.iter().zip(leaves) {
            let rows = &tree[tree.partition_point(|entry| entry.0 < leaf)..];
            for &(_, row) in rows.iter().take_while(|entry| entry.0 == leaf) {
                shared[row as usize] += 1;
            }
        }
        let mut ranked: Vec<_> = shared.into_iter().map(Reverse).zip(0usize..).collect();
        let count = NEIGHBOURS.min(ranked.len());
        let (nearer, &mut (_, last), _) = ranked.select_nth_unstable(count - 1);
        let class = self.labels[last];
        nearer.iter().all(|&(_, row)| self.labels[row] == class).then_some(class)
    }
}

const TREES: usize = 500;
const NEIGHBOURS: usize = 3;
const CELLS_READ: usize = 5000;
/// Where the features hold the counts of cells downstream, upstream and in all.
const COUNTS_AT: usize = 24;

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::MILLISECOND;

    use super::*;

    #[test]
    fn the_features_hold_the_size_and_the_end_of_a_load_of_any_length() {
        for up in [100, 1250, 1251, 2498, 2499, 2500, 30_000] {
            let direction = |i| if i % 4 == 0 { Direction::Up } else { Direction::Down };
            let cells: Vec<_> =
                (0..4 * up).map(|i| Cell::new(i * 250 * MILLISECOND, direction(i))).collect();
            let (features, up) = (features(&cells), up as f32);
            assert_eq!(features[COUNTS_AT..][..3], [3.0 * up, up, 4.0 * up]);
            assert_eq!([features[15], features[19]], [up - 0.25, up - 1.0]);
        }
    }

    #[test]
    fn in_an_open_world_a_class_is_named_only_if_the_nearest_rows_agree() {
        // Rows of class 0 are their own. Thirty other classes all look alike.
        let labels: Vec<_> = (0..31).flat_map(|class| [class; 4]).collect();
        let row = |class: usize| [class.min(1) as f32; kfp::FEATURE_COUNT];
        let rows: Vec<_> = labels.iter().copied().map(row).collect();
        assert_eq!(guess(&rows, &labels, &[row(0), row(1)], World::Open, 0), [Some(0), None]);
    }
}
