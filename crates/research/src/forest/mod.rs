//! Trains random forests over kFP features, with scikit-learn's defaults.

mod grow;

use std::cmp::Reverse;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use atamaraw_profile::classify::kfp::Features;
use atamaraw_profile::classify::{DecisionNode, DecisionTree, Forest};
use rayon::prelude::*;

use self::grow::{Columns, Grower};

/// Trains on the calling thread. Rows of one class give a single leaf, and no rows give class 0.
///
/// # Panics
/// Unless every row has one label, below `classes`.
pub fn train(
    rows: &[Features],
    labels: &[usize],
    classes: usize,
    trees: usize,
    seed: u64,
) -> Forest {
    assemble(rows, labels, classes, |columns| {
        let mut grower = Grower::new(columns);
        (0..trees.max(1)).map(|tree| grower.grow(seed, tree)).collect()
    })
}

/// The same forest as [`train`], grown on every core.
pub fn train_parallel(
    rows: &[Features],
    labels: &[usize],
    classes: usize,
    trees: usize,
    seed: u64,
) -> Forest {
    assemble(rows, labels, classes, |columns| {
        let trees = (0..trees.max(1)).into_par_iter();
        trees.map_init(|| Grower::new(columns), |grower, tree| grower.grow(seed, tree)).collect()
    })
}

/// The class that such a forest gives each query, on every core. It keeps no tree, and grows only
/// the branches that a query takes.
///
/// # Panics
/// Unless there are rows, each with one label.
pub fn guess(
    rows: &[Features],
    labels: &[usize],
    queries: &[Features],
    trees: usize,
    seed: u64,
) -> Vec<usize> {
    assert!(!rows.is_empty() && rows.len() == labels.len());
    let classes = labels.iter().max().map_or(0, |last| last + 1);
    let columns = Columns::new(rows, labels, classes);
    // Whole numbers add up alike in any order.
    let votes = Vec::from_iter((0..queries.len() * classes).map(|_| AtomicU32::new(0)));
    let whole = f64::from(u32::MAX) / (trees + 1) as f64;
    let count = |query: usize, class: usize, share: f64| {
        votes[query * classes + class].fetch_add((share * whole) as u32, Relaxed);
    };
    let vote = |grower: &mut Grower, tree| grower.vote(seed, tree, queries, count);
    (0..trees).into_par_iter().for_each_init(|| Grower::new(&columns), vote);
    let winner =
        |votes: &[AtomicU32]| (0..classes).min_by_key(|&class| Reverse(votes[class].load(Relaxed)));
    votes.chunks(classes).filter_map(winner).collect()
}

fn assemble(
    rows: &[Features],
    labels: &[usize],
    classes: usize,
    grow: impl FnOnce(&Columns) -> Vec<DecisionTree>,
) -> Forest {
    assert!(rows.len() == labels.len() && labels.iter().all(|label| *label < classes));
    let first = labels.first().copied().unwrap_or(0);
    let trees = if labels.iter().all(|label| *label == first) {
        vec![DecisionTree {
            nodes: vec![DecisionNode::Pure { class: first as u32 }],
            mixtures: Vec::new(),
        }]
    } else {
        grow(&Columns::new(rows, labels, classes))
    };
    Forest::new(classes.max(1), trees)
}

#[cfg(test)]
mod tests {
    use std::array;

    use atamaraw_profile::classify::kfp::FEATURE_COUNT;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Noise, except that every fifth feature leans towards the class.
    fn sample(count: usize, classes: usize) -> (Vec<Features>, Vec<usize>) {
        let mut rng = ChaCha8Rng::seed_from_u64(count as u64);
        let labels: Vec<_> = (0..count).map(|row| row % classes).collect();
        let lean = |feature: usize, class: usize| if feature.is_multiple_of(5) { class } else { 0 };
        let row = |class: &usize| array::from_fn(|i| lean(i, *class) as f32 + rng.random::<f32>());
        (labels.iter().map(row).collect(), labels)
    }

    #[test]
    fn a_forest_learns_and_is_the_same_on_any_number_of_threads() {
        let (rows, labels) = sample(1200, 6);
        let forest = train(&rows, &labels, 6, 20, 1);
        forest.validate().unwrap();
        assert_eq!(forest, train_parallel(&rows, &labels, 6, 20, 1));
        assert_ne!(forest, train(&rows, &labels, 6, 20, 2));
        let (unseen, labels) = sample(60, 6);
        assert_eq!(unseen.iter().map(|row| forest.predict(row)).collect::<Vec<_>>(), labels);
        assert_eq!(forest.leaves(&unseen[0]).len(), 20);
    }

    #[test]
    fn guesses_are_the_forests_when_the_queries_reach_every_branch() {
        let (mut rows, _) = sample(300, 1);
        rows[..40].fill([0.0; FEATURE_COUNT]);
        let labels = Vec::from_iter((0..300).map(|row| row * row % 7));
        let queries = [&rows[..], &sample(100, 1).0].concat();
        let forest = train(&rows, &labels, 7, 9, 1);
        let expected = Vec::from_iter(queries.iter().map(|query| forest.predict(query)));
        assert_eq!(guess(&rows, &labels, &queries, 9, 1), expected);
    }

    #[test]
    fn a_threshold_lies_midway_and_parts_even_neighbouring_floats() {
        let at = |value| array::from_fn(|i| if i == 170 { value } else { 0.0 });
        let close = 1f32.next_up();
        for [low, last_low, high] in [[1.0, 2.0, 3.0], [close, close, close.next_up()]] {
            let forest = train(&[at(low), at(high)].repeat(20), &[0, 1].repeat(20), 2, 9, 0);
            assert_eq!(forest.shares(&at(last_low)), [1.0, 0.0]);
            assert_eq!(forest.shares(&at(last_low.next_up())), [0.0, 1.0]);
        }
    }

    #[test]
    fn identical_rows_share_a_leaf_by_their_frequency() {
        let rows = [[0.0; FEATURE_COUNT]; 40];
        let forest = train(&rows, &[2, 2, 0, 2].repeat(10), 3, 300, 0);
        let shares = forest.shares(&rows[0]);
        assert!((shares[0] - 0.25).abs() < 0.02 && (shares[2] - 0.75).abs() < 0.02, "{shares:?}");
    }

    #[test]
    fn a_forest_of_one_class_takes_a_few_bytes() {
        let (rows, _) = sample(64, 1);
        let forest = train(&rows, &[3; 64], 6, 100, 0);
        assert_eq!(forest.predict(&rows[0]), 3);
        assert!(postcard::to_stdvec(&forest).unwrap().len() <= 8);
        train(&[], &[], 0, 100, 0).validate().unwrap();
    }

    #[test]
    fn a_stored_forest_comes_back_whole() {
        let (mut rows, labels) = sample(400, 200);
        rows[..9].fill([0.0; FEATURE_COUNT]);
        let forest = train(&rows, &labels, 200, 3, 0);
        let stored = postcard::to_stdvec(&forest).unwrap();
        assert!(postcard::from_bytes::<Forest>(&stored).unwrap() == forest);
    }

    #[test]
    fn a_damaged_forest_is_refused_or_still_answers() {
        let (mut rows, labels) = sample(30, 3);
        rows[..9].fill([0.0; FEATURE_COUNT]);
        let whole = postcard::to_stdvec(&train(&rows, &labels, 3, 3, 0)).unwrap();
        for (at, byte) in (0..whole.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut bytes = whole.clone();
            bytes[at] = byte;
            if let Ok(forest) = postcard::from_bytes::<Forest>(&bytes)
                && forest.validate().is_ok()
            {
                assert!(rows.iter().all(|row| forest.predict(row) < forest.classes()));
            }
        }
    }
}
