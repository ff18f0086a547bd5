//! The stages of the paper's offline phase: patterns, the rate grid, anonymity sets, the classifier,
//! safe times and local rates. `offline` runs them at one setting, and `study` at many.

use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use atamaraw_profile::classify::{Engine, Holmes, HolmesModel};
use atamaraw_proto::shaper::Micros;
use serde::Serialize;

use super::grid::{self, Cost, FrontPoint, Grid, TimeTo};
use super::network::{self, NetworkSource};
use super::patterns::Patterns;
use super::prefixes::{PrefixSource, Prefixes};
use super::recognition::{Guesses, ODDS, Recogniser};
use super::sets::{Anonymity, Sets};
use super::settings::RecognitionSettings;
use super::stage_cache::StageCache;
use super::unmonitored::Unmonitored;
use super::workspace::Key;
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Timing, Trace};

/// One corpus, and what is learned from it whatever k, α and the global pair are.
pub struct Pipeline<'a> {
    pub corpus: &'a Corpus<'a>,
    pub unmonitored: &'a Unmonitored<'a>,
    pub patterns: Patterns,
    /// One pattern for each site.
    pub pages: Patterns,
    /// The numbers of the training loads.
    training: Vec<usize>,
    /// Stands for the corpus.
    pub(super) key: Key,
    settings: RecognitionSettings,
    source: PrefixSource,
    pub(super) stages: &'a StageCache<'a>,
    holmes: Option<NetworkSource<'a>>,
    prefixes: Prefixes<'a>,
    network: OnceLock<Network>,
}

/// A trained Holmes.
pub struct Network {
    pub model: HolmesModel,
    /// Stands for its answers.
    sites: Key,
    /// Stands for the whole classifier.
    pub key: Key,
}

/// What anonymity sets depend on, beside the corpus.
#[derive(Clone, Copy, Serialize)]
pub struct Grouping {
    pub anonymity: Anonymity,
    /// The paper's L.
    pub multiple: u32,
    pub timing: Timing,
    /// Sets are made of sites, not of patterns.
    pub whole_pages: bool,
}

impl<'a> Pipeline<'a> {
    /// Finds the patterns. Each later stage runs when it is first needed, and only the classifier's
    /// need `holmes`.
    pub fn new(
        corpus: &'a Corpus<'a>,
        unmonitored: &'a Unmonitored<'a>,
        settings: RecognitionSettings,
        source: PrefixSource,
        stages: &'a StageCache<'a>,
        holmes: Option<NetworkSource<'a>>,
    ) -> Result<Self> {
        Ok(Self {
            corpus,
            unmonitored,
            // Not kept on disk, so that a refused -k leaves no work folder.
            patterns: Patterns::find(corpus, settings.cast(corpus)),
            pages: Patterns::whole_pages(corpus),
            training: corpus.select(&[Part::Training]),
            key: Key::of(&corpus.identity())?,
            prefixes: Prefixes::new(&corpus.loads, &source),
            settings,
            source,
            stages,
            holmes,
            network: OnceLock::new(),
        })
    }

    /// The cost of the training part without a defence.
    pub fn undefended(&self) -> Cost {
        Cost::undefended(&self.training_traces())
    }

    /// On the training part.
    pub fn grid(&self, multiple: u32, timing: Timing) -> Result<Arc<Grid>> {
        self.stages.get("rate grid", &(self.key, multiple, timing), || {
            Grid::measure(&self.training_traces(), multiple, timing)
        })
    }

    /// Plain Tamaraw's Pareto front on the training part.
    pub fn front(&self, multiple: u32, timing: Timing, time_to: TimeTo) -> Result<Vec<FrontPoint>> {
        Ok(grid::front(&self.grid(multiple, timing)?.costs, self.undefended(), time_to))
    }

    /// Fails unless the corpus is large enough for one set.
    pub fn check(&self, grouping: Grouping) -> Result<()> {
        grouping.anonymity.check(self.members(grouping))
    }

    pub fn sets(&self, grouping: Grouping) -> Result<Arc<Sets>> {
        let (patterns, seed) = (self.members(grouping), self.settings.seed);
        self.stages.get("anonymity sets", &(self.key, patterns, grouping, seed), || {
            let lengths = &self.grid(grouping.multiple, grouping.timing)?.lengths;
            let row = |load| &lengths[self.training.partition_point(|&other| other < load)][..];
            Sets::build(patterns, row, grouping.anonymity, seed)
        })
    }

    pub fn network(&self) -> Result<&Network> {
        if let Some(network) = self.network.get() {
            return Ok(network);
        }
        let RecognitionSettings { trees, seed, .. } = self.settings;
        let model = match self.holmes.context("Holmes cannot be trained without PyTorch")? {
            NetworkSource::Reuse(profile) => network::reuse(profile, self.corpus)?.clone(),
            NetworkSource::Train(trainer) => {
                let (unknown, work) =
                    (self.unmonitored.part(Part::Training), self.stages.workspace);
                let unknown = Prefixes::new(&unknown, &self.source);
                self.prefixes.train_holmes(self.corpus, &unknown, trainer, seed, work)?
            }
        };
        let sites = Key::of(&(self.key, &model, self.source.identity(), ODDS))?;
        let key = Key::of(&(sites, &self.patterns, trees, seed))?;
        Ok(self.network.get_or_init(|| Network { model, sites, key }))
    }

    /// The classifier's answers for the loads of these `parts`. Guessing several parts at once grows
    /// each forest only once.
    pub fn guesses(&self, parts: &[Part], times: Vec<Micros>) -> Result<Arc<Guesses>> {
        let label = match parts {
            [part] => format!("{part} part"),
            _ => "known loads".into(),
        };
        self.guess(&label, self.corpus.select(parts), &[], times)
    }

    /// For loads from outside the corpus. Their rows are in the order given.
    pub fn guess_unseen(&self, unseen: &[Load<'a>], times: Vec<Micros>) -> Result<Arc<Guesses>> {
        let numbers = (self.corpus.loads.len()..).take(unseen.len()).collect();
        self.guess("unseen loads", numbers, unseen, times)
    }

    /// Holmes's answers are a stage of their own, as they outlive a change of patterns or forests.
    fn guess(
        &self,
        label: &str,
        loads: Vec<usize>,
        unseen: &[Load<'a>],
        times: Vec<Micros>,
    ) -> Result<Arc<Guesses>> {
        let (network, prints) =
            (self.network()?, Vec::from_iter(unseen.iter().map(|load| load.fingerprint)));
        let asked = Key::of(&(&loads, prints, &times))?;
        self.stages.get("guesses", &(network.key, asked), || {
            let extended = (!unseen.is_empty()).then(|| self.prefixes.and(unseen, &self.source));
            self.recognise(|known| {
                let recogniser =
                    Recogniser { prefixes: extended.as_ref().unwrap_or(known.prefixes), ..*known };
                let key = Key::of(&(network.sites, asked))?;
                let sites = || recogniser.guess_sites(label, loads, times);
                Ok(recogniser
                    .guess_patterns(label, self.stages.workspace.cached("sites", key, sites)?))
            })
        })
    }

    /// Lends `work` the trained classifier.
    pub fn recognise<T>(&self, work: impl FnOnce(&Recogniser) -> Result<T>) -> Result<T> {
        work(&Recogniser {
            corpus: self.corpus,
            prefixes: &self.prefixes,
            patterns: &self.patterns,
            holmes: &Holmes::load(&self.network()?.model, &Engine::BuiltIn)?,
            trees: self.settings.trees,
            seed: self.settings.seed,
        })
    }

    pub(super) fn members(&self, grouping: Grouping) -> &Patterns {
        if grouping.whole_pages { &self.pages } else { &self.patterns }
    }

    fn training_traces(&self) -> Vec<&'a Trace> {
        self.corpus.traces(&self.training)
    }
}
