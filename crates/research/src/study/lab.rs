//! One corpus, and what is learned from it whatever k, α and the global pair are.

use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use atamaraw_profile::classify::{Engine, Holmes, HolmesModel};
use atamaraw_proto::shaper::{Micros, Plan, Rates};

use super::Options;
use super::stages::Stages;
use crate::neural::Trainer;
use crate::offline::grid::{self, Cost, FrontPoint, Grid, TimeTo};
use crate::offline::patterns::{Pattern, Patterns};
use crate::offline::recognition::{Guesses, Recogniser};
use crate::offline::sight::{Sight, WHOLE, candidate_times};
use crate::offline::workspace::Key;
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Timing, Trace};

pub struct Lab<'a> {
    pub corpus: &'a Corpus<'a>,
    pub options: &'a Options,
    pub stages: &'a Stages<'a>,
    pub patterns: Patterns,
    /// One pattern for each site.
    pub pages: Patterns,
    /// The numbers of the training loads.
    pub training: Vec<usize>,
    /// Stands for the corpus.
    pub key: Key,
    guessed_parts: &'a [Part],
    trainer: Option<&'a Trainer>,
    network: OnceLock<(HolmesModel, Key)>,
}

/// The fields of a [`Grid`]: each training load's lengths, and each pair's costs.
type StoredGrid = (Vec<Vec<[u32; 2]>>, Vec<Cost>);

impl<'a> Lab<'a> {
    /// `guessed_parts` includes the validation part. Guessing them all at once grows each forest
    /// only once.
    pub fn new(
        corpus: &'a Corpus<'a>,
        guessed_parts: &'a [Part],
        options: &'a Options,
        stages: &'a Stages<'a>,
        trainer: Option<&'a Trainer>,
    ) -> Result<Self> {
        let training = corpus.select(&[Part::Training]);
        let site = |load: &usize| corpus.loads[*load].site;
        let page = |loads: &[usize]| Pattern { site: site(&loads[0]), loads: loads.to_vec() };
        let pages = Patterns {
            list: training.chunk_by(|a, b| site(a) == site(b)).map(page).collect(),
            of_load: corpus.loads.iter().map(|load| load.site).collect(),
        };
        Ok(Self {
            corpus,
            options,
            stages,
            patterns: Patterns::find(corpus, options.recognition.cast()),
            pages,
            training,
            key: Key::of(&corpus.identity())?,
            guessed_parts,
            trainer,
            network: OnceLock::new(),
        })
    }

    pub fn training_traces(&self) -> Vec<&'a Trace> {
        self.corpus.traces(&self.training)
    }

    pub fn undefended(&self) -> Cost {
        Cost::undefended(&self.training_traces())
    }

    pub fn grid(&self, multiple: u32, timing: Timing) -> Result<Arc<StoredGrid>> {
        self.stages.get("rate grid", &(self.key, multiple, timing), || {
            let grid = Grid::measure(&self.training_traces(), multiple, timing);
            Ok((grid.lengths, grid.costs))
        })
    }

    /// On the training part, with the paper's timing and time to the last frame.
    pub fn front(&self, multiple: u32) -> Result<Vec<FrontPoint>> {
        let (_, costs) = &*self.grid(multiple, Timing::Paper)?;
        Ok(grid::front(costs, self.undefended(), TimeTo::LastFrame))
    }

    pub fn global_pairs(&self, multiple: u32) -> Result<Vec<Rates>> {
        Ok(self.front(multiple)?.iter().map(|point| point.rates).collect())
    }

    /// Holmes, and a key that stands for the whole classifier.
    pub fn network(&self) -> Result<&(HolmesModel, Key)> {
        if let Some(network) = self.network.get() {
            return Ok(network);
        }
        let trainer = self.trainer.context("Holmes cannot be trained without PyTorch")?;
        let (trees, seed) = (self.options.recognition.trees, self.options.recognition.seed);
        let workspace = self.stages.workspace;
        let model = self.sight(self.corpus).train_holmes(self.corpus, trainer, seed, workspace)?;
        let key = Key::of(&(self.key, &self.patterns, &model, trees, seed))?;
        Ok(self.network.get_or_init(|| (model, key)))
    }

    /// At every candidate time, and on whole loads.
    pub fn guesses(&self) -> Result<Arc<Guesses>> {
        self.stages.get("guesses", &(self.network()?.1, self.guessed_parts), || {
            let loads = self.corpus.select(self.guessed_parts);
            let times = candidate_times().chain([WHOLE]).collect();
            self.recognise(&[], |recogniser| recogniser.guess("known loads", loads, times))
        })
    }

    /// For loads from outside the corpus. Their rows are in the order given.
    pub fn guess_strangers(&self, loads: &[Load<'a>], times: Vec<Micros>) -> Result<Arc<Guesses>> {
        let prints: Vec<_> = loads.iter().map(|load| load.fingerprint).collect();
        self.stages.get("unseen guesses", &(self.network()?.1, prints, times.clone()), || {
            let numbers = (self.corpus.loads.len()..).take(loads.len()).collect();
            self.recognise(loads, |recogniser| recogniser.guess("unseen loads", numbers, times))
        })
    }

    /// The classifier can also be asked about `strangers`, numbered after the corpus's own loads.
    pub fn recognise<T>(
        &self,
        strangers: &[Load<'a>],
        work: impl FnOnce(&Recogniser) -> Result<T>,
    ) -> Result<T> {
        let loads = [&self.corpus.loads, strangers].concat();
        let corpus = Corpus { sites: self.corpus.sites.clone(), loads };
        work(&Recogniser {
            corpus: &corpus,
            sight: &self.sight(&corpus),
            patterns: &self.patterns,
            holmes: &Holmes::load(&self.network()?.0, &Engine::BuiltIn)?,
            trees: self.options.recognition.trees,
            seed: self.options.recognition.seed,
        })
    }

    /// The undefended trace, as in the paper, so no plan has a say in it.
    fn sight(&self, corpus: &Corpus<'a>) -> Sight<'a> {
        let plan = Arc::new(Plan::tamaraw(self.options.global, self.options.sets.multiple));
        Sight::new(corpus, &plan, Timing::Paper)
    }
}
