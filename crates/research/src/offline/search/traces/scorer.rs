//! What a tree is worth on traces: its overheads, and a price on its leak that rises and falls until
//! the bound is just met.

use anyhow::{Context, Result};
use atamaraw_profile::build::{Node, Tree};
use atamaraw_proto::plan::{Gauge, Plan, PlanError};
use atamaraw_proto::shaper::{Micros, SECOND};
use rayon::prelude::*;

use super::replayed::{Arrivals, Replayed};
use super::space::TraceSpace;
use super::{Aims, MOST_RESUMED, TABLE_MARGIN};
use crate::evaluate::Tally;
use crate::offline::grid::Cost;
use crate::offline::search::Settings;
use crate::offline::search::anneal::{Run, Scorer};
use crate::offline::search::draft::Space;
use crate::trace::Part;
use crate::trace::corpus::Corpus;

/// Scores trees on the training and validation parts of a corpus.
pub struct TraceScorer<'a> {
    aims: &'a Aims,
    settings: Settings,
    pub space: TraceSpace,
    loads: Vec<Load>,
    round_trip: Micros,
    /// The training part without a defence.
    undefended: Cost,
    cells: u64,
    validating: usize,
    /// Points for each unit of bound, which is a Lagrange multiplier.
    leak_price: f64,
    /// Draws the bound towards its limit, loosely at first so that the search can roam.
    stiffness: f64,
    /// How many times over a broken limit is charged.
    urgency: f64,
}

struct Load {
    arrivals: Arrivals,
    site: u32,
    is_training: bool,
}

/// A tree's score by the fast model. The loads of one signature have one path, so a change reaches all
/// of them or none. Each figure is therefore a sum, from which those that it reaches can be taken out.
#[derive(Clone, Copy, Debug, Default)]
pub struct TraceScore {
    /// In bandwidth and in time, on the training part, as multiples of the undefended.
    pub costs: [f64; 2],
    /// The loads that belong to the commonest site of their signature.
    commonest: usize,
    /// The validation loads whose site a table of the training part's signatures names.
    named: usize,
    /// The loads that stop and then resume.
    resumed: usize,
    delay: u128,
}

/// The figures of a score that have limits.
#[derive(Clone, Copy, Debug)]
pub struct Limited {
    pub bound: f64,
    pub table_accuracy: f64,
    pub mean_delay: f64,
    pub resumed: f64,
}

impl<'a> TraceScorer<'a> {
    pub fn new(
        corpus: &Corpus,
        aims: &'a Aims,
        settings: Settings,
        round_trip: Micros,
    ) -> Result<Self> {
        let known = corpus.select(&[Part::Training, Part::Validation]);
        let prepare = |&load: &usize| {
            let load = &corpus.loads[load];
            let arrivals = Arrivals::new(&load.trace.cells).with_context(|| {
                format!("{:?} lasts over an hour, too long for a page load", load.trace.name)
            })?;
            Ok(Load { arrivals, site: load.site as u32, is_training: load.part == Part::Training })
        };
        let loads: Vec<Result<Load>> = known.par_iter().map(prepare).collect();
        Ok(Self {
            aims,
            settings,
            space: TraceSpace::new(aims),
            loads: loads.into_iter().collect::<Result<_>>()?,
            round_trip,
            undefended: Cost::undefended(&corpus.traces(&corpus.select(&[Part::Training]))),
            cells: Cost::undefended(&corpus.traces(&known)).frames,
            validating: corpus.select(&[Part::Validation]).len(),
            leak_price: FIRST_PRICE / aims.bound,
            stiffness: 0.0,
            urgency: 1.0,
        })
    }

    /// From now on the limits come before the cost.
    pub fn become_strict(&mut self) {
        (self.leak_price, self.stiffness) = (FIRST_PRICE / self.aims.bound, 0.0);
        self.urgency = 100.0;
    }

    /// The bound of a plan with one signature.
    pub fn least_bound(&self) -> f64 {
        Tally::count(self.loads.iter().map(|load| ((), load.site, true)).collect(), drop).bound()
    }

    pub fn limited(&self, score: &TraceScore) -> Limited {
        let loads = self.loads.len() as f64;
        Limited {
            bound: score.commonest as f64 / loads,
            table_accuracy: score.named as f64 / self.validating as f64,
            mean_delay: score.delay as f64 / (self.cells as f64 * SECOND as f64),
            resumed: score.resumed as f64 / loads,
        }
    }

    /// The weighted points of a score.
    pub fn price(&self, score: &TraceScore) -> f64 {
        self.settings.price(score.costs.map(|cost| cost - 1.0))
    }

    /// A penalty in points for every limit that is broken.
    fn excess(&self, limited: Limited) -> f64 {
        let Aims { bound, max_delay, .. } = *self.aims;
        let excesses = [
            300.0 * (limited.bound - bound),
            300.0 * (limited.table_accuracy - bound - TABLE_MARGIN),
            // There is a margin, since the shaper differs from the model at some round trips.
            100.0 * (limited.mean_delay / (0.99 * max_delay).max(1e-3) - 1.0),
            100.0 * (limited.resumed - MOST_RESUMED),
        ];
        excesses.into_iter().map(|excess| excess.max(0.0)).sum()
    }

    /// The penalties that the price on the leak does not stand for.
    fn penalty(&self, score: &TraceScore) -> f64 {
        let limited = self.limited(score);
        // While the bound is too high, so is the table's accuracy, and that is not charged twice.
        let table_accuracy = limited.table_accuracy - (limited.bound - self.aims.bound).max(0.0);
        self.excess(Limited { bound: 0.0, table_accuracy, ..limited })
            + (self.urgency - 1.0) * self.excess(limited)
    }

    /// One load's part of the costs.
    fn costs(&self, load: usize, replayed: &Replayed) -> [f64; 2] {
        let (counts, whole) = (f64::from(self.loads[load].is_training), self.undefended);
        [(replayed.cost.frames, whole.frames), (replayed.cost.last_real, whole.last_real)]
            .map(|(own, whole)| counts * own as f64 / whole.max(1) as f64)
    }

    /// The score of some loads, among which is every load of their signatures.
    fn sum<'r>(&self, runs: impl Iterator<Item = (usize, &'r Run<Replayed>)>) -> TraceScore {
        let (mut score, mut seen) = (TraceScore::default(), Vec::new());
        for (load, Run { nodes, outcome }) in runs {
            let costs = self.costs(load, outcome);
            score.costs = [0, 1].map(|kind| score.costs[kind] + costs[kind]);
            score.resumed += usize::from(outcome.resumed);
            score.delay += outcome.delay;
            // Two branches that happen to look alike count as two, which errs on the safe side.
            let Load { site, is_training, .. } = self.loads[load];
            seen.push(((outcome.signature, *nodes), site, is_training));
        }
        let (loads, tally) = (seen.len() as f64, Tally::count(seen, drop));
        let named = tally.table_accuracy().map_or(0.0, |it| it.value * it.samples as f64);
        let [commonest, named] = [tally.bound() * loads, named].map(|it| it.round() as usize);
        TraceScore { commonest, named, ..score }
    }
}

impl Space for TraceScorer<'_> {
    fn gauges(&self) -> &'static [Gauge] {
        self.space.gauges()
    }

    fn most_paths(&self) -> u32 {
        self.space.most_paths()
    }

    fn mend(&self, node: &mut Node, start: Micros) {
        self.space.mend(node, start);
    }

    fn plan(&self, tree: Tree) -> Result<Plan, PlanError> {
        self.space.plan(tree)
    }
}

impl Scorer for TraceScorer<'_> {
    type Outcome = Replayed;
    type Score = TraceScore;

    const TEMPERATURES: [f64; 2] = [0.35, 0.01];
    const NODE_PRICE: f64 = 0.02;

    fn loads(&self) -> usize {
        self.loads.len()
    }

    fn run(&self, plan: &Plan, load: usize, earlier: Option<&Replayed>) -> Replayed {
        self.loads[load].arrivals.replay(plan, self.round_trip, earlier)
    }

    fn states(replayed: &Replayed) -> impl Iterator<Item = usize> {
        replayed.states.iter().copied()
    }

    fn score(&self, runs: &[Run<Replayed>]) -> TraceScore {
        self.sum(runs.iter().enumerate())
    }

    fn rescore(
        &self,
        runs: &[Run<Replayed>],
        earlier: &TraceScore,
        replaced: &[(usize, Run<Replayed>)],
    ) -> TraceScore {
        let old = self.sum(replaced.iter().map(|(load, run)| (*load, run)));
        let new = self.sum(replaced.iter().map(|&(load, _)| (load, &runs[load])));
        TraceScore {
            costs: [0, 1].map(|kind| earlier.costs[kind] + new.costs[kind] - old.costs[kind]),
            commonest: earlier.commonest + new.commonest - old.commonest,
            named: earlier.named + new.named - old.named,
            resumed: earlier.resumed + new.resumed - old.resumed,
            delay: earlier.delay + new.delay - old.delay,
        }
    }

    fn energy(&self, score: &TraceScore) -> f64 {
        let over = self.limited(score).bound - self.aims.bound;
        self.price(score) + self.penalty(score) + (self.leak_price + self.stiffness * over) * over
    }

    fn share(&self, load: usize, replayed: &Replayed, _: &TraceScore) -> f64 {
        self.settings.price(self.costs(load, replayed))
    }

    /// A broken limit may be mended. The bound may fall too, by about the noise of so many loads.
    fn hope(&self, reached: &[usize], _: &[Run<Replayed>], score: &TraceScore) -> f64 {
        let fall = 0.3 * (reached.len() as f64).sqrt() / self.loads.len() as f64;
        self.penalty(score) + self.leak_price * fall
    }

    fn rank(&self, score: &TraceScore) -> [f64; 2] {
        [self.excess(self.limited(score)), self.price(score)]
    }

    fn adjust(&mut self, score: &TraceScore, elapsed: f64) {
        self.stiffness = LOOSE * (STIFF / LOOSE).powf(elapsed);
        let over = (self.limited(score).bound / self.aims.bound - 1.0).clamp(-0.1, 0.1);
        // A little extra makes the search cross the line, and not hover above it.
        let push = over + 0.01 * over.signum();
        let pace = 25.0 / f64::from(self.settings.steps).max(1000.0);
        self.leak_price = (self.leak_price * (1.0 + pace * push)).clamp(5.0, 20_000.0);
    }
}

const LOOSE: f64 = 300.0;
const STIFF: f64 = 6000.0;
/// It is divided by the bound, since a leak is dearer where there is less of it.
const FIRST_PRICE: f64 = 30.0;
