//! Tunes plain Tamaraw, so that every other defence is compared with it at its best.
//!
//! Tuning has three steps, whatever scores a candidate. [`shortlist`] keeps the cheapest rate pairs.
//! Each is scored at several values of the paper's L. The [`Frontier`] of those scores then gives the
//! cheapest candidate within a bound. [`for_traces`] does all three for one bound.

use std::fmt;

use anyhow::{Context, Result};
use atamaraw_profile::build::Tamaraw;
use atamaraw_proto::plan::{Plan, Rates};
use rayon::prelude::*;

use super::grid::{Cost, TimeTo, pairs};
use super::replay::{Prepared, Replay};
use crate::evaluate::Table;
use crate::progress::Progress;
use crate::trace::{Timing, Trace};

/// The cheapest `tamaraw-OUT-IN-L` that meets `bound` on these traces, or else the nearest.
///
/// `price` turns the overheads in bandwidth and in time into one cost.
pub fn for_traces(
    traces: &[&Trace],
    timing: Timing,
    bound: f64,
    price: impl Fn([f64; 2]) -> f64,
) -> Result<Plain> {
    let replays: Vec<_> = traces.par_iter().map(|trace| Replay::new(trace, timing)).collect();
    let score = |plain: Plain, stride: usize| {
        let prepared = Prepared::new(plain.parameters())?;
        let sample = replays.par_iter().zip(traces).step_by(stride);
        let (outcomes, traces): (Vec<_>, Vec<&Trace>) =
            sample.map(|(replay, &trace)| (replay.outcome(&prepared), trace)).unzip();
        let cost: Cost = outcomes.iter().map(Cost::from).sum();
        let signatures = outcomes.iter().map(|outcome| &outcome.signature);
        Ok(Score {
            bound: Table::learn(signatures.zip(traces.iter().copied())).bound(),
            price: price(cost.overheads(Cost::undefended(&traces), TimeTo::LastReal)),
        })
    };
    // A thousand loads are enough to rank the pairs.
    let stride = traces.len().div_ceil(1000).max(1);
    let rough = |rates| Ok((rates, score(Plain::new(rates, 500), stride)?.price));
    let priced = pairs().into_iter().map(rough).collect::<Result<Vec<_>>>()?;
    let multiples = Vec::from_iter((25..=5000).step_by(25));
    let candidates = shortlist(priced, 16).into_iter().map(|rates| Plain::new(rates, 0));
    cheapest(&Vec::from_iter(candidates), &multiples, bound, |plain| score(plain, 1))
}

/// Gives each candidate the least of the rising `multiples` that meets `bound`, and picks the best.
fn cheapest(
    candidates: &[Plain],
    multiples: &[u32],
    bound: f64,
    score: impl Fn(Plain) -> Result<Score>,
) -> Result<Plain> {
    let progress = Progress::new("Plain Tamaraw at the same bound", candidates.len());
    let mut tried = Vec::new();
    for &candidate in candidates {
        progress.step();
        // The bound falls as L grows and the cost rises, so a bisection will do.
        let mut untried = multiples;
        while let Some(&multiple) = untried.get(untried.len() / 2) {
            let plain = Plain { multiple, ..candidate };
            let score = score(plain)?;
            tried.push((plain, score));
            let (smaller, larger) = untried.split_at(untried.len() / 2);
            untried = if score.bound > bound { &larger[1..] } else { smaller };
        }
    }
    let frontier = Frontier::new(tried);
    let best = frontier.within(bound).or(frontier.iter().next());
    let best = *best.context("there is no plain Tamaraw to try")?;
    progress.finish(best);
    Ok(best)
}

/// The `count` cheapest of these pairs, by rising price.
pub fn shortlist(priced: impl IntoIterator<Item = (Rates, f64)>, count: usize) -> Vec<Rates> {
    let mut priced = Vec::from_iter(priced);
    priced.sort_by(|a, b| a.1.total_cmp(&b.1));
    priced.into_iter().map(|(rates, _)| rates).take(count).collect()
}

/// One setting of plain Tamaraw. It prints as the name of its profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plain {
    pub rates: Rates,
    /// The paper's L.
    pub multiple: u32,
}

impl Plain {
    fn new(rates: Rates, multiple: u32) -> Self {
        Self { rates, multiple }
    }

    /// The plan that its name stands for.
    pub fn plan(self) -> Result<Plan> {
        Ok(self.parameters().plan()?)
    }

    fn parameters(self) -> Tamaraw {
        Tamaraw::plain(self.rates, self.multiple)
    }
}

impl fmt::Display for Plain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "tamaraw-{}-{}", self.rates, self.multiple)
    }
}

/// What a candidate leaks and what it costs.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    pub bound: f64,
    pub price: f64,
}

/// The candidates that no other beats in both bound and price, by rising bound and falling price.
pub struct Frontier<T>(Vec<(T, Score)>);

impl<T> Frontier<T> {
    pub fn new(mut scored: Vec<(T, Score)>) -> Self {
        scored.sort_by(|(_, a), (_, b)| {
            a.bound.total_cmp(&b.bound).then(a.price.total_cmp(&b.price))
        });
        scored.dedup_by(|(_, next), (_, kept)| next.price >= kept.price);
        Self(scored)
    }

    /// The cheapest candidate whose bound is at most `limit`.
    pub fn within(&self, limit: f64) -> Option<&T> {
        self.0.iter().rfind(|(_, score)| score.bound <= limit).map(|(candidate, _)| candidate)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(candidate, _)| candidate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bound falls with the time between stop points, and a fast pair costs more.
    fn tuned(bound: f64) -> String {
        let candidates = ["40-10", "40-20"].map(|rates| Plain::new(rates.parse().unwrap(), 0));
        let score = |plain: Plain| {
            let step = (plain.rates.down * u64::from(plain.multiple)) as f64 / 1e6;
            Ok(Score { bound: 1.0 / step, price: step + 1e4 / plain.rates.down as f64 })
        };
        cheapest(&candidates, &[100, 200, 300, 400, 500], bound, score).unwrap().to_string()
    }

    #[test]
    fn the_cheapest_candidate_within_the_bound_is_chosen() {
        assert_eq!(tuned(0.25), "tamaraw-40-20-200");
        // The slower pair would have to go on to 6 s.
        assert_eq!(tuned(0.2), "tamaraw-40-10-500");
    }

    #[test]
    fn the_nearest_is_chosen_if_none_meets_the_bound() {
        assert_eq!(tuned(0.01), "tamaraw-40-20-500");
    }

    #[test]
    fn a_setting_has_the_plan_of_the_profile_that_it_names() {
        let plain = Plain { rates: "8-2".parse().unwrap(), multiple: 700 };
        let named = atamaraw_profile::Profile::load(&plain.to_string(), 0).unwrap();
        assert_eq!(named.manifest.plan, plain.plan().unwrap());
    }
}
