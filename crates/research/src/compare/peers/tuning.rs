//! Tunes a peer on sites that no attack is scored on.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use rayon::prelude::*;
use serde::Serialize;

use super::generated::Pool;
use super::kind::Peer;
use super::search::{Judge, Trial, best_or_cheapest, search};
use super::stand_in;
use crate::compare::contender::Contender;
use crate::compare::costs::{self, Cost};
use crate::compare::options::Options;
use crate::compare::results::{Label, Role};
use crate::compare::sites::Sample;
use crate::compare::stages::Stages;
use crate::offline::workspace::Key;
use crate::progress::Progress;

/// The tuning of one peer, which is done when it is first needed.
pub struct Tuning<'a> {
    peer: Peer,
    sample: &'a Sample,
    options: &'a Options,
    stages: &'a Stages,
    done: Mutex<Option<Arc<Tuned>>>,
}

/// A peer, and its best settings.
pub struct Tuned {
    peer: Peer,
    pool: Pool,
    /// Each with the least budget for which it is the best.
    chosen: Vec<(u32, Trial)>,
}

/// What a peer's settings gave on the tuning sites.
#[derive(Clone, Copy, Serialize)]
pub struct TuningScore {
    pub budget: u32,
    pub points: f64,
    pub accuracy: f64,
}

impl<'a> Tuning<'a> {
    pub fn new(peer: Peer, sample: &'a Sample, options: &'a Options, stages: &'a Stages) -> Self {
        Self { peer, sample, options, stages, done: Mutex::default() }
    }

    /// Waits if another thread is at it.
    pub fn tuned(&self) -> Result<Arc<Tuned>> {
        let mut done = self.done.lock().unwrap_or_else(PoisonError::into_inner);
        let tuned = done.clone().map_or_else(|| self.tune().map(Arc::new), Ok)?;
        Ok(done.insert(tuned).clone())
    }

    /// The peer's name, if it was tuned and no setting finished its pages.
    pub fn unusable(&self) -> Option<String> {
        let done = self.done.lock().unwrap_or_else(PoisonError::into_inner);
        done.as_ref()?.chosen.is_empty().then(|| self.peer.to_string())
    }

    fn tune(&self) -> Result<Tuned> {
        let Self { peer, sample, options, stages, .. } = *self;
        let (budgets, trials, visits) =
            (options.budgets(), options.trials(), options.tuning_loads());
        let pool = match peer {
            Peer::Padding | Peer::Blocking => {
                Pool::derive(peer == Peer::Blocking, trials, sample, stages)?
            }
            _ => Pool::default(),
        };
        let inputs =
            (sample.key, sample.sessions(), visits, trials, &budgets, peer, peer.parameters());
        let tried = stages.get("tuning", &inputs, || {
            let progress = Progress::new(format!("Tuning {peer}"), trials);
            let (judge, seed) =
                (OnSample { peer, pool: &pool, sample, visits }, sample.conditions.seed);
            let tried =
                search(peer.parameters(), &budgets, trials, seed, &judge, || progress.step());
            progress.finish(format_args!("{} settings attacked", tried.len()));
            Ok(tried)
        })?;
        let choose = |&budget: &u32| Some((budget, best_or_cheapest(&tried, budget)?.clone()));
        let mut chosen = Vec::from_iter(budgets.iter().filter_map(choose));
        // A setting that is over one budget and the best within the next goes by the next.
        chosen.dedup_by(|later, earlier| {
            let is_same = later.1.values == earlier.1.values;
            if is_same && earlier.1.points > earlier.0.into() {
                earlier.0 = later.0;
            }
            is_same
        });
        Ok(Tuned { peer, pool, chosen })
    }
}

impl Tuned {
    /// `None` if another budget has the same settings.
    pub fn chosen(&self, budget: u32) -> Option<(Label, &Trial)> {
        let (peer, (_, trial)) = (self.peer, self.chosen.iter().find(|(own, _)| *own == budget)?);
        let label = Label {
            name: format!("{peer} {budget}"),
            role: Role::Peer,
            family: peer.to_string(),
            settings: peer.describe(&trial.values),
            tuning: Some(TuningScore { budget, points: trial.points, accuracy: trial.accuracy }),
            published: None,
        };
        Some((label, trial))
    }

    pub fn contender(&self, trial: &Trial, sample: &Sample) -> Result<Contender<'_>> {
        self.peer.contender(&trial.values, &self.pool, sample)
    }

    /// Stands for the defence that these settings make.
    pub fn key(&self, trial: &Trial) -> Result<Key> {
        Key::of(&(self.peer, &self.pool, &trial.values))
    }
}

/// Each method stops at the first session that is given up.
struct OnSample<'a> {
    peer: Peer,
    pool: &'a Pool,
    sample: &'a Sample,
    /// To each site.
    visits: usize,
}

impl Judge for OnSample<'_> {
    fn price(&self, values: &[f64]) -> Option<f64> {
        let contender = self.peer.contender(values, self.pool, self.sample).ok()?;
        let costs =
            self.sample.costs(&contender).map(|cost| (cost[0].unfinished == 0).then_some(cost));
        Some(100.0 * costs::total(&costs.collect::<Option<Vec<Cost>>>()?))
    }

    fn attack(&self, values: &[f64]) -> Option<f64> {
        let Self { peer, pool, sample, visits } = *self;
        let contender = peer.contender(values, pool, sample).ok()?;
        let describe = |index| {
            let seen = sample.watch(&contender, &sample.visit(index / visits, index % visits));
            (seen.spent.unfinished == 0).then(|| stand_in::describe(&seen.cells))
        };
        let loads: Option<Vec<_>> =
            (0..sample.sites() * visits).into_par_iter().map(describe).collect();
        Some(stand_in::accuracy(&loads?, visits, sample.conditions.seed))
    }
}
