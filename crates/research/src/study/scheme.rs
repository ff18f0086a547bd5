//! Adaptive Tamaraw at one setting: its sets and safe times, and its switches at any global pair.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::Switch;
use atamaraw_proto::plan::Rates;
use serde::Serialize;

use super::options::Options;
use super::setup::Setup;
use super::trial::{Evaluator, Method, Prediction, Sample, Trial, mean};
use crate::offline::local_rates::Baseline;
use crate::offline::pipeline::Grouping;
use crate::offline::recognition::Guesses;
use crate::offline::safe_sets::SafeSets;
use crate::offline::sets::Anonymity;
use crate::offline::settings::{SetSettings, Trust};
use crate::offline::workspace::Key;
use crate::trace::Part;

#[derive(Clone, Copy, Serialize)]
pub struct Setting {
    /// The paper's k.
    pub set_patterns: usize,
    /// The paper's L.
    pub multiple: u32,
    pub trust: Trust,
    /// Sets are made of sites, not of patterns.
    pub whole_pages: bool,
    pub method: Method,
}

pub struct Scheme<'a> {
    setup: &'a Setup<'a>,
    setting: Setting,
    pub found: SafeSets<'a>,
    guesses: Arc<Guesses>,
    /// Stands for all of the above.
    pub key: Key,
}

impl Setting {
    pub fn of(options: &Options) -> Self {
        let SetSettings { set_patterns, multiple, trust, .. } = options.sets;
        Self { set_patterns, multiple, trust, whole_pages: false, method: Method::PAPER }
    }

    /// Whether the corpus is large enough for one set.
    pub fn fits(self, setup: &Setup) -> bool {
        setup.pipeline.check(self.grouping(setup)).is_ok()
    }

    pub fn grouping(self, setup: &Setup) -> Grouping {
        let Self { set_patterns, multiple, whole_pages, method, .. } = self;
        let anonymity = Anonymity { patterns: set_patterns, ..setup.options.sets.anonymity() };
        Grouping { anonymity, multiple, timing: method.timing, whole_pages }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "k = {}, L = {}, α = {}", self.set_patterns, self.multiple, self.trust.alpha)
    }
}

impl<'a> Scheme<'a> {
    pub fn new(setup: &'a Setup<'a>, setting: Setting) -> Result<Self> {
        Self::with_guesses(setup, setting, setup.guesses()?)
    }

    /// The `guesses` hold the validation part, and every known load that is to be tried.
    pub fn with_guesses(
        setup: &'a Setup<'a>,
        setting: Setting,
        guesses: Arc<Guesses>,
    ) -> Result<Self> {
        let mut found = setup.pipeline.grouped(setting.grouping(setup))?;
        found.trust(&setup.pipeline, &guesses, setting.trust)?;
        let key = Key::of(&(setup.pipeline.network()?.key, setting, &found))?;
        Ok(Self { setup, setting, found, guesses, key })
    }

    /// On the whole corpus, at every global pair on the front.
    pub fn sweep(&self) -> Result<Arc<Vec<Trial>>> {
        self.trials(&Sample::whole(self.setup), &self.setup.global_pairs(self.setting.multiple)?)
    }

    /// One for each of the `globals`.
    pub fn trials(&self, sample: &Sample<'a>, globals: &[Rates]) -> Result<Arc<Vec<Trial>>> {
        self.setup.stages.get("trials", &(self.key, sample.key()?, globals), || {
            let baselines = Vec::from_iter(globals.iter().map(|&global| self.baseline(global)));
            let label = format!("Local rates at {}", self.setting);
            // Every set that has a safe time and better rates switches, whatever that leaks.
            let switches = self.setup.pipeline.switches(&label, &self.found, &baselines)?;
            let evaluator = Evaluator::new(sample, self.setting.method, self.predictions(sample)?);
            let trial = |(baseline, switches): (&Baseline, &Vec<Switch>)| {
                evaluator
                    .trial(baseline.rates, baseline.multiple, switches, |some| baseline.with(some))
            };
            baselines.iter().zip(&*switches).map(trial).collect()
        })
    }

    /// What the classifier makes of each load.
    pub fn predictions(&self, sample: &Sample<'a>) -> Result<Vec<Prediction>> {
        let Some(numbers) = &sample.numbers else {
            let times = BTreeSet::from_iter(self.found.safe_times.iter().flatten().copied());
            let guesses = self.setup.pipeline.guess_unseen(&sample.loads, Vec::from_iter(times))?;
            let unseen =
                |row| Prediction { named: self.found.named_in_time(&guesses, row), right: None };
            return Ok((0..sample.loads.len()).map(unseen).collect());
        };
        let guesses = &self.guesses;
        let known = |&load: &usize| {
            let row = guesses.loads.partition_point(|&other| other < load);
            let right = Some(self.found.right_set(load));
            Prediction { named: self.found.named_in_time(guesses, row), right }
        };
        Ok(numbers.iter().map(known).collect())
    }

    /// The share of test loads whose set the classifier names rightly once it has seen them all.
    pub fn accuracy_on_whole_loads(&self) -> Result<f64> {
        let guesses = &self.guesses;
        let rows = guesses.loads.iter().zip(&guesses.rows);
        let test = rows.filter(|&(&load, _)| self.setup.corpus.loads[load].part == Part::Test);
        Ok(mean(&Vec::from_iter(test), |&(&load, row)| {
            Some(f64::from(self.found.answer(row.last()?).set == Some(self.found.right_set(load))))
        }))
    }

    pub fn baseline(&self, global: Rates) -> Baseline {
        let Method { timing, time_to, slowest } = self.setting.method;
        let (multiple, undefended) = (self.setting.multiple, self.setup.pipeline.undefended());
        Baseline { rates: global, multiple, has_bulk: false, timing, time_to, slowest, undefended }
    }
}
