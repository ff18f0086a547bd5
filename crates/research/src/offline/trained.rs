//! The stages that every adaptive profile shares, whatever plan its switch lies over.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::{Switch, Switches};
use atamaraw_profile::classify::{Calibration, Models, SiteModels};
use atamaraw_profile::{Decisions, Manifest, Profile, SetSummary};
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

use super::pipeline::Pipeline;
use super::recognition::{Guesses, ODDS};
use super::safe_sets::SafeSets;
use super::selection::Selection;
use super::settings::{Rule, Settings};
use crate::progress::{Progress, notice};
use crate::trace::{Outcome, Part, Trace};

/// A classifier, and the sets that it can be trusted to name.
pub struct Trained<'a, 'b> {
    pipeline: &'a Pipeline<'b>,
    settings: &'a Settings,
    pub found: SafeSets<'a>,
    validation: Arc<Guesses>,
}

/// The sets that switch.
pub struct Choice {
    pub switches: Vec<Switch>,
    /// The number of each training and validation load, and the set that it takes.
    pub taken: Vec<(usize, Option<usize>)>,
}

impl<'a, 'b> Trained<'a, 'b> {
    /// Trains the classifier, and finds each set's safe time among the `times`. The last of those
    /// stands for a whole load.
    pub fn new(
        pipeline: &'a Pipeline<'b>,
        settings: &'a Settings,
        mut found: SafeSets<'a>,
        times: Vec<Micros>,
    ) -> Result<Self> {
        let validation = pipeline.guesses(&[Part::Validation], times)?;
        found.max_excess = validation.excess_admitting(settings.familiar, pipeline.corpus);
        found.trust(pipeline, &validation, settings.sets.trust)?;
        Ok(Self { pipeline, settings, found, validation })
    }

    /// Keeps the `candidates` that are worth their leak. `force` defends a load with just the given
    /// switch on offer and named.
    pub fn choose(
        &self,
        candidates: &[Switch],
        plain_bound: Option<f64>,
        force: impl Fn(&Trace, Option<Switch>) -> Outcome + Sync,
    ) -> Result<Choice> {
        let mut times: Vec<_> = candidates.iter().map(|switch| switch.safe_time).collect();
        times.sort_unstable();
        times.dedup();
        let training = self.pipeline.guesses(&[Part::Training], times)?;

        let progress = Progress::new("Sets that are worth their leak", 1);
        let offers = self.by_set(candidates);
        let offered = Vec::from_iter(offers.iter().map(Option::is_some));
        let force =
            |trace: &Trace, set: Option<usize>| force(trace, set.and_then(|set| offers[set]));
        let guesses = [&*training, &self.validation];
        let selection =
            Selection::new(self.pipeline.corpus, &guesses, &offered, &self.found, force);
        let chosen = selection.choose(&offered, self.settings, plain_bound);
        let switches =
            Vec::from_iter(candidates.iter().filter(|switch| chosen[switch.set]).copied());
        progress.finish(format_args!("{} of {}", switches.len(), candidates.len()));
        if switches.is_empty() {
            notice("No set is worth switching to, so this profile never switches");
        }
        Ok(Choice { switches, taken: selection.sets_taken(&chosen) })
    }

    /// Adds the models and sets to a `manifest` whose plan has some of the `candidates`.
    pub fn profile(&self, mut manifest: Manifest, candidates: &[Switch]) -> Result<Profile> {
        let switches = &Switches::of(&manifest.plan);
        let models = Some(Arc::new(self.models(switches)?));
        if self.settings.sets.trust.rule == Rule::Calibrated && !switches.is_empty() {
            let threshold = |switch: &Switch| (switch.set, self.found.thresholds[switch.set]);
            let thresholds = switches.iter().map(threshold).collect();
            manifest.calibrate(Calibration { odds: ODDS, thresholds });
        }
        manifest.sets = self.summaries(candidates);
        let learned_from = self.pipeline.unmonitored.learned_from(self.pipeline.corpus);
        Ok(Profile { models, learned_from, ..Profile::of(manifest) })
    }

    /// Takes the set that each test load took.
    pub fn decisions(&self, taken: Vec<Option<usize>>) -> Decisions {
        let test = self.pipeline.corpus.select(&[Part::Test]);
        Decisions::count(taken.into_iter().zip(test.iter().map(|&load| self.found.right_set(load))))
    }

    /// Each set's switch, if it is among these.
    pub fn by_set(&self, switches: &[Switch]) -> Vec<Option<Switch>> {
        let mut by_set = vec![None; self.found.safe_times.len()];
        switches.iter().for_each(|&switch| by_set[switch.set] = Some(switch));
        by_set
    }

    /// Keeps only the forests that some switch needs.
    fn models(&self, switches: &[Switch]) -> Result<Models> {
        let SafeSets { patterns, ref sets, max_excess, .. } = self.found;
        let sites = self.pipeline.recognise(|recogniser| {
            let site_models = |(site, &label): (usize, &u64)| {
                let sets = sets.of_pattern[patterns.of_site(site)].to_vec();
                let own = switches.iter().filter(|switch| sets.contains(&switch.set));
                let forests =
                    own.map(|s| (s.safe_time, recogniser.forest(site, s.safe_time))).collect();
                SiteModels { label, sets, forests, whole: recogniser.labeller(site) }
            };
            Ok(self.pipeline.corpus.sites.par_iter().enumerate().map(site_models).collect())
        })?;
        Ok(Models { holmes: self.pipeline.network()?.model.clone(), max_excess, sites })
    }

    fn summaries(&self, candidates: &[Switch]) -> Vec<SetSummary> {
        let SafeSets { patterns, sets, safe_times, .. } = &self.found;
        let offers = self.by_set(candidates);
        let name = |&pattern: &usize| {
            let site = patterns.list[pattern].site;
            (self.pipeline.corpus.sites[site], pattern - patterns.of_site(site).start)
        };
        let summary = |(set, members): (usize, &Vec<usize>)| SetSummary {
            patterns: members.iter().map(name).collect(),
            loads: sets.loads(set, patterns).len(),
            purity: sets.purity(set, patterns),
            safe_time: safe_times[set],
            rates: offers[set].map(|switch| switch.rates),
        };
        sets.members.iter().enumerate().map(summary).collect()
    }
}
