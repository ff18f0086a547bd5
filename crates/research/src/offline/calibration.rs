//! Safe times that ask for other pages to be turned away, with a least confidence for each set.
//!
//! One floor of confidence sets the price of a mistake. At that price each set takes its own time
//! and threshold. The floor is the lowest at which few enough loads are given a wrong set.

use super::settings::Trust;

/// What the classifier says of a load at one time.
#[derive(Clone, Copy, Debug)]
pub struct Answer {
    pub set: Option<usize>,
    pub confidence: f32,
}

/// One load, with an answer at each candidate time and then on all of it.
#[derive(Clone, Debug)]
pub struct Heard {
    /// `None` for an unmonitored page.
    pub right: Option<usize>,
    pub answers: Vec<Answer>,
}

/// When a set may be named: at one of the times, with at least this confidence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gate {
    pub column: usize,
    pub threshold: f32,
}

impl Heard {
    /// In time order, each set that passes its gate.
    pub fn named(&self, gates: &[Option<Gate>]) -> impl Iterator<Item = usize> {
        self.answers.iter().enumerate().filter_map(|(column, answer)| {
            let passes = |gate: Gate| gate.column == column && answer.confidence >= gate.threshold;
            answer.set.filter(|&set| gates[set].is_some_and(passes))
        })
    }

    /// Even after the right one, so that the limit holds whichever sets switch in the end.
    fn is_ever_wrong(&self, gates: &[Option<Gate>]) -> bool {
        self.named(gates).any(|set| Some(set) != self.right)
    }
}

/// Each set's gate, if it has one.
///
/// Gates fit the loads that they were chosen on, and a set has few. So the limit must also hold for
/// each fifth of the loads, under gates that were chosen without it.
pub fn calibrate(loads: &[Heard], sets: usize, trust: Trust) -> Vec<Option<Gate>> {
    let is_within_limit = |is_wrong: &dyn Fn(usize) -> bool| {
        [true, false].into_iter().all(|is_monitored| {
            let kind = (0..loads.len()).filter(|&load| loads[load].right.is_some() == is_monitored);
            let wrong = kind.clone().filter(|&load| is_wrong(load)).count();
            wrong as f64 <= trust.max_wrong * kind.count() as f64
        })
    };
    let at_floor = |floor: f32| {
        let fit = |left_out: Option<usize>| {
            let kept = (0..loads.len()).filter(|load| Some(load % FOLDS) != left_out);
            gates(kept.map(|load| &loads[load]), sets, floor, trust.alpha)
        };
        let (all, folds) = (fit(None), Vec::from_iter((0..FOLDS).map(|fold| fit(Some(fold)))));
        let holds = is_within_limit(&|load| loads[load].is_ever_wrong(&all))
            && is_within_limit(&|load| loads[load].is_ever_wrong(&folds[load % FOLDS]));
        holds.then_some(all)
    };
    let mut floors = (0..100u8).map(|percent| f32::from(percent) / 100.0);
    floors.find_map(at_floor).unwrap_or(vec![None; sets])
}

/// A set's safe time is the first at which its merit reaches `alpha` times its greatest.
fn gates<'a>(
    loads: impl Iterator<Item = &'a Heard>,
    sets: usize,
    floor: f32,
    alpha: f64,
) -> Vec<Option<Gate>> {
    let mut claims: Vec<Vec<Vec<Claim>>> = vec![Vec::new(); sets];
    for Heard { right, answers } in loads {
        // No client can wait for the whole load.
        for (column, &Answer { set, confidence }) in answers[..answers.len() - 1].iter().enumerate()
        {
            if let Some(set) = set.filter(|_| confidence >= floor) {
                claims[set].resize(answers.len(), Vec::new());
                claims[set][column].push(Claim { confidence, is_right: *right == Some(set) });
            }
        }
    }
    let gate = |columns: Vec<Vec<Claim>>| {
        let options =
            Vec::from_iter(columns.into_iter().map(|claims| best_threshold(claims, floor)));
        let greatest = options.iter().map(|&(merit, _)| merit).fold(0.0, f64::max);
        let is_safe = |&(merit, _): &(f64, f32)| merit > 0.0 && merit >= alpha * greatest - 1e-9;
        let column = options.iter().position(is_safe)?;
        Some(Gate { column, threshold: options[column].1 })
    };
    claims.into_iter().map(gate).collect()
}

/// A load for which one set is named at one time.
#[derive(Clone, Copy)]
struct Claim {
    confidence: f32,
    is_right: bool,
}

/// The greatest merit, and the lowest threshold that has it. Merit is right claims less wrong ones,
/// at the price that makes a claim of the floor's confidence worth nothing.
fn best_threshold(mut claims: Vec<Claim>, floor: f32) -> (f64, f32) {
    let price = f64::from(floor / (1.0 - floor));
    claims.sort_by(|a, b| b.confidence.total_cmp(&a.confidence));
    let (mut merit, mut best) = (0.0, (0.0, 1.0));
    for (index, claim) in claims.iter().enumerate() {
        merit += if claim.is_right { 1.0 } else { -price };
        let next = claims.get(index + 1).map(|next| next.confidence);
        if merit >= best.0 && next != Some(claim.confidence) {
            best = (
                merit,
                next.map_or(floor, |next| next.midpoint(claim.confidence).max(next.next_up())),
            );
        }
    }
    best
}

const FOLDS: usize = 5;

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::offline::settings::Rule;

    fn trust(max_wrong: f64) -> Trust {
        Trust { alpha: 0.9, rule: Rule::Calibrated, max_wrong }
    }

    fn heard(right: Option<usize>, answers: &[(usize, f32)]) -> Heard {
        let answer = |&(set, confidence)| Answer { set: Some(set), confidence };
        Heard { right, answers: answers.iter().map(answer).collect() }
    }

    #[test]
    fn a_set_that_claims_every_early_load_must_wait() {
        let load = |set| heard(Some(set), &[(0, 0.9), (set, 0.9), (set, 0.9)]);
        let loads = Vec::from_iter([0, 1, 1].repeat(10).into_iter().map(load));
        let columns = |limit| {
            Vec::from_iter(
                calibrate(&loads, 2, trust(limit)).iter().map(|gate| gate.unwrap().column),
            )
        };
        assert_eq!([columns(1.0), columns(0.1)], [[0, 1], [1, 1]]);
    }

    #[test]
    fn unmonitored_pages_raise_the_threshold_of_the_set_that_they_resemble() {
        let known =
            (0..20).map(|load| heard(Some(load % 2), &[(load % 2, [0.9, 0.3][load % 2]); 2]));
        let loads = Vec::from_iter(known.chain(vec![heard(None, &[(0, 0.5); 2]); 10]));
        let gates = calibrate(&loads, 2, trust(0.0));
        assert!(loads.iter().all(|load| load.named(&gates).next() == load.right), "{gates:?}");
    }

    #[test]
    fn the_limit_holds_on_loads_that_took_no_part() {
        let mut chance = ChaCha8Rng::seed_from_u64(1);
        let mut load = |number: usize| {
            let right = number % 39;
            let answers = (0..12).map(|_| {
                let confidence: f32 = chance.random();
                let is_right = chance.random::<f32>() < confidence;
                (if is_right { right } else { chance.random_range(0..39) }, confidence)
            });
            heard(Some(right), &Vec::from_iter(answers))
        };
        let (validation, later) =
            (Vec::from_iter((0..400).map(&mut load)), Vec::from_iter((0..4000).map(&mut load)));
        for limit in [0.05, 0.15] {
            let gates = calibrate(&validation, 39, trust(limit));
            let wrong =
                later.iter().filter(|load| load.is_ever_wrong(&gates)).count() as f64 / 4000.0;
            assert!((limit / 2.0..limit + 0.04).contains(&wrong), "{wrong} under {limit}");
        }
    }
}
