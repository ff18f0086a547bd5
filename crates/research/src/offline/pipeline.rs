//! The stages of the paper's offline phase: patterns, the rate grid, anonymity sets, the classifier,
//! safe times and local rates. `offline` runs them at one setting, and `study` at many.

use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use atamaraw_profile::classify::{Engine, Holmes, HolmesModel};
use atamaraw_proto::shaper::{Micros, Switch};
use rayon::prelude::*;
use serde::Serialize;

use super::grid::{self, Cost, FrontPoint, Grid, TimeTo};
use super::local_rates::Baseline;
use super::patterns::Patterns;
use super::prefixes::{PrefixSource, Prefixes};
use super::recognition::{Guess, Guesses, Recogniser};
use super::safe_times::safe_times;
use super::sets::{Anonymity, Sets};
use super::settings::RecognitionSettings;
use super::stage_cache::StageCache;
use super::workspace::Key;
use crate::neural::Trainer;
use crate::progress::Progress;
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Timing, Trace};

/// One corpus, and what is learned from it whatever k, α and the global pair are.
pub struct Pipeline<'a> {
    corpus: &'a Corpus<'a>,
    pub patterns: Patterns,
    /// One pattern for each site.
    pub pages: Patterns,
    /// The numbers of the training loads.
    training: Vec<usize>,
    /// Stands for the corpus.
    key: Key,
    settings: RecognitionSettings,
    source: PrefixSource,
    stages: &'a StageCache<'a>,
    trainer: Option<&'a Trainer>,
    prefixes: Prefixes<'a>,
    network: OnceLock<(HolmesModel, Key)>,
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

/// Anonymity sets, and when the classifier can be trusted to name each.
#[derive(Serialize)]
pub struct SafeSets<'a> {
    pub patterns: &'a Patterns,
    pub sets: Sets,
    pub safe_times: Vec<Option<Micros>>,
    /// A guess of a greater excess distance names no set.
    pub max_excess: f32,
    whole_pages: bool,
}

impl<'a> Pipeline<'a> {
    /// Finds the patterns. Each later stage runs when it is first needed, and only the classifier's
    /// need `trainer`.
    pub fn new(
        corpus: &'a Corpus<'a>,
        settings: RecognitionSettings,
        source: PrefixSource,
        stages: &'a StageCache<'a>,
        trainer: Option<&'a Trainer>,
    ) -> Result<Self> {
        Ok(Self {
            corpus,
            patterns: Patterns::find(corpus, settings.cast()),
            pages: Patterns::whole_pages(corpus),
            training: corpus.select(&[Part::Training]),
            key: Key::of(&corpus.identity())?,
            prefixes: Prefixes::new(corpus, &source),
            settings,
            source,
            stages,
            trainer,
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
            Ok(Grid::measure(&self.training_traces(), multiple, timing))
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

    /// Holmes, and a key that stands for the whole classifier.
    pub fn network(&self) -> Result<&(HolmesModel, Key)> {
        if let Some(network) = self.network.get() {
            return Ok(network);
        }
        let trainer = self.trainer.context("Holmes cannot be trained without PyTorch")?;
        let RecognitionSettings { trees, seed, .. } = self.settings;
        let model =
            self.prefixes.train_holmes(self.corpus, trainer, seed, self.stages.workspace)?;
        let key =
            Key::of(&(self.key, &self.patterns, &model, self.source.identity(), trees, seed))?;
        Ok(self.network.get_or_init(|| (model, key)))
    }

    /// The classifier's answers for the loads of these `parts`. Guessing several parts at once grows
    /// each forest only once.
    pub fn guesses(&self, parts: &[Part], times: Vec<Micros>) -> Result<Arc<Guesses>> {
        let (stage, label) = match parts {
            [part] => (format!("{part} guesses"), format!("{part} part")),
            _ => ("guesses".into(), "known loads".into()),
        };
        self.stages.get(&stage, &(self.network()?.1, parts, times.clone()), || {
            self.recognise(|recogniser| recogniser.guess(&label, self.corpus.select(parts), times))
        })
    }

    /// For loads from outside the corpus. Their rows are in the order given.
    pub fn guess_unseen(&self, unseen: &[Load<'a>], times: Vec<Micros>) -> Result<Arc<Guesses>> {
        let prints: Vec<_> = unseen.iter().map(|load| load.fingerprint).collect();
        self.stages.get("unseen guesses", &(self.network()?.1, prints, times.clone()), || {
            let numbers = (self.corpus.loads.len()..).take(unseen.len()).collect();
            let loads = [&self.corpus.loads, unseen].concat();
            let corpus = &Corpus { sites: self.corpus.sites.clone(), loads };
            let prefixes = &Prefixes::new(corpus, &self.source);
            self.recognise(|known| {
                Recogniser { corpus, prefixes, ..*known }.guess("unseen loads", numbers, times)
            })
        })
    }

    /// Lends `work` the trained classifier.
    pub fn recognise<T>(&self, work: impl FnOnce(&Recogniser) -> Result<T>) -> Result<T> {
        work(&Recogniser {
            corpus: self.corpus,
            prefixes: &self.prefixes,
            patterns: &self.patterns,
            holmes: &Holmes::load(&self.network()?.0, &Engine::BuiltIn)?,
            trees: self.settings.trees,
            seed: self.settings.seed,
        })
    }

    /// `guesses` holds the validation part, at every candidate time and then on whole loads.
    pub fn safe_sets(
        &self,
        grouping: Grouping,
        guesses: &Guesses,
        max_excess: f32,
        alpha: f64,
    ) -> Result<SafeSets<'_>> {
        let mut found = SafeSets {
            patterns: self.members(grouping),
            sets: Sets::clone(&*self.sets(grouping)?),
            safe_times: Vec::new(),
            max_excess,
            whole_pages: grouping.whole_pages,
        };
        let validation = (guesses.loads.iter().zip(&guesses.rows))
            .filter(|&(&load, _)| self.corpus.loads[load].part == Part::Validation)
            .map(|(&load, row)| (found.right_set(load), row.iter().map(|g| found.set_named(g))));
        found.safe_times = safe_times(validation, &guesses.times, found.sets.members.len(), alpha);
        Ok(found)
    }

    /// For each baseline, the switch of every set that has a safe time and better rates, whatever
    /// that leaks.
    pub fn switches(
        &self,
        label: &str,
        found: &SafeSets,
        baselines: &[Baseline],
    ) -> Result<Arc<Vec<Vec<Switch>>>> {
        self.stages.get("local rates", &(self.key, found, baselines), || {
            let progress = Progress::new(label, baselines.len() * found.safe_times.len());
            let at_baseline = |baseline: &Baseline| -> Vec<_> {
                let switch = |(set, &safe_time): (usize, &Option<Micros>)| {
                    let loads = self.corpus.traces(&found.sets.loads(set, found.patterns));
                    let rates = baseline.local_rates(&loads, safe_time?)?;
                    Some(Switch { set, safe_time: safe_time?, rates })
                };
                let switches = found.safe_times.par_iter().enumerate().map(switch);
                switches.inspect(|_| progress.step()).flatten().collect()
            };
            let switches: Vec<_> = baselines.par_iter().map(at_baseline).collect();
            progress.finish(match &switches[..] {
                [only] => format!(
                    "{} sets have a safe time, and {} of them better rates",
                    found.safe_times.iter().flatten().count(),
                    only.len()
                ),
                all => format!("{} global pairs", all.len()),
            });
            Ok(switches)
        })
    }

    fn members(&self, grouping: Grouping) -> &Patterns {
        if grouping.whole_pages { &self.pages } else { &self.patterns }
    }

    fn training_traces(&self) -> Vec<&'a Trace> {
        self.corpus.traces(&self.training)
    }
}

impl SafeSets<'_> {
    /// The set of the load's own pattern.
    pub fn right_set(&self, load: usize) -> usize {
        self.sets.of_pattern[self.patterns.of_load[load]]
    }

    /// `None` if the page is taken for an unfamiliar one.
    pub fn set_named(&self, guess: &Guess) -> Option<usize> {
        let pattern = if self.whole_pages { guess.site } else { guess.pattern };
        (guess.excess <= self.max_excess).then(|| self.sets.of_pattern[pattern])
    }

    /// In time order, each set that one row of the guesses names at that set's own safe time.
    pub fn named_in_time(&self, guesses: &Guesses, row: usize) -> Vec<usize> {
        let answers = guesses.rows[row].iter().zip(&guesses.times);
        let named = answers.filter_map(|(guess, &time)| {
            self.set_named(guess).filter(|&set| self.safe_times[set] == Some(time))
        });
        named.collect()
    }
}
