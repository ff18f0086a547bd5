//! ECDIRE (Mori et al., 2017): the earliest time at which each set can be trusted.

use super::calibration::{Gate, Heard};

/// The first time at which each set reaches `alpha` times its accuracy on whole loads. A set that
/// is never recognised has none. Every guess counts, however unsure.
pub fn paper_gates(loads: &[Heard], sets: usize, alpha: f64) -> Vec<Option<Gate>> {
    let times = loads.first().map_or(0, |load| load.answers.len());
    let mut hits = vec![vec![0u32; times]; sets];
    for (right, answers) in loads.iter().filter_map(|load| Some((load.right?, &load.answers))) {
        for (hits, answer) in hits[right].iter_mut().zip(answers) {
            *hits += u32::from(answer.set == Some(right));
        }
    }
    let safe_time = |hits: &Vec<u32>| {
        let (&whole, early) = hits.split_last().filter(|&(&whole, _)| whole > 0)?;
        // Without the margin, 9 of 10 would miss an α of 0.9 by a rounding error.
        let enough = alpha * f64::from(whole) - 1e-9;
        let column = early.iter().position(|&hits| hits > 0 && f64::from(hits) >= enough)?;
        Some(Gate { column, threshold: 0.0 })
    };
    hits.iter().map(safe_time).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::offline::calibration::Answer;

    #[test]
    fn a_safe_time_is_measured_against_whole_loads_not_the_best_time() {
        // Each row is the set named for one load at 1, 2 and 3 s, then whole.
        let rows = [[1, 0, 0, 0], [1, 1, 0, 1], [0, 1, 1, 1], [0, 0, 1, 1], [2, 2, 0, 0]];
        let times = |is_familiar: bool, alpha| {
            let answer = |set| Answer { set: is_familiar.then_some(set), confidence: 0.0 };
            let heard = |(right, row): (usize, [usize; 4])| Heard {
                right: Some(right),
                answers: row.map(answer).into(),
            };
            let loads = Vec::from_iter([0, 0, 1, 1, 2].into_iter().zip(rows).map(heard));
            Vec::from_iter(
                paper_gates(&loads, 3, alpha).iter().map(|gate| gate.map(|it| it.column + 1)),
            )
        };
        assert_eq!(times(true, 0.9), [Some(2), Some(3), None]);
        assert_eq!(times(true, 0.5), [Some(2), Some(2), None]);
        assert_eq!(times(false, 0.5), [None; 3]);
    }
}
