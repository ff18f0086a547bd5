//! ECDIRE (Mori et al., 2017): the earliest time at which each set can be trusted.

use atamaraw_proto::shaper::Micros;

/// The first time at which each set reaches `alpha` times its accuracy on whole loads, which are
/// the last of the `times`. A set that is never recognised has none.
///
/// Takes each load's right set, and the set that is named for it at each time.
pub fn safe_times(
    loads: impl Iterator<Item = (usize, impl Iterator<Item = Option<usize>>)>,
    times: &[Micros],
    sets: usize,
    alpha: f64,
) -> Vec<Option<Micros>> {
    let mut hits = vec![vec![0u32; times.len()]; sets];
    for (right, named) in loads {
        for (hits, named) in hits[right].iter_mut().zip(named) {
            *hits += u32::from(named == Some(right));
        }
    }
    let safe_time = |hits: &Vec<u32>| {
        let (&whole, early) = hits.split_last().filter(|&(&whole, _)| whole > 0)?;
        // Without the margin, 9 of 10 would miss an α of 0.9 by a rounding error.
        let enough = alpha * f64::from(whole) - 1e-9;
        let index = early.iter().position(|&hits| hits > 0 && f64::from(hits) >= enough)?;
        Some(times[index])
    };
    hits.iter().map(safe_time).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_safe_time_is_measured_against_whole_loads_not_the_best_time() {
        // Each row is the set named for one load at 1, 2 and 3 s, then whole.
        let rows = [[1, 0, 0, 0], [1, 1, 0, 1], [0, 1, 1, 1], [0, 0, 1, 1], [2, 2, 0, 0]];
        let times = |is_familiar: bool, alpha| {
            let named = rows.map(|row| row.map(|set| is_familiar.then_some(set)).into_iter());
            safe_times([0, 0, 1, 1, 2].into_iter().zip(named), &[1, 2, 3, Micros::MAX], 3, alpha)
        };
        assert_eq!(times(true, 0.9), [Some(2), Some(3), None]);
        assert_eq!(times(true, 0.5), [Some(2), Some(2), None]);
        assert_eq!(times(false, 0.5), [None; 3]);
    }
}
