//! Figures with 95% intervals that assume no distribution.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

/// An end is `None` if the sample is too small to give it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Figure {
    pub value: f64,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

/// The middle and the slow end of a sample.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Spread {
    pub median: Figure,
    pub p95: Figure,
}

impl Figure {
    /// The value with its interval in brackets, each number as `number` writes it.
    pub fn show(self, number: impl Fn(f64) -> String) -> String {
        let end = |end: Option<f64>| end.map_or_else(|| "?".to_owned(), &number);
        format!("{} ({} to {})", number(self.value), end(self.low), end(self.high))
    }
}

impl Spread {
    /// `None` for an empty sample.
    pub fn of(sample: impl IntoIterator<Item = f64>) -> Option<Self> {
        let sorted = sorted(sample);
        (!sorted.is_empty())
            .then(|| Self { median: quantile(&sorted, 0.5), p95: quantile(&sorted, 0.95) })
    }
}

/// The sum of the pairs' first values over the sum of their second, less 1. The interval comes
/// from resampling the pairs.
pub fn overhead(pairs: &[(f64, f64)]) -> Option<Figure> {
    resampled(pairs, |pairs| {
        let add = |sum: (f64, f64), pair: &(f64, f64)| (sum.0 + pair.0, sum.1 + pair.1);
        let (with, without) = pairs.iter().fold((0.0, 0.0), add);
        with / without - 1.0
    })
}

/// A statistic of a sample, with the interval that resampling gives. `None` unless it is finite.
pub fn resampled<T: Copy>(sample: &[T], statistic: impl Fn(&[T]) -> f64) -> Option<Figure> {
    let value = Some(statistic(sample)).filter(|value| value.is_finite())?;
    if sample.len() < FEWEST_TO_RESAMPLE {
        return Some(Figure { value, low: None, high: None });
    }
    let mut chance = ChaCha8Rng::seed_from_u64(0);
    let mut draw = |_| sample[chance.random_range(0..sample.len())];
    let resample = |_| statistic(&Vec::from_iter((0..sample.len()).map(&mut draw)));
    let values = sorted((0..RESAMPLES).map(resample));
    let [low, high] = [TAIL, 1.0 - TAIL].map(|share| Some(interpolate(&values, share)));
    Some(Figure { value, low, high })
}

pub fn sorted(sample: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut sample = Vec::from_iter(sample);
    sample.sort_by(f64::total_cmp);
    sample
}

/// The number of values below a quantile is binomial, which gives the ranks that enclose it.
fn quantile(sorted: &[f64], share: f64) -> Figure {
    let n = sorted.len();
    let low = unlikely_counts(n, share).checked_sub(1).map(|rank| sorted[rank]);
    let high = sorted.get(n - unlikely_counts(n, 1.0 - share)).copied();
    Figure { value: interpolate(sorted, share), low, high }
}

/// How many of the smallest counts of successes in `n` tries together are as rare as a tail.
fn unlikely_counts(n: usize, chance: f64) -> usize {
    // In logarithms, since the first terms of a large sample underflow.
    let (mut log_term, mut total) = (n as f64 * (1.0 - chance).ln(), 0.0);
    let is_unlikely = |&count: &usize| {
        total += log_term.exp();
        log_term += ((n - count) as f64 / (count + 1) as f64 * chance / (1.0 - chance)).ln();
        total <= TAIL
    };
    (0..n).take_while(is_unlikely).count()
}

fn interpolate(sorted: &[f64], share: f64) -> f64 {
    let rank = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

const TAIL: f64 = 0.025;
const RESAMPLES: usize = 2000;
/// Fewer pairs give an interval that is far too narrow.
const FEWEST_TO_RESAMPLE: usize = 10;

#[cfg(test)]
mod tests {
    use super::*;

    fn ranks(n: u32) -> Spread {
        Spread::of((1..=n).rev().map(f64::from)).unwrap()
    }

    #[test]
    fn the_intervals_have_the_ranks_of_the_binomial_tables() {
        assert_eq!(ranks(100).median, Figure { value: 50.5, low: Some(40.0), high: Some(61.0) });
        assert_eq!((ranks(100).p95.low, ranks(100).p95.high), (Some(90.0), Some(100.0)));
        assert_eq!((ranks(6).median.low, ranks(6).median.high), (Some(1.0), Some(6.0)));
        assert_eq!(ranks(10_000).median.low, Some(4902.0));
    }

    #[test]
    fn a_small_sample_leaves_an_interval_open() {
        assert_eq!(ranks(1).median, Figure { value: 1.0, low: None, high: None });
        assert_eq!((ranks(5).median.low, ranks(5).median.high), (None, None));
        assert_eq!((ranks(71).p95.high, ranks(72).p95.high), (None, Some(72.0)));
        assert!(Spread::of([]).is_none() && overhead(&[]).is_none());
    }

    #[test]
    fn an_overhead_is_a_ratio_of_sums() {
        let figure = overhead(&[(3.0, 1.0), (9.0, 7.0)].repeat(10)).unwrap();
        assert_eq!(figure.value, 0.5);
        // 6 and 14 of 20 draws are where the binomial's tails begin.
        assert!((0.36..0.41).contains(&figure.low.unwrap()), "{figure:?}");
        assert!((0.64..0.81).contains(&figure.high.unwrap()), "{figure:?}");
    }
}
