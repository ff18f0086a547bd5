//! Scores plans on the fast model, redoing only the loads that a change can reach.

use std::hash::{DefaultHasher, Hash, Hasher};

use anyhow::{Context, Result};
use atamaraw_proto::shaper::{Arrivals, Direction, FastReplay, MILLISECOND, Micros, Plan, SECOND};
use rayon::prelude::*;

use crate::evaluate::Tally;
use crate::offline::grid::{Cost, TimeTo};
use crate::trace::Part;
use crate::trace::corpus::Corpus;

/// The loads on which a search scores its plans.
pub struct Scorer {
    loads: Vec<Load>,
    round_trip: Micros,
}

struct Load {
    arrivals: Arrivals,
    undefended: Cost,
    site: u32,
    is_training: bool,
}

/// What one plan does to one load.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadResult {
    pub tracks_used: u128,
    pub resumed: bool,
    signature: u64,
    cost: Cost,
    delay: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// Bandwidth and time, on the training part.
    pub overheads: [f64; 2],
    pub bound: f64,
    /// Of a table learned on the training part, on the validation part.
    pub table_accuracy: f64,
    pub mean_delay: f64,
    /// The share of loads that stop and then resume.
    pub resumed: f64,
}

impl Scorer {
    pub fn new(corpus: &Corpus, loads: &[usize], round_trip: Micros) -> Result<Self> {
        let prepare = |&load: &usize| {
            let load = &corpus.loads[load];
            Ok(Load {
                arrivals: Arrivals::new(&load.trace.cells).with_context(|| {
                    format!("{:?} lasts over an hour, too long for a page load", load.trace.name)
                })?,
                undefended: Cost::undefended(&[load.trace]),
                site: load.site as u32,
                is_training: load.part == Part::Training,
            })
        };
        let loads: Vec<Result<Load>> = loads.par_iter().map(prepare).collect();
        Ok(Self { loads: loads.into_iter().collect::<Result<_>>()?, round_trip })
    }

    /// The bound of a plan with one signature.
    pub fn least_bound(&self) -> f64 {
        self.score(&vec![LoadResult::default(); self.loads.len()]).bound
    }

    /// The mean length of a load.
    pub fn duration(&self) -> Micros {
        self.loads.iter().map(|load| load.undefended.last_real).sum::<Micros>()
            / self.loads.len() as u64
    }

    pub fn longest(&self) -> Micros {
        self.loads.iter().map(|load| load.undefended.last_real).max().unwrap_or(0)
    }

    pub fn results(&self, plan: &Plan) -> Vec<LoadResult> {
        let mut results = vec![LoadResult::default(); self.loads.len()];
        self.revise(plan, &mut results, |_, _| true);
        results
    }

    /// Replays the loads that `is_stale` picks by number and old result.
    pub fn revise(
        &self,
        plan: &Plan,
        results: &mut [LoadResult],
        is_stale: impl Fn(usize, &LoadResult) -> bool + Sync,
    ) {
        let pairs = results.par_iter_mut().zip(&self.loads).enumerate().with_min_len(128);
        pairs.filter(|(number, (result, _))| is_stale(*number, result)).for_each(
            |(number, (result, load))| {
                *result = self.result(plan, load, number);
            },
        );
    }

    pub fn score(&self, results: &[LoadResult]) -> Score {
        self.score_sample(results, 1)
    }

    /// The score on every `stride`-th load.
    pub fn score_sample(&self, results: &[LoadResult], stride: usize) -> Score {
        let sample = || self.loads.iter().zip(results).step_by(stride);
        let training = || sample().filter(|(load, _)| load.is_training);
        let undefended: Cost = training().map(|(load, _)| load.undefended).sum();
        let cells: u64 = sample().map(|(load, _)| load.undefended.frames).sum();
        let delay: f64 = sample().map(|(_, result)| result.delay as f64).sum();

        let seen: Vec<_> = sample()
            .map(|(load, result)| (result.signature, load.site, load.is_training))
            .collect();
        let loads = seen.len() as f64;
        let tally = Tally::count(seen, drop);
        Score {
            overheads: training()
                .map(|(_, result)| result.cost)
                .sum::<Cost>()
                .overheads(undefended, TimeTo::LastReal),
            bound: tally.bound(),
            table_accuracy: tally.table_accuracy().map_or(0.0, |accuracy| accuracy.value),
            mean_delay: delay / (cells * SECOND) as f64,
            resumed: sample().filter(|(_, result)| result.resumed).count() as f64 / loads,
        }
    }

    fn result(&self, plan: &Plan, load: &Load, number: usize) -> LoadResult {
        let replay = FastReplay::run(plan, &load.arrivals, self.round_trip, None);
        let mut hasher = DefaultHasher::new();
        replay.signature.hash(&mut hasher);
        let frames =
            replay.signature.frames(Direction::Up) + replay.signature.frames(Direction::Down);
        let mut cost = Cost { frames, last_real: replay.last_real, last_frame: replay.last_frame };
        let mut delay = replay.delay as u64;
        if replay.unsent > 0 {
            // The rest goes in segments of its own, whose times single the load out. Their cost is
            // a cautious guess.
            number.hash(&mut hasher);
            cost.frames += 300 + 2 * replay.unsent;
            cost.last_real =
                load.undefended.last_real.max(replay.last_frame) + replay.unsent * 20 * MILLISECOND;
            delay = load.undefended.frames * 10 * SECOND;
        }
        LoadResult {
            tracks_used: replay.tracks_used,
            resumed: replay.resumed,
            signature: hasher.finish(),
            cost,
            delay,
        }
    }
}
