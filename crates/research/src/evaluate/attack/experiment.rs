//! One data set under one defence, split into the loads that attackers learn from and are scored on.

use std::hash::Hash;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Start;
use atamaraw_profile::classify::kfp::Features;
use atamaraw_proto::shaper::Cell;
use clap::ValueEnum;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;

use super::forest;
use super::kind::Attack;
use super::observation::Observation;
use super::score::{Bounds, Score, World};
use crate::evaluate::Table;
use crate::neural::{Network, Observations, Observed, Trainer};
use crate::pages::Loads;
use crate::progress::Progress;
use crate::trace::corpus::Corpus;
use crate::trace::{Defence, Part, ReadyLink, Trace, parts, warn_of_copies};

/// How loads are dealt into the training, validation and test parts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Split {
    /// Each site's loads 8:1:1 in order of collection
    #[default]
    Chronological,
    /// Each site's loads 8:1:1 at random, as most papers do
    Random,
}

/// What an observer saw of every load, ready for any attack.
#[derive(Clone)]
pub struct Experiment<'a> {
    world: World,
    seed: u64,
    /// The label of each class. One more class stands for the unmonitored pages.
    sites: Vec<u64>,
    loads: Vec<Load<'a>>,
    /// kFP's, of the known loads and of the scored ones. The shuffled control shares them.
    features: Arc<OnceLock<[Vec<Features>; 2]>>,
}

#[derive(Clone)]
struct Load<'a> {
    trace: &'a Trace,
    part: Part,
    /// The load whose site the attacker is told: this one, unless the labels are shuffled.
    labelled_as: &'a Trace,
    observation: Observation,
}

impl<'a> Experiment<'a> {
    /// Runs the defence's classifier over each load, which no attack then does again.
    pub fn new(
        traces: &[&'a Trace],
        defence: Option<&Defence>,
        world: World,
        split: Split,
        seed: u64,
    ) -> Result<Self> {
        Self::of(traces, defence, |trace| Observation::new(trace, defence), world, split, seed)
    }

    /// In a closed world, with each load made in closed loop on the slowest beat.
    pub fn on_pages(
        pages: &'a Loads,
        defence: Option<&Defence>,
        split: Split,
        seed: u64,
    ) -> Result<Self> {
        let link = defence.and_then(|defence| ReadyLink::new(defence, Start::usual(&defence.plan)));
        let oracle = defence.and_then(|defence| defence.oracle.as_deref());
        let watch = |trace: &Trace| match &link {
            Some(link) => {
                let (shaped, cells) = pages.watch(trace, link, oracle);
                Observation::keeping(&cells, Some(shaped.carried.signature))
            }
            None => Observation::new(trace, None),
        };
        Self::of(&Vec::from_iter(&pages.traces), defence, watch, World::Closed, split, seed)
    }

    fn of(
        traces: &[&'a Trace],
        defence: Option<&Defence>,
        watch: impl Fn(&Trace) -> Observation + Sync,
        world: World,
        split: Split,
        seed: u64,
    ) -> Result<Self> {
        let (unmonitored, others): (Vec<&Trace>, Vec<_>) =
            traces.iter().partition(|trace| world == World::Open && trace.site.is_none());
        ensure!(
            world == World::Closed || unmonitored.len() >= 3,
            "an open world needs 3 or more unmonitored loads, and the traces hold {}; \
             name some with --unmonitored",
            unmonitored.len()
        );
        let Corpus { sites, loads } = Corpus::new(&others)?;
        let traces: Vec<_> = loads.iter().map(|load| load.trace).chain(unmonitored).collect();
        defence.map_or(Ok(()), |defence| defence.check_frames(traces.iter().copied()))?;
        let loads = observe(&traces, &split.parts(&traces, seed), watch);
        Ok(Self { world, seed, sites, loads, features: Arc::default() })
    }

    /// The control that shows an attack's strength: the same split, without the defence.
    pub fn undefended(&self) -> Self {
        let (traces, parts): (Vec<_>, Vec<_>) =
            self.loads.iter().map(|load| (load.trace, load.part)).unzip();
        let loads = observe(&traces, &parts, |trace| Observation::new(trace, None));
        Self { sites: self.sites.clone(), loads, features: Arc::default(), ..*self }
    }

    /// The control that shows chance: the attacker learns from labels dealt out at random.
    pub fn shuffled(&self) -> Self {
        let mut labels: Vec<_> = self.known().map(|load| load.trace).collect();
        labels.shuffle(&mut ChaCha8Rng::seed_from_u64(!self.seed));
        let mut shuffled = self.clone();
        let known = shuffled.loads.iter_mut().filter(|load| load.part != Part::Test);
        known.zip(labels).for_each(|(load, label)| load.labelled_as = label);
        shuffled
    }

    /// Warns if test loads repeat earlier ones, which flatters an attack.
    pub fn warn_of_copies(&self) {
        let loads = self.loads.par_iter().map(|load| (load.trace.fingerprint(), load.part));
        warn_of_copies(&loads.collect::<Vec<_>>());
    }

    /// The number of monitored sites.
    pub fn sites(&self) -> usize {
        self.sites.len()
    }

    /// The undefended loads of one part.
    pub fn traces(&self, part: Part) -> Vec<&'a Trace> {
        self.loads.iter().filter(|load| load.part == part).map(|load| load.trace).collect()
    }

    /// What no attack on these loads should beat.
    pub fn bounds(&self) -> Bounds {
        let over = |loads: Vec<&Load>| {
            let monitored = loads.into_iter().filter(|load| load.trace.site.is_some());
            let loads: Vec<_> =
                monitored.map(|load| (&load.observation.appearance, load.trace)).collect();
            (loads.len(), Table::learn(loads).bound())
        };
        let (bound_loads, bound) = over(self.loads.iter().collect());
        let (ceiling_loads, ceiling) = over(self.scored().collect());
        Bounds { bound, bound_loads, ceiling, ceiling_loads }
    }

    /// Only a network needs `trainer`, and keeps files in `work`.
    pub fn run(&self, attack: Attack, trainer: Option<&Trainer>, work: &Path) -> Result<Score> {
        let guesses = match (attack.network(), attack) {
            (Some(network), _) => {
                let trainer = trainer.with_context(|| format!("{attack} needs PyTorch"))?;
                self.ask_network(network, trainer, work)?
            }
            (None, Attack::Kfp) => self.ask_forest(),
            (None, Attack::TauAware) => self.ask_table(|observation| &observation.switches),
            (None, _) => self.ask_table(|observation| &observation.appearance),
        };
        let truths = self.scored().map(|load| load.trace.site);
        Score::new(self.world, &truths.zip(guesses).collect::<Vec<_>>())
    }

    fn ask_table<K: Eq + Hash>(&self, key: fn(&Observation) -> &K) -> Vec<Option<u64>> {
        let table =
            Table::learn(self.known().map(|load| (key(&load.observation), load.labelled_as)));
        self.scored().map(|load| table.guess(&key(&load.observation))).collect()
    }

    fn ask_forest(&self) -> Vec<Option<u64>> {
        let [rows, queries] = self.features.get_or_init(|| {
            let progress = Progress::new("Describing loads for kFP", self.loads.len());
            [self.known().collect(), self.scored().collect()].map(|loads: Vec<&Load>| {
                let rows = loads.into_par_iter().map(|load| forest::features(&self.seen(load)));
                rows.inspect(|_| progress.step()).collect()
            })
        });
        let labels: Vec<_> = self.known().map(|load| self.class(load)).collect();
        let guesses = forest::guess(rows, &labels, queries, self.world, self.seed);
        guesses.into_iter().map(|class| self.site(class?)).collect()
    }

    fn ask_network(
        &self,
        network: Network,
        trainer: &Trainer,
        work: &Path,
    ) -> Result<Vec<Option<u64>>> {
        let observed = |load: &Load| Observed {
            part: load.part,
            class: (load.part != Part::Test).then(|| self.class(load)),
            outline: load.observation.outline,
        };
        let observations = Observations {
            loads: self.loads.iter().map(observed).collect(),
            classes: self.sites.len() + usize::from(self.world == World::Open),
            cells: &|index| self.seen(&self.loads[index]),
        };
        let guesses = trainer.attack(network, &observations, self.seed, work)?;
        Ok(guesses.into_iter().map(|class| self.site(class)).collect())
    }

    /// The training and validation parts.
    fn known(&self) -> impl Iterator<Item = &Load<'a>> {
        self.loads.iter().filter(|load| load.part != Part::Test)
    }

    fn scored(&self) -> impl Iterator<Item = &Load<'a>> {
        self.loads.iter().filter(|load| load.part == Part::Test)
    }

    fn seen(&self, load: &Load) -> Vec<Cell> {
        load.observation.cells(load.trace)
    }

    fn class(&self, load: &Load) -> usize {
        let known = self.sites.iter().position(|&site| Some(site) == load.labelled_as.site);
        known.unwrap_or(self.sites.len())
    }

    fn site(&self, class: usize) -> Option<u64> {
        self.sites.get(class).copied()
    }
}

fn observe<'a>(
    traces: &[&'a Trace],
    parts: &[Part],
    watch: impl Fn(&Trace) -> Observation + Sync,
) -> Vec<Load<'a>> {
    let progress = Progress::new("Observing", traces.len());
    let load = |(&trace, &part): (&&'a Trace, &Part)| {
        let observation = watch(trace);
        progress.step();
        Load { trace, part, labelled_as: trace, observation }
    };
    traces.par_iter().zip(parts).map(load).collect()
}

impl Split {
    fn parts(self, traces: &[&Trace], seed: u64) -> Vec<Part> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let split_site = |loads| {
            let mut parts = parts(loads);
            if self == Self::Random {
                parts.shuffle(&mut rng);
            }
            parts
        };
        traces.chunk_by(|a, b| a.site == b.site).flat_map(split_site).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::synthetic::data_set;

    #[test]
    fn a_random_split_follows_the_seed_and_keeps_each_sites_shares() {
        let traces = data_set(3, 20, 0);
        let traces: Vec<_> = traces.iter().collect();
        let [first, again, other] = [1, 1, 2].map(|seed| Split::Random.parts(&traces, seed));
        assert!(first == again && first != other && first != parts(&traces));
        assert_eq!(Split::Chronological.parts(&traces, 1), parts(&traces));
        for site in first.chunks(20) {
            let size = |wanted| site.iter().filter(|&&part| part == wanted).count();
            assert_eq!([Part::Training, Part::Validation, Part::Test].map(size), [16, 2, 2]);
        }
    }
}
