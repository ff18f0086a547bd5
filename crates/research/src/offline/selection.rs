//! Chooses which sets switch: those that save the most for what they leak.

use std::hash::{DefaultHasher, Hash, Hasher};

use rayon::prelude::*;

use super::cast::first_best;
use super::grid::{Cost, TimeTo};
use super::recognition::Guesses;
use super::safe_sets::SafeSets;
use super::settings::Settings;
use crate::evaluate::Table;
use crate::trace::corpus::Corpus;
use crate::trace::{Outcome, Part, Trace};

/// What each load would do under any choice of sets, with the classifier's real answers.
pub struct Selection<'a> {
    corpus: &'a Corpus<'a>,
    loads: Vec<LoadOptions>,
}

struct LoadOptions {
    load: usize,
    /// In time order. The first that is on offer is taken; the last is not to switch.
    alternatives: Vec<Alternative>,
}

struct Alternative {
    set: Option<usize>,
    cost: Cost,
    /// A digest, as a signature in records can take 100 kB.
    signature: u64,
}

impl<'a> Selection<'a> {
    /// `offered` says of each set whether it could switch. `force` defends a load with a classifier
    /// that names only the given set.
    pub fn new(
        corpus: &'a Corpus<'a>,
        guesses: &[&Guesses],
        offered: &[bool],
        sets: &SafeSets,
        force: impl Fn(&Trace, Option<usize>) -> Outcome + Sync,
    ) -> Self {
        let options = |guesses: &Guesses, row: usize| {
            let load = guesses.loads[row];
            let alternative = |set| {
                let (outcome, mut digest) =
                    (force(corpus.loads[load].trace, set), DefaultHasher::new());
                outcome.signature.hash(&mut digest);
                Alternative {
                    set: outcome.switched_to,
                    cost: Cost::from(&outcome),
                    signature: digest.finish(),
                }
            };
            let named = sets.named_in_time(guesses, row).into_iter().filter(|&set| offered[set]);
            let switched = named.map(|set| alternative(Some(set))).filter(|it| it.set.is_some());
            LoadOptions { load, alternatives: switched.chain([alternative(None)]).collect() }
        };
        let mut loads = Vec::new();
        for guesses in guesses {
            let rows = (0..guesses.loads.len()).into_par_iter();
            loads.par_extend(rows.map(|row| options(guesses, row)));
        }
        Self { corpus, loads }
    }

    /// Adds sets one by one, each time the one that saves the most for its leak. The leak counts
    /// from `plain_bound`, or else from the bound without any switch.
    pub fn choose(
        &self,
        offered: &[bool],
        limits: &Settings,
        plain_bound: Option<f64>,
    ) -> Vec<bool> {
        let mut chosen = vec![false; offered.len()];
        let (mut points, mut bound) = self.score(&chosen);
        let max_bound = plain_bound.unwrap_or(bound) + limits.max_leak;
        loop {
            let with = |set: usize| {
                let mut chosen = chosen.clone();
                chosen[set] = true;
                (set, self.score(&chosen))
            };
            let open = (0..chosen.len()).into_par_iter().filter(|&s| !chosen[s] && offered[s]);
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

    /// Each load's number and the set that it takes, if the `chosen` sets switch.
    pub fn sets_taken(&self, chosen: &[bool]) -> Vec<(usize, Option<usize>)> {
        self.taken(chosen).map(|(load, alternative)| (load, alternative.set)).collect()
    }

    /// Points and bound. The two parts weigh equally in the points: training loads are many but
    /// flatter the classifier, and validation loads are fair but few.
    fn score(&self, chosen: &[bool]) -> (f64, f64) {
        let points = |part: Part| {
            let outcomes =
                self.taken(chosen).filter(|&(load, _)| self.corpus.loads[load].part == part);
            let (loads, costs): (Vec<_>, Vec<_>) =
                outcomes.map(|(load, alternative)| (load, alternative.cost)).unzip();
            let undefended = Cost::undefended(&self.corpus.traces(&loads));
            costs.into_iter().sum::<Cost>().points(undefended, TimeTo::LastReal)
        };
        let seen = self
            .taken(chosen)
            .map(|(load, alternative)| (alternative.signature, self.corpus.loads[load].trace));
        ((points(Part::Training) + points(Part::Validation)) / 2.0, Table::learn(seen).bound())
    }

    fn taken(&self, chosen: &[bool]) -> impl Iterator<Item = (usize, &Alternative)> {
        self.loads.iter().filter_map(|options| {
            let on_offer =
                |alternative: &&Alternative| alternative.set.is_none_or(|set| chosen[set]);
            Some((options.load, options.alternatives.iter().find(on_offer)?))
        })
    }
}
