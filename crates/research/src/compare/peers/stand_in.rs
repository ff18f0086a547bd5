//! The attacker that tuning works against, since the real ones are too slow to train for each trial.
//!
//! It is the better of two small forests. One has kFP's features. The other has what RF and DF
//! read: counts in spans of time, and directions in spans of the order.

use atamaraw_profile::classify::kfp::{FEATURE_COUNT, Features};
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND};

use crate::evaluate::attack::kfp_features;
use crate::forest;

/// One load, for each of the forests.
pub fn describe(cells: &[Cell]) -> [Features; 2] {
    [kfp_features(cells), counts(cells)]
}

/// The loads are in order of site, with as many of each. Each is scored once, by a forest that has
/// not seen it.
pub fn accuracy(loads: &[[Features; 2]], loads_of_each: usize, seed: u64) -> f64 {
    let (site, fold) = (|load| load / loads_of_each, |load| load % loads_of_each % FOLDS);
    let hits = |kind: usize, scored: usize| {
        let (unseen, known): (Vec<_>, Vec<_>) = (0..loads.len()).partition(|&n| fold(n) == scored);
        let (rows, labels): (Vec<_>, Vec<_>) =
            known.iter().map(|&n| (loads[n][kind], site(n))).unzip();
        let queries = Vec::from_iter(unseen.iter().map(|&n| loads[n][kind]));
        let guesses = forest::guess(&rows, &labels, &queries, TREES, seed);
        unseen.iter().zip(guesses).filter(|&(&n, guess)| guess == site(n)).count()
    };
    let [one, other] = [0, 1]
        .map(|kind| (0..FOLDS.min(loads_of_each)).map(|fold| hits(kind, fold)).sum::<usize>());
    one.max(other) as f64 / loads.len() as f64
}

fn counts(cells: &[Cell]) -> Features {
    let mut upstream_before = vec![0];
    upstream_before.extend(cells.iter().scan(0, |count, cell| {
        *count += usize::from(cell.direction() == Direction::Up);
        Some(*count)
    }));
    let widening = |first: f64, spans| (0..spans).map(move |span| first * GROWTH.powi(span));
    let by_time = widening((200 * MILLISECOND) as f64, 57)
        .map(|end| cells.partition_point(|cell| (cell.time() as f64) < end));
    let by_order = widening(70.0, 58).map(|end| cells.len().min(end as usize));
    let within = |from: &mut usize, to: usize| {
        let from = std::mem::replace(from, to);
        let up = upstream_before[to] - upstream_before[from];
        Some([up, to - from - up])
    };
    let up = upstream_before[cells.len()];
    let mut values = (by_time.scan(0, within).flatten())
        .chain(by_order.scan(0, within).map(|[up, _]| up))
        .chain([up, cells.len() - up, cells.len()]);
    [(); FEATURE_COUNT].map(|()| values.next().unwrap_or(0) as f32)
}

const FOLDS: usize = 5;
const TREES: usize = 60;
/// From one span's end to the next, so that the last are at 190 s and 70,000 frames.
const GROWTH: f64 = 1.13;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::synthetic::load;

    #[test]
    fn it_names_sites_that_differ_and_no_others() {
        let score = |site: fn(u64) -> u64| {
            let loads = (0..50).map(|n| describe(&load(site(n / 10), n, 0).cells));
            accuracy(&Vec::from_iter(loads), 10, 0)
        };
        let (distinct, alike) = (score(|site| site), score(|_| 0));
        assert!(distinct > 0.8 && alike < 0.4, "{distinct} {alike}");
    }
}
