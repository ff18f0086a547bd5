//! Simulated annealing over trees, none of which exceeds the count.

use std::collections::BTreeSet;

use anyhow::Result;
use atamaraw_proto::shaper::Plan;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::crawls::{Crawls, Overheads};
use super::draft::Draft;
use super::estimate::{Estimate, Trial};
use super::first_draft::first_draft;
use super::lasting::Transfer;
use super::moves::Mover;
use super::settings::Settings;
use crate::progress::Progress;

/// By the fast model, on the training loads.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    pub overheads: Overheads,
    /// The share of loads that outlast their path.
    pub outlasted: f64,
    /// The sum of the shares by which long transfers exceed their limits.
    pub excess: f64,
    /// Draws long transfers away from their limits.
    strain: f64,
}

struct State<'a> {
    draft: Draft,
    loads: Vec<Estimate<'a>>,
    transfers: Vec<Estimate<'a>>,
    score: Score,
}

struct Search<'a> {
    settings: &'a Settings,
    loads: &'a [Trial<'a>],
    transfers: &'a [(&'a Transfer, Trial<'a>)],
    crawls: Crawls,
}

/// The cheapest plan that it finds.
pub fn search(
    loads: &[Trial],
    transfers: &[(&Transfer, Trial)],
    settings: &Settings,
) -> Result<(Plan, Score)> {
    let crawls = Crawls::new(loads, settings.favoured.as_deref())?;
    let search = Search { settings, loads, transfers, crawls };
    let chance = ChaCha8Rng::seed_from_u64(settings.seed);
    let mut mover = Mover { chance, signatures: settings.signatures };
    let mut draft = first_draft(settings.signatures);
    mover.fit(&mut draft, &|_| 0);
    let mut state = search.first_state(draft);
    let progress = Progress::new("Trees", settings.steps as usize);
    for step in 0..settings.steps {
        progress.step();
        let temperature = HOT * (COLD / HOT).powf(f64::from(step) / f64::from(settings.steps));
        let tolerance = -temperature * mover.chance.random_range(f64::EPSILON..1.0).ln();
        if let Some(draft) = mover.change(&state.draft, &|node| state.stopping_at(node)) {
            search.attempt(&mut state, draft, tolerance, &mut mover.chance);
        }
    }
    let State { draft, score, loads, .. } = state;
    let signatures = BTreeSet::from_iter(loads.iter().map(|load| load.signature)).len();
    let [bandwidth, time] = score.overheads.pooled.map(|overhead| 100.0 * overhead);
    progress.finish(format_args!(
        "on the training part, {bandwidth:.0}% more bytes and {time:.0}% more time. Its {} loads \
         have {signatures} signatures, and {:.1}% outlast their path",
        loads.len(),
        100.0 * score.outlasted
    ));
    Ok((draft.plan(), score))
}

impl State<'_> {
    /// How many loads take this node's stop, or `usize::MAX` for a node that is new.
    fn stopping_at(&self, node: usize) -> usize {
        if self.draft.starts().iter().all(|&(used, _)| used != node) {
            return usize::MAX;
        }
        let onward: u128 = self.draft.nodes[node].children().map(|child| 1 << child).sum();
        self.loads.iter().filter(|load| load.nodes & (onward | 1 << node) == 1 << node).count()
    }
}

impl<'a> Search<'a> {
    fn first_state(&self, draft: Draft) -> State<'a> {
        let plan = draft.rough_plan();
        let loads: Vec<_> = self.loads.par_iter().map(|load| load.estimate(&plan)).collect();
        let transfers = Vec::from_iter(self.transfers.iter().map(|(_, it)| it.estimate(&plan)));
        State { score: self.score(&loads, &transfers), draft, loads, transfers }
    }

    /// Takes the draft, unless that raises the energy by more than `tolerance`.
    fn attempt(
        &self,
        state: &mut State<'a>,
        draft: Draft,
        tolerance: f64,
        chance: &mut ChaCha8Rng,
    ) {
        let (plan, changed) = (draft.rough_plan(), state.draft.differences(&draft));
        let limit = self.energy(&state.score, &state.draft) + tolerance;
        let mut reached =
            Vec::from_iter((0..self.loads.len()).filter(|&n| state.loads[n].nodes & changed != 0));
        reached.shuffle(chance);
        // What the change could gain besides the loads' own costs.
        let hope = EXCESS_PRICE * self.excess_at(state, changed).min(0.05);
        let Some(mut revised) = self.revise(&plan, state, &reached, tolerance + hope) else {
            return;
        };

        let mut swap = |loads: &mut [Estimate<'a>]| {
            reached
                .iter()
                .zip(&mut revised)
                .for_each(|(&n, new)| std::mem::swap(&mut loads[n], new));
        };
        swap(&mut state.loads);
        let hoped = self.score(&state.loads, &state.transfers);
        if self.energy(&Score { excess: 0.0, ..hoped }, &draft) <= limit + STRAIN_HOPE {
            let transfers = self.transfers.par_iter().zip(&state.transfers);
            let transfers: Vec<_> = transfers.map(|((_, it), old)| it.revise(&plan, old)).collect();
            let score = self.score(&state.loads, &transfers);
            if self.energy(&score, &draft) <= limit {
                (state.draft, state.transfers, state.score) = (draft, transfers, score);
                return;
            }
        }
        swap(&mut state.loads);
    }

    /// That of the transfers which pass these nodes.
    fn excess_at(&self, state: &State, nodes: u128) -> f64 {
        let pairs =
            self.transfers.iter().zip(&state.transfers).filter(|(_, it)| it.nodes & nodes != 0);
        let excesses = pairs.flat_map(|((transfer, trial), it)| transfer.excess(trial, it));
        excesses.map(|excess| excess.max(0.0)).sum()
    }

    /// `None` as soon as a sample shows that the loads' costs rise by more than `allowance`. Most
    /// changes are plainly bad.
    fn revise(
        &self,
        plan: &Plan,
        state: &State<'a>,
        reached: &[usize],
        allowance: f64,
    ) -> Option<Vec<Estimate<'a>>> {
        let mut revised: Vec<Estimate<'a>> = Vec::with_capacity(reached.len());
        let (mut sum, mut squares, all) = (0.0, 0.0, reached.len() as f64);
        while revised.len() < reached.len() {
            let done = revised.len();
            let batch = &reached[done..reached.len().min(done + (done / 2).max(FIRST_SAMPLE))];
            let revise = |&n: &usize| self.loads[n].revise(plan, &state.loads[n]);
            revised.par_extend(batch.par_iter().with_min_len(4).map(revise));
            for (&n, new) in batch.iter().zip(&revised[done..]) {
                let rise = self.share(n, new, state) - self.share(n, &state.loads[n], state);
                (sum, squares) = (sum + rise, squares + rise * rise);
            }
            let count = revised.len() as f64;
            let variance = (squares / count - (sum / count).powi(2)).max(0.0);
            let error = (variance * all * (all - count) / count).sqrt();
            if sum / count * all - DOUBT * error > allowance {
                return None;
            }
        }
        Some(revised)
    }

    /// One load's part of the energy.
    fn share(&self, number: usize, load: &Estimate, state: &State) -> f64 {
        let parts = self.crawls.share(number, load, &state.score.overheads);
        let percent = f64::from(load.outlasted) * 100.0 / self.loads.len() as f64;
        self.settings.price(parts) + percent * self.settings.outlast_price
    }

    fn score(&self, loads: &[Estimate], transfers: &[Estimate]) -> Score {
        let outlasted = loads.iter().filter(|load| load.outlasted).count();
        let excesses = || {
            let pairs = self.transfers.iter().zip(transfers);
            pairs.flat_map(|((transfer, trial), estimate)| transfer.excess(trial, estimate))
        };
        Score {
            overheads: self.crawls.overheads(loads),
            outlasted: outlasted as f64 / loads.len() as f64,
            excess: excesses().map(|excess| excess.max(0.0)).sum(),
            strain: excesses().sum(),
        }
    }

    fn energy(&self, score: &Score, draft: &Draft) -> f64 {
        self.settings.price(score.overheads.weighed)
            + self.settings.outlast_price * 100.0 * score.outlasted
            + EXCESS_PRICE * score.excess
            + STRAIN_PRICE * score.strain
            + NODE_PRICE * draft.starts().len() as f64
    }
}

/// Temperatures, in points.
const HOT: f64 = 0.12;
const COLD: f64 = 0.01;
/// Keeps out nodes that only fit the noise of a few loads.
const NODE_PRICE: f64 = 0.04;
const EXCESS_PRICE: f64 = 40.0;
const STRAIN_PRICE: f64 = 0.3;
/// About the most by which one change lowers the price of strain.
const STRAIN_HOPE: f64 = 0.1;
const FIRST_SAMPLE: usize = 24;
/// In standard errors.
const DOUBT: f64 = 0.4;
