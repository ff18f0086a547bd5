//! Chooses which sets switch: those that save the most for what they leak.

use std::collections::HashMap;

use atamaraw_proto::shaper::{Micros, Switch};
use rayon::prelude::*;
use serde::Serialize;

use super::cast::first_best;
use super::grid::Cost;
use super::local_rates::Baseline;
use super::recognition::{Guess, Guesses};
use crate::evaluate::Table;
use crate::trace::corpus::Corpus;
use crate::trace::{Outcome, Part};

#[derive(Clone, Copy, Debug, Serialize)]
pub struct LeakLimits {
    /// The most that all switches together may add to plain Tamaraw's bound.
    pub max_leak: f64,
    /// The fewest points that a set must save for each 0.01 that it adds to the bound.
    pub min_gain: f64,
}

/// What each load would do under any choice of sets, with the classifier's real answers.
pub struct Prospects<'a> {
    corpus: &'a Corpus<'a>,
    baseline: &'a Baseline,
    loads: Vec<Prospect>,
}

struct Prospect {
    load: usize,
    /// In time order. The first that is on offer is taken; the last is not to switch.
    fates: Vec<Fate>,
}

struct Fate {
    outcome: Outcome,
    /// Equal for equal signatures, and quicker to compare.
    signature: usize,
}

impl<'a> Prospects<'a> {
    /// `switches` has an entry for each set.
    pub fn new(
        corpus: &'a Corpus<'a>,
        baseline: &'a Baseline,
        guesses: &[Guesses],
        switches: &[Option<Switch>],
        set_named: impl Fn(&Guess) -> Option<usize> + Sync,
    ) -> Self {
        let prospect = |load: usize, row: &[Guess], times: &[Micros]| {
            let trace = corpus.loads[load].trace;
            let named = row.iter().zip(times).filter_map(|(guess, &time)| {
                switches[set_named(guess)?].filter(|switch| switch.safe_time == time)
            });
            let switched = named.map(|switch| baseline.forcing(Some(switch))(trace));
            let outcomes = switched.filter(|outcome| outcome.switched_to.is_some());
            let outcomes = outcomes.chain([baseline.forcing(None)(trace)]);
            Prospect {
                load,
                fates: outcomes.map(|outcome| Fate { outcome, signature: 0 }).collect(),
            }
        };
        let mut loads = Vec::new();
        for Guesses { loads: numbers, times, rows } in guesses {
            loads.par_extend(
                numbers.par_iter().zip(rows).map(|(&load, row)| prospect(load, row, times)),
            );
        }
        let mut numbers = HashMap::new();
        for fate in loads.iter_mut().flat_map(|prospect| &mut prospect.fates) {
            let next = numbers.len();
            fate.signature = *numbers.entry(fate.outcome.signature.clone()).or_insert(next);
        }
        Self { corpus, baseline, loads }
    }

    /// Adds sets one by one, each time the one that saves the most for its leak.
    pub fn choose(&self, switches: &[Option<Switch>], limits: LeakLimits) -> Vec<bool> {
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
            let bargains = scores.iter().enumerate().filter_map(|(index, &(_, score))| {
                let (gain, leak) = (points - score.0, 100.0 * (score.1 - bound));
                let worthwhile = gain > 0.0 && gain >= limits.min_gain * leak;
                (worthwhile && score.1 <= max_bound).then_some((index, gain / leak.max(1e-3)))
            });
            let Some(best) = first_best(bargains) else { return chosen };
            chosen[scores[best].0] = true;
            (points, bound) = scores[best].1;
        }
    }

    /// Each load's number and outcome, if the `chosen` sets switch.
    pub fn outcomes(&self, chosen: &[bool]) -> impl Iterator<Item = (usize, &Outcome)> {
        self.fates(chosen).map(|(load, fate)| (load, &fate.outcome))
    }

    fn plain_bound(&self) -> f64 {
        let plain = self.baseline.plain();
        let observe = |prospect: &Prospect| {
            let trace = self.corpus.loads[prospect.load].trace;
            (plain.outcome(&trace.cells).signature, trace)
        };
        Table::learn(self.loads.par_iter().map(observe).collect::<Vec<_>>()).bound()
    }

    /// Points and bound. The two parts weigh equally in the points: training loads are many but
    /// flatter the classifier, and validation loads are fair but few.
    fn score(&self, chosen: &[bool]) -> (f64, f64) {
        let points = |part: Part| {
            let fates =
                self.outcomes(chosen).filter(|&(load, _)| self.corpus.loads[load].part == part);
            let (loads, costs): (Vec<_>, Vec<_>) =
                fates.map(|(load, outcome)| (load, Cost::from(outcome))).unzip();
            let undefended = Cost::undefended(&self.corpus.traces(&loads));
            costs.into_iter().sum::<Cost>().points(undefended, self.baseline.time_to)
        };
        let seen =
            self.fates(chosen).map(|(load, fate)| (fate.signature, self.corpus.loads[load].trace));
        ((points(Part::Training) + points(Part::Validation)) / 2.0, Table::learn(seen).bound())
    }

    fn fates(&self, chosen: &[bool]) -> impl Iterator<Item = (usize, &Fate)> {
        self.loads.iter().filter_map(|prospect| {
            let on_offer = |fate: &&Fate| fate.outcome.switched_to.is_none_or(|set| chosen[set]);
            Some((prospect.load, prospect.fates.iter().find(on_offer)?))
        })
    }
}
