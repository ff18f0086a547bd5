//! Chooses which sets switch: those that save the most for what they leak.

use std::collections::HashMap;

use atamaraw_proto::shaper::Switch;
use rayon::prelude::*;

use super::cast::first_best;
use super::grid::Cost;
use super::local_rates::Baseline;
use super::pipeline::SafeSets;
use super::recognition::Guesses;
use super::settings::Settings;
use crate::evaluate::Table;
use crate::trace::corpus::Corpus;
use crate::trace::{Outcome, Part};

/// What each load would do under any choice of sets, with the classifier's real answers.
pub struct Selection<'a> {
    corpus: &'a Corpus<'a>,
    baseline: &'a Baseline,
    loads: Vec<LoadOptions>,
}

struct LoadOptions {
    load: usize,
    /// In time order. The first that is on offer is taken; the last is not to switch.
    alternatives: Vec<Alternative>,
}

struct Alternative {
    outcome: Outcome,
    /// Equal for equal signatures, and quicker to compare.
    signature: usize,
}

impl<'a> Selection<'a> {
    /// `switches` has an entry for each set.
    pub fn new(
        corpus: &'a Corpus<'a>,
        baseline: &'a Baseline,
        guesses: &[&Guesses],
        switches: &[Option<Switch>],
        sets: &SafeSets,
    ) -> Self {
        let options = |guesses: &Guesses, row: usize| {
            let load = guesses.loads[row];
            let trace = corpus.loads[load].trace;
            let named =
                sets.named_in_time(guesses, row).into_iter().filter_map(|set| switches[set]);
            let switched = named.map(|switch| baseline.forcing(Some(switch))(trace));
            let outcomes = switched.filter(|outcome| outcome.switched_to.is_some());
            let outcomes = outcomes.chain([baseline.forcing(None)(trace)]);
            LoadOptions {
                load,
                alternatives: outcomes
                    .map(|outcome| Alternative { outcome, signature: 0 })
                    .collect(),
            }
        };
        let mut loads = Vec::new();
        for guesses in guesses {
            let rows = (0..guesses.loads.len()).into_par_iter();
            loads.par_extend(rows.map(|row| options(guesses, row)));
        }
        let mut numbers = HashMap::new();
        for alternative in loads.iter_mut().flat_map(|options| &mut options.alternatives) {
            let next = numbers.len();
            alternative.signature =
                *numbers.entry(alternative.outcome.signature.clone()).or_insert(next);
        }
        Self { corpus, baseline, loads }
    }

    /// Adds sets one by one, each time the one that saves the most for its leak.
    pub fn choose(&self, switches: &[Option<Switch>], limits: &Settings) -> Vec<bool> {
        let mut chosen = vec![false; switches.len()];
        let (mut points, mut bound) = self.score(&chosen);
        let max_bound = self.plain_bound() + limits.max_leak;
        loop {
            let with = |set: usize| {
                let mut chosen = chosen.clone();
                chosen[set] = true;
                (set, self.score(&chosen))
            };
            let open =
                (0..chosen.len()).into_par_iter().filter(|&s| !chosen[s] && switches[s].is_some());
            let scores: Vec<_> = open.map(with).collect();
            let worthwhile_sets = scores.iter().enumerate().filter_map(|(index, &(_, score))| {
                let (gain, leak) = (points - score.0, 100.0 * (score.1 - bound));
                let worthwhile = gain > 0.0 && gain >= limits.min_gain * leak;
                (worthwhile && score.1 <= max_bound).then_some((index, gain / leak.max(1e-3)))
            });
            let Some(best) = first_best(worthwhile_sets) else { return chosen };
            chosen[scores[best].0] = true;
            (points, bound) = scores[best].1;
        }
    }

    /// Each load's number and outcome, if the `chosen` sets switch.
    pub fn outcomes(&self, chosen: &[bool]) -> impl Iterator<Item = (usize, &Outcome)> {
        self.taken(chosen).map(|(load, alternative)| (load, &alternative.outcome))
    }

    fn plain_bound(&self) -> f64 {
        let plain = self.baseline.plain();
        let observe = |options: &LoadOptions| {
            let trace = self.corpus.loads[options.load].trace;
            (plain.outcome(&trace.cells).signature, trace)
        };
        Table::learn(self.loads.par_iter().map(observe).collect::<Vec<_>>()).bound()
    }

    /// Points and bound. The two parts weigh equally in the points: training loads are many but
    /// flatter the classifier, and validation loads are fair but few.
    fn score(&self, chosen: &[bool]) -> (f64, f64) {
        let points = |part: Part| {
            let outcomes =
                self.outcomes(chosen).filter(|&(load, _)| self.corpus.loads[load].part == part);
            let (loads, costs): (Vec<_>, Vec<_>) =
                outcomes.map(|(load, outcome)| (load, Cost::from(outcome))).unzip();
            let undefended = Cost::undefended(&self.corpus.traces(&loads));
            costs.into_iter().sum::<Cost>().points(undefended, self.baseline.time_to)
        };
        let seen = self
            .taken(chosen)
            .map(|(load, alternative)| (alternative.signature, self.corpus.loads[load].trace));
        ((points(Part::Training) + points(Part::Validation)) / 2.0, Table::learn(seen).bound())
    }

    fn taken(&self, chosen: &[bool]) -> impl Iterator<Item = (usize, &Alternative)> {
        self.loads.iter().filter_map(|options| {
            let on_offer = |alternative: &&Alternative| {
                alternative.outcome.switched_to.is_none_or(|set| chosen[set])
            };
            Some((options.load, options.alternatives.iter().find(on_offer)?))
        })
    }
}
