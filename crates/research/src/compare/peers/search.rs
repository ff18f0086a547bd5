//! Searches for the settings that leak least within each budget. Every peer gets the same search.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

/// A number that the search varies, on a logarithmic scale.
#[derive(Clone, Copy, Serialize)]
pub struct Parameter {
    pub name: &'static str,
    least: f64,
    most: f64,
    first: f64,
    is_whole: bool,
}

/// A value for each parameter, with what came of them on the tuning sites.
#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    pub values: Vec<f64>,
    pub points: f64,
    pub accuracy: f64,
}

/// Either method gives `None` for settings under which a load fails.
pub trait Judge {
    /// The points.
    fn price(&self, values: &[f64]) -> Option<f64>;

    /// An attacker's accuracy.
    fn attack(&self, values: &[f64]) -> Option<f64>;
}

/// The budgets take turns. The first third of the turns start anywhere, and the rest from the best
/// trial within their budget. `budgets` rise.
pub fn search(
    parameters: &[Parameter],
    budgets: &[u32],
    turns: usize,
    seed: u64,
    judge: &impl Judge,
    mut on_turn: impl FnMut(),
) -> Vec<Trial> {
    let mut search = Search { parameters, judge, chance: ChaCha8Rng::seed_from_u64(seed) };
    let mut trials: Vec<Trial> = Vec::new();
    for (turn, &budget) in (0..turns).zip(budgets.iter().cycle()) {
        let parent = best_or_cheapest(&trials, budget).filter(|_| 3 * turn >= turns);
        let priced = match turn {
            0 => {
                let values = Vec::from_iter(parameters.iter().map(|parameter| parameter.first));
                judge.price(&values).map(|points| (values, points))
            }
            _ => search.propose(parent.map(|trial| &trial.values[..]), budget.into()),
        };
        let new = priced.filter(|(values, _)| trials.iter().all(|trial| trial.values != *values));
        trials.extend(new.and_then(|(values, points)| {
            judge.attack(&values).map(|accuracy| Trial { values, points, accuracy })
        }));
        on_turn();
    }
    trials
}

/// A peer that meets no budget still has its place in a plot.
pub fn best_or_cheapest(trials: &[Trial], budget: u32) -> Option<&Trial> {
    best(trials, budget).or_else(|| trials.iter().min_by(|a, b| a.points.total_cmp(&b.points)))
}

/// The least accuracy within the budget, and then the least cost.
fn best(trials: &[Trial], budget: u32) -> Option<&Trial> {
    let affordable = trials.iter().filter(|trial| trial.points <= budget.into());
    affordable.min_by(|a, b| a.accuracy.total_cmp(&b.accuracy).then(a.points.total_cmp(&b.points)))
}

struct Search<'a, J> {
    parameters: &'a [Parameter],
    judge: &'a J,
    chance: ChaCha8Rng,
}

impl<J: Judge> Search<'_, J> {
    /// Walks towards settings that use most of the budget, since a price is cheaper than an attack.
    fn propose(&mut self, parent: Option<&[f64]>, budget: f64) -> Option<(Vec<f64>, f64)> {
        let mut nearest: Option<(f64, (Vec<f64>, f64))> = None;
        for _ in 0..STEPS {
            let from = parent.or(nearest.as_ref().map(|(_, (values, _))| &values[..]));
            let values = self.draw(from);
            let Some(points) = self.judge.price(&values) else { continue };
            let miss = (points / budget - 1.0).max(LEAST_USE - points / budget);
            if miss <= 0.0 {
                return Some((values, points));
            }
            if nearest.as_ref().is_none_or(|(least, _)| miss < *least) {
                nearest = Some((miss, (values, points)));
            }
        }
        nearest.map(|(_, priced)| priced)
    }

    /// Changes about half of the values, or else draws them all afresh.
    fn draw(&mut self, from: Option<&[f64]>) -> Vec<f64> {
        let surely = self.chance.random_range(0..self.parameters.len());
        let value = |(index, parameter): (usize, &Parameter)| {
            let span = parameter.most / parameter.least;
            parameter.rounded(match from {
                None => parameter.least * span.powf(self.chance.random()),
                Some(from) if index != surely && self.chance.random_bool(0.6) => from[index],
                Some(from) => from[index] * span.powf(self.chance.random_range(-STRIDE..STRIDE)),
            })
        };
        self.parameters.iter().enumerate().map(value).collect()
    }
}

impl Parameter {
    pub const fn real(name: &'static str, least: f64, most: f64, first: f64) -> Self {
        Self { name, least, most, first, is_whole: false }
    }

    pub const fn whole(name: &'static str, least: f64, most: f64, first: f64) -> Self {
        Self { is_whole: true, ..Self::real(name, least, most, first) }
    }

    /// To three digits and within its range, so that a report states it exactly.
    fn rounded(self, value: f64) -> f64 {
        let value = format!("{value:.2e}").parse().unwrap_or(value);
        if self.is_whole { value.round() } else { value }.clamp(self.least, self.most)
    }
}

/// The most prices for one attack.
const STEPS: usize = 6;
/// The longest step, as a share of a parameter's range.
const STRIDE: f64 = 0.3;
/// Settings that cost less than this share of the budget are not yet what the walk seeks.
const LEAST_USE: f64 = 0.7;

#[cfg(test)]
mod tests {
    use super::*;

    /// Both parameters cost, and only the first hides anything.
    struct Wasteful;

    impl Judge for Wasteful {
        fn price(&self, values: &[f64]) -> Option<f64> {
            Some(values[0] + values[1]).filter(|points| *points < 900.0)
        }

        fn attack(&self, values: &[f64]) -> Option<f64> {
            Some(1.0 / values[0])
        }
    }

    #[test]
    fn the_search_spends_each_budget_on_what_hides() {
        let parameters =
            [Parameter::real("", 1.0, 1000.0, 5.0), Parameter::whole("", 1.0, 1000.0, 50.0)];
        for seed in 0..10 {
            let trials = search(&parameters, &[80, 320], 60, seed, &Wasteful, || {});
            assert_eq!(trials[0].values, [5.0, 50.0]);
            for budget in [80, 320] {
                let Trial { values, points, .. } = best(&trials, budget).unwrap();
                assert!(
                    *points <= budget.into() && values[0] > 0.7 * f64::from(budget),
                    "{values:?}"
                );
                assert_eq!(values[1].fract(), 0.0);
            }
            assert!(
                best(&trials, 1).is_none() && best_or_cheapest(&trials, 1).unwrap().points <= 55.0
            );
        }
    }
}
