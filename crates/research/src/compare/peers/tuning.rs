//! Tunes a peer on sites that no attack is scored on.

use anyhow::Result;
use atamaraw_proto::shaper::Cell;
use rayon::prelude::*;
use serde::Serialize;

use super::generated::Pool;
use super::kind::Peer;
use super::search::{Judge, Trial, best, search};
use super::stand_in;
use crate::compare::contender::{Conditions, Contender};
use crate::compare::costs::Cost;
use crate::compare::sites::Sample;
use crate::offline::workspace::{Key, Workspace};
use crate::pages::Loads;
use crate::progress::Progress;
use crate::trace::Timing;

pub struct Tuning<'a> {
    pub sample: &'a Sample,
    pub conditions: Conditions,
    /// In points, rising.
    pub budgets: &'a [u32],
    pub trials: usize,
    pub workspace: &'a Workspace,
}

/// A peer, and its best settings.
pub struct Tuned {
    peer: Peer,
    pool: Pool,
    pool_key: Option<Key>,
    /// Each with the least budget for which it is the best.
    pub chosen: Vec<(u32, Trial)>,
}

/// What a peer's settings gave on the tuning sites.
#[derive(Clone, Copy, Serialize)]
pub struct TuningScore {
    pub budget: u32,
    pub points: f64,
    pub accuracy: f64,
}

impl Tuning<'_> {
    pub fn tune(&self, peer: Peer) -> Result<Tuned> {
        let Self { sample, conditions, budgets, trials, workspace } = *self;
        let shared = Key::of(&(sample.identity(), conditions, trials, peer))?;
        let pool_key = matches!(peer, Peer::Padding | Peer::Blocking).then_some(shared);
        let derive = || Pool::derive(peer == Peer::Blocking, trials, sample, conditions);
        let pool = pool_key.map(|key| workspace.cached("generating", key, derive));
        let pool = pool.transpose()?.unwrap_or_default();

        let key = Key::of(&(shared, budgets, peer.parameters()))?;
        let tried = workspace.cached("tuning", key, || {
            let progress = Progress::new(format!("Tuning {peer}"), trials);
            let judge = OnSample { peer, pool: &pool, sample, conditions };
            let step = || progress.step();
            let tried = search(peer.parameters(), budgets, trials, conditions.seed, &judge, step);
            progress.finish(format_args!("{} settings attacked", tried.len()));
            Ok(tried)
        })?;
        let chosen =
            budgets.iter().filter_map(|&points| Some((points, best(&tried, points)?.clone())));
        let mut chosen = Vec::from_iter(chosen);
        chosen.dedup_by(|a, b| a.1.values == b.1.values);
        Ok(Tuned { peer, pool, pool_key, chosen })
    }
}

impl Tuned {
    pub fn contender(&self, trial: &Trial, loads: &Loads, timing: Timing) -> Result<Contender<'_>> {
        self.peer.contender(&trial.values, &self.pool, loads, timing)
    }

    pub fn describe(&self, trial: &Trial) -> String {
        self.peer.describe(&trial.values)
    }

    /// Stands for the defence that these settings make.
    pub fn key(&self, trial: &Trial) -> Result<Key> {
        Key::of(&(self.peer, self.pool_key, &trial.values))
    }
}

struct OnSample<'a> {
    peer: Peer,
    pool: &'a Pool,
    sample: &'a Sample,
    conditions: Conditions,
}

impl OnSample<'_> {
    /// Makes every `step`th load, and stops at the first that fails.
    fn load<T: Send>(
        &self,
        values: &[f64],
        step: usize,
        describe: impl Fn(&[Cell]) -> T + Sync,
    ) -> Option<(f64, Vec<T>)> {
        let loads = &self.sample.loads;
        let contender =
            self.peer.contender(values, self.pool, loads, self.conditions.timing).ok()?;
        let load = |trace| {
            let seen = contender.load(loads, trace, self.conditions);
            (seen.cost.unfinished == 0).then(|| (seen.cost, describe(&seen.cells)))
        };
        let made: Option<Vec<_>> = loads.traces.par_iter().step_by(step).map(load).collect();
        let (costs, described): (Vec<_>, _) = made?.into_iter().unzip();
        Some((costs.into_iter().sum::<Cost>().points(), described))
    }
}

impl Judge for OnSample<'_> {
    fn price(&self, values: &[f64]) -> Option<f64> {
        self.load(values, self.sample.loads_of_each, |_| ()).map(|(points, _)| points)
    }

    fn attack(&self, values: &[f64]) -> Option<[f64; 2]> {
        let (points, loads) = self.load(values, 1, stand_in::describe)?;
        Some([points, stand_in::accuracy(&loads, self.sample.loads_of_each, self.conditions.seed)])
    }
}
