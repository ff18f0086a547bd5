//! Simulated annealing over trees.
//!
//! Each step changes one thing in the draft. It runs again the loads whose paths the change touches,
//! and keeps the change unless the energy rises by more than a tolerance that cools as it goes.

use anyhow::Result;
use atamaraw_profile::build::{Fork, Tree};
use atamaraw_proto::plan::{Gauge, Plan};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::draft::{Draft, NodeSet, Space};
use super::moves::Mover;
use super::settings::Settings;
use crate::progress::Progress;

/// Says what a tree is worth on some loads, which it knows by number. All prices are in points.
pub trait Scorer: Space + Sync {
    /// What a plan does to one load.
    type Outcome: Send + Sync;
    /// What it does to all of them.
    type Score: Copy;

    /// The first temperature and the last.
    const TEMPERATURES: [f64; 2];
    /// What each node costs. It keeps out those that only fit the noise of a few loads.
    const NODE_PRICE: f64;

    /// How many loads there are.
    fn loads(&self) -> usize;

    /// Whether the load is one of many alike, so that a sample can stand for it.
    fn is_typical(&self, _load: usize) -> bool {
        true
    }

    /// Runs one load. Its outcome under an earlier plan may save work, and changes no result.
    fn run(&self, plan: &Plan, load: usize, earlier: Option<&Self::Outcome>) -> Self::Outcome;

    /// The states of the plan that a load passed.
    fn states(outcome: &Self::Outcome) -> impl Iterator<Item = usize>;

    /// Sums up the runs of all loads.
    fn score(&self, runs: &[Run<Self::Outcome>]) -> Self::Score;

    /// The same, if only the loads in `replaced` had other runs when the score was `_earlier`.
    fn rescore(
        &self,
        runs: &[Run<Self::Outcome>],
        _earlier: &Self::Score,
        _replaced: &[(usize, Run<Self::Outcome>)],
    ) -> Self::Score {
        self.score(runs)
    }

    /// What the search minimises.
    fn energy(&self, score: &Self::Score) -> f64;

    /// One typical load's part of the energy, as far as that is a sum over loads.
    fn share(&self, load: usize, outcome: &Self::Outcome, score: &Self::Score) -> f64;

    /// About the most that a change to these loads could gain besides their shares. If some are not
    /// typical, that gain is theirs alone.
    fn hope(&self, reached: &[usize], runs: &[Run<Self::Outcome>], score: &Self::Score) -> f64;

    /// How far a score is from meeting every limit, and then what it costs. The least is the best.
    fn rank(&self, score: &Self::Score) -> [f64; 2] {
        [0.0, self.energy(score)]
    }

    /// The rules that every fork tries in turn, now and then. A random move seldom finds a better
    /// gauge, since its threshold must be right too.
    fn fork_rules(&self) -> Vec<(Gauge, u64)> {
        Vec::new()
    }

    /// Lets the energy change after a step, when this share of the search has `elapsed`.
    fn adjust(&mut self, _score: &Self::Score, _elapsed: f64) {}
}

/// One load under the latest draft.
pub struct Run<Outcome> {
    /// The nodes that it passed.
    pub nodes: NodeSet,
    pub outcome: Outcome,
}

/// Anneals from the draft `first`. Returns the trees that it met, each better than the one before.
pub fn search<S: Scorer>(
    scorer: &mut S,
    mut first: Draft,
    settings: Settings,
    progress: &Progress,
) -> Result<Vec<(Tree, S::Score)>> {
    let mut mover =
        Mover { chance: ChaCha8Rng::seed_from_u64(settings.seed), gauges: scorer.gauges() };
    mover.fit(&mut first, scorer, |_| 0);
    let mut current = Current::new(scorer, first)?;
    let mut best = scorer.rank(&current.score);
    let mut found = vec![(current.draft.tree(), current.score)];
    for step in 0..settings.steps {
        progress.step();
        if step % settings.steps.div_ceil(FORK_ROUNDS) == 0 {
            current.try_fork_rules(scorer, &mut mover.chance);
        }
        let (elapsed, [hot, cold]) = (f64::from(step) / f64::from(settings.steps), S::TEMPERATURES);
        let temperature = hot * (cold / hot).powf(elapsed);
        let tolerance = -temperature * mover.chance.random_range(f64::EPSILON..1.0).ln();
        if let Some(draft) = mover.change(&current.draft, scorer, |it| current.stopping_at(it)) {
            current.attempt(scorer, draft, tolerance, &mut mover.chance);
        }
        scorer.adjust(&current.score, elapsed);
        if scorer.rank(&current.score) < best {
            best = scorer.rank(&current.score);
            found.push((current.draft.tree(), current.score));
        }
    }
    Ok(found)
}

/// Where a search stands.
pub struct Current<S: Scorer> {
    pub draft: Draft,
    runs: Vec<Run<S::Outcome>>,
    pub score: S::Score,
}

/// A draft's graph, and the node with which each of its states begins.
struct Candidate {
    plan: Plan,
    nodes_by_state: Vec<NodeSet>,
}

/// Loads by number, each with its run under a candidate.
type Revised<Outcome> = Vec<(usize, Run<Outcome>)>;

/// The typical loads that a change reaches, of which the first have been run again.
struct Sample<'a, Outcome> {
    loads: &'a [usize],
    revised: Revised<Outcome>,
    /// Of the rises in their shares.
    sum: f64,
    squares: f64,
}

impl<Outcome> Sample<'_, Outcome> {
    /// What the shares of all the loads rise by, with the benefit of the doubt.
    fn least_rise(&self) -> f64 {
        let (count, all) = (self.revised.len() as f64, self.loads.len() as f64);
        let variance = (self.squares / count - (self.sum / count).powi(2)).max(0.0);
        self.sum / count * all - DOUBT * (variance * all * (all - count) / count).sqrt()
    }
}

impl<S: Scorer> Current<S> {
    /// Runs every load under a mended draft.
    pub fn new(scorer: &S, draft: Draft) -> Result<Self> {
        let candidate = Candidate::new(scorer, &draft)?;
        let run = |load| candidate.run(scorer, load, None);
        let runs: Vec<_> = (0..scorer.loads()).into_par_iter().map(run).collect();
        Ok(Self { draft, score: scorer.score(&runs), runs })
    }

    /// How many loads take this node's stop, or `usize::MAX` for a node that is new.
    fn stopping_at(&self, node: usize) -> usize {
        if self.draft.in_use().all(|used| used != node) {
            return usize::MAX;
        }
        let onward: NodeSet = self.draft.nodes[node].children().map(|child| 1 << child).sum();
        self.runs.iter().filter(|run| run.nodes & (onward | 1 << node) == 1 << node).count()
    }

    /// Gives each fork the best of the scorer's rules. One for uploads keeps its own.
    fn try_fork_rules(&mut self, scorer: &S, chance: &mut ChaCha8Rng) {
        for node in self.draft.in_use() {
            let Some(fork) = self.draft.nodes[node].fork.filter(|it| it.gauge != Gauge::UpSurplus)
            else {
                continue;
            };
            for (gauge, at_least) in scorer.fork_rules() {
                let mut draft = self.draft.clone();
                draft.nodes[node].fork = Some(Fork { gauge, at_least, ..fork });
                self.attempt(scorer, draft, 0.0, chance);
            }
        }
    }

    /// Takes the draft, unless that raises the energy by more than `tolerance`.
    fn attempt(&mut self, scorer: &S, draft: Draft, tolerance: f64, chance: &mut ChaCha8Rng) {
        let changed = self.draft.differences(&draft);
        let is_reached = |&load: &usize| self.runs[load].nodes & changed != 0;
        let mut reached = Vec::from_iter((0..self.runs.len()).filter(is_reached));
        let new_nodes = draft.in_use().count() as f64 - self.draft.in_use().count() as f64;
        // Nothing vouches for a change that no load meets.
        if reached.is_empty() && new_nodes >= 0.0 {
            return;
        }
        // A draft can break a rule that no single node shows, such as the longest path.
        let Ok(candidate) = Candidate::new(scorer, &draft) else { return };
        let allowance = tolerance - S::NODE_PRICE * new_nodes;
        let mut hope = scorer.hope(&reached, &self.runs, &self.score);
        reached.shuffle(chance);
        let (typical, others): (Vec<_>, Vec<_>) =
            reached.into_iter().partition(|&load| scorer.is_typical(load));

        // Most changes are plainly bad, and a few loads show it.
        let mut sample = Sample { loads: &typical, revised: Vec::new(), sum: 0.0, squares: 0.0 };
        if !self.extend(scorer, &candidate, &mut sample, BEFORE_OTHERS, allowance + hope) {
            return;
        }
        let mut revised = self.revise(scorer, &candidate, &others);
        if !others.is_empty() {
            hope = -self.rise(scorer, &mut revised).0;
        }
        if !self.extend(scorer, &candidate, &mut sample, usize::MAX, allowance + hope) {
            return;
        }

        revised.append(&mut sample.revised);
        let (rise, score) = self.rise(scorer, &mut revised);
        if rise <= allowance {
            self.swap(&mut revised);
            (self.draft, self.score) = (draft, score);
        }
    }

    /// Runs a sample's loads again until it has `size` of them. It gives up, with `false`, as soon as
    /// they show that the shares of all rise by more than `allowance`.
    fn extend(
        &self,
        scorer: &S,
        candidate: &Candidate,
        sample: &mut Sample<S::Outcome>,
        size: usize,
        allowance: f64,
    ) -> bool {
        while sample.revised.len() < size.min(sample.loads.len()) {
            let done = sample.revised.len();
            let end = sample.loads.len().min(done + (done / 2).max(FIRST_SAMPLE));
            for (load, new) in self.revise(scorer, candidate, &sample.loads[done..end]) {
                let [after, before] =
                    [&new, &self.runs[load]].map(|it| scorer.share(load, &it.outcome, &self.score));
                sample.sum += after - before;
                sample.squares += (after - before).powi(2);
                sample.revised.push((load, new));
            }
            if sample.least_rise() > allowance {
                return false;
            }
        }
        true
    }

    fn revise(&self, scorer: &S, candidate: &Candidate, loads: &[usize]) -> Revised<S::Outcome> {
        let runs = &self.runs;
        let run = |&load: &usize| (load, candidate.run(scorer, load, Some(&runs[load].outcome)));
        loads.par_iter().with_min_len(FIRST_SAMPLE / 2).map(run).collect()
    }

    /// By how much the energy would rise with these runs, and the score that they would give.
    fn rise(&mut self, scorer: &S, revised: &mut Revised<S::Outcome>) -> (f64, S::Score) {
        self.swap(revised);
        let score = scorer.rescore(&self.runs, &self.score, revised);
        self.swap(revised);
        (scorer.energy(&score) - scorer.energy(&self.score), score)
    }

    fn swap(&mut self, runs: &mut [(usize, Run<S::Outcome>)]) {
        runs.iter_mut().for_each(|(load, run)| std::mem::swap(&mut self.runs[*load], run));
    }
}

impl Candidate {
    fn new(space: &impl Space, draft: &Draft) -> Result<Self> {
        let plan = space.plan(draft.tree())?;
        Ok(Self { nodes_by_state: draft.nodes_by_state(&plan), plan })
    }

    fn run<S: Scorer>(
        &self,
        scorer: &S,
        load: usize,
        earlier: Option<&S::Outcome>,
    ) -> Run<S::Outcome> {
        let outcome = scorer.run(&self.plan, load, earlier);
        let nodes = S::states(&outcome).fold(0, |nodes, state| nodes | self.nodes_by_state[state]);
        Run { nodes, outcome }
    }
}

const FORK_ROUNDS: u32 = 4;
const FIRST_SAMPLE: usize = 24;
/// The other loads are long, and take about as much time as so many typical ones.
const BEFORE_OTHERS: usize = 100;
/// The benefit of the doubt that a sample gets, in standard errors.
const DOUBT: f64 = 0.4;
