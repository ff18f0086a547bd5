//! The baseline of a budget plan: plain Tamaraw, tuned to the same bound under the same timing.

use std::sync::Arc;

use atamaraw_proto::shaper::{Plan, Rates};
use rayon::prelude::*;

use super::Settings;
use crate::evaluate::Table;
use crate::offline::grid::{self, Cost, TimeTo};
use crate::offline::replay::Replay;
use crate::progress::Progress;
use crate::trace::{Timing, Trace};

/// The cheapest rates and L that meet the bound, or else those that come nearest to it.
pub fn best_tamaraw(traces: &[&Trace], settings: &Settings, timing: Timing) -> (Rates, u32) {
    let replays: Vec<_> = traces.par_iter().map(|trace| Replay::new(trace, timing)).collect();
    let undefended = Cost::undefended(traces);
    let score = |rates, multiple, stride| {
        let plan = Arc::new(Plan::tamaraw(rates, multiple));
        let sample = replays.par_iter().zip(traces).step_by(stride);
        let seen: Vec<_> =
            sample.map(|(replay, &trace)| (replay.outcome(&plan, 0), trace)).collect();
        let cost: Cost = seen.iter().map(|(outcome, _)| Cost::from(outcome)).sum();
        let bound =
            Table::learn(seen.iter().map(|(outcome, trace)| (&outcome.signature, *trace))).bound();
        (settings.price(cost.overheads(undefended, TimeTo::LastReal)), bound)
    };
    let progress = Progress::new("Plain Tamaraw at the same bound", SHORTLIST);
    let stride = traces.len().div_ceil(1000);
    let mut pairs: Vec<_> =
        grid::pairs().into_iter().map(|r| (score(r, 500, stride).0, r)).collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));

    let tune = |&(_, rates): &(f64, Rates)| {
        progress.step();
        // The bound falls as L grows, and the cost rises.
        let steps = Vec::from_iter(1..=200);
        let too_small =
            steps.partition_point(|step| score(rates, step * L_STEP, 1).1 > settings.bound);
        let multiple = steps[too_small.min(steps.len() - 1)] * L_STEP;
        let (price, bound) = score(rates, multiple, 1);
        ([bound.max(settings.bound), price], (rates, multiple))
    };
    let tuned = pairs.iter().take(SHORTLIST).map(tune);
    let best = tuned.reduce(|best, next| if next.0 < best.0 { next } else { best });
    let (rates, multiple) = best.map_or((pairs[0].1, L_STEP), |(_, choice)| choice);
    progress.finish(format_args!("tamaraw-{rates}-{multiple}"));
    (rates, multiple)
}

/// Rate pairs for which L is tuned.
const SHORTLIST: usize = 16;
const L_STEP: u32 = 25;
