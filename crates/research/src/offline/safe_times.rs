//! ECDIRE (Mori et al., 2017): the earliest time at which each set can be trusted.

use atamaraw_proto::shaper::Micros;

use super::recognition::Guesses;

/// The first time at which each set reaches `alpha` times its accuracy on whole loads, which are
/// the last of the guesses' times. A set that is never recognised has none.
pub fn safe_times(
    guesses: &Guesses,
    set_of_pattern: &[usize],
    pattern_of_load: &[usize],
    max_excess: f32,
    alpha: f64,
) -> Vec<Option<Micros>> {
    let sets = set_of_pattern.iter().max().map_or(0, |last| last + 1);
    let mut hits = vec![vec![0u32; guesses.times.len()]; sets];
    for (&load, row) in guesses.loads.iter().zip(&guesses.rows) {
        let right = set_of_pattern[pattern_of_load[load]];
        for (hits, guess) in hits[right].iter_mut().zip(row) {
            let named = guess.pattern_within(max_excess).map(|pattern| set_of_pattern[pattern]);
            *hits += u32::from(named == Some(right));
        }
    }
    let safe_time = |hits: &Vec<u32>| {
        let (&whole, early) = hits.split_last().filter(|&(&whole, _)| whole > 0)?;
        // Without the margin, 9 of 10 would miss an α of 0.9 by a rounding error.
        let enough = alpha * f64::from(whole) - 1e-9;
        let index = early.iter().position(|&hits| hits > 0 && f64::from(hits) >= enough)?;
        Some(guesses.times[index])
    };
    hits.iter().map(safe_time).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::offline::recognition::Guess;

    #[test]
    fn a_safe_time_is_measured_against_whole_loads_not_the_best_time() {
        // Each row is one load's guessed pattern at 1, 2 and 3 s, then whole.
        let rows = [[1, 0, 0, 0], [1, 1, 0, 1], [0, 1, 1, 1], [0, 0, 1, 1], [2, 2, 0, 0]];
        let guess = |pattern| Guess { site: 0, excess: 0.5, pattern };
        let guesses = Guesses {
            loads: (0..5).collect(),
            times: vec![1, 2, 3, Micros::MAX],
            rows: rows.iter().map(|row| row.map(guess).to_vec()).collect(),
        };
        let times =
            |excess, alpha| safe_times(&guesses, &[0, 1, 2], &[0, 0, 1, 1, 2], excess, alpha);
        assert_eq!(times(1.0, 0.9), [Some(2), Some(3), None]);
        assert_eq!(times(1.0, 0.5), [Some(2), Some(2), None]);
        assert_eq!(times(0.1, 0.5), [None; 3]);
    }
}
