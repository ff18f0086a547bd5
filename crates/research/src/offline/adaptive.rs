//! Runs the paper's pipeline at one setting, from split traces to a measured profile.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::classify::{Engine, Models, SiteModels};
use atamaraw_profile::{Decisions, Manifest, Measurement, Profile, SetSummary};
use atamaraw_proto::shaper::Switch;
use rayon::prelude::*;

use super::grid::{Cost, FrontPoint, TimeTo};
use super::local_rates::Baseline;
use super::pipeline::{Grouping, Pipeline, SafeSets};
use super::prefixes::{PrefixSource, candidate_times_and_whole};
use super::selection::Selection;
use super::settings::Settings;
use super::stage_cache::StageCache;
use super::workspace::Workspace;
use crate::evaluate;
use crate::neural::Trainer;
use crate::progress::{Progress, notice};
use crate::trace::corpus::Corpus;
use crate::trace::{Defence, Outcome, Part, Timing};

/// Builds an Adaptive Tamaraw profile, and measures it.
///
/// `show_front` gets plain Tamaraw's Pareto front on the training part, before any network trains.
pub fn build(
    corpus: &Corpus,
    settings: &Settings,
    timing: Timing,
    trainer: &Trainer,
    workspace: &Workspace,
    show_front: impl FnOnce(&[FrontPoint]),
) -> Result<Profile> {
    let multiple = settings.sets.multiple;
    let baseline = Baseline {
        rates: settings.global,
        multiple,
        bulk: settings.bulk.tier(),
        timing,
        time_to: TimeTo::LastReal,
        slowest: settings.floor.slowest(),
        undefended: Cost::undefended(&corpus.traces(&corpus.select(&[Part::Training]))),
    };
    let unswitched = Arc::new(baseline.plan(Vec::new()));
    unswitched.validate()?;
    let source = PrefixSource::new(&unswitched, timing);
    let defence = Defence { plan: unswitched, oracle: None, timing };
    defence.check_outcomes(corpus.loads.iter().map(|load| load.trace))?;

    let stages = StageCache::new(workspace);
    let pipeline = &Pipeline::new(corpus, settings.recognition, source, &stages, Some(trainer))?;
    let grouping =
        Grouping { anonymity: settings.sets.anonymity(), multiple, timing, whole_pages: false };
    pipeline.check(grouping)?;
    pipeline.sets(grouping)?;
    show_front(&pipeline.front(multiple, timing, baseline.time_to)?);

    let validation = pipeline.guesses(&[Part::Validation], candidate_times_and_whole())?;
    let max_excess = validation.excess_admitting(settings.familiar, corpus);
    let found = pipeline.safe_sets(grouping, &validation, max_excess, settings.sets.alpha)?;
    let candidates = &pipeline.switches("Local rates", &found, std::slice::from_ref(&baseline))?[0];
    let mut times: Vec<_> = candidates.iter().map(|switch| switch.safe_time).collect();
    times.sort_unstable();
    times.dedup();
    let training = pipeline.guesses(&[Part::Training], times)?;

    let progress = Progress::new("Sets that are worth their leak", 1);
    let mut offers = vec![None; found.safe_times.len()];
    candidates.iter().for_each(|&switch| offers[switch.set] = Some(switch));
    let selection = Selection::new(corpus, &baseline, &[&training, &validation], &offers, &found);
    let chosen = selection.choose(&offers, settings);
    let switches: Vec<_> = candidates.iter().filter(|switch| chosen[switch.set]).copied().collect();
    progress.finish(format_args!("{} of {}", switches.len(), candidates.len()));
    if switches.is_empty() {
        notice("No set is worth switching to, so this profile acts as plain Tamaraw");
    }

    let trained = Trained { corpus, pipeline, baseline: &baseline, found: &found };
    let models = Some(Arc::new(trained.models(&switches)?));
    let mut manifest = Manifest::new(DESCRIPTION, baseline.plan(switches));
    manifest.baseline = format!("tamaraw-{}-{multiple}", baseline.rates);
    manifest.sets = trained.summaries(&offers);
    let mut profile = Profile { manifest, models, learned_from: corpus.learned_from() };
    let known = selection.outcomes(&chosen).map(|(load, outcome)| (load, outcome.clone()));
    trained.measure(&mut profile, known.collect())?;
    Ok(profile)
}

/// What a profile's files are made from.
struct Trained<'a, 'b> {
    corpus: &'a Corpus<'a>,
    pipeline: &'a Pipeline<'b>,
    baseline: &'a Baseline,
    found: &'a SafeSets<'a>,
}

impl Trained<'_, '_> {
    /// Keeps only the forests that some switch needs.
    fn models(&self, switches: &[Switch]) -> Result<Models> {
        let SafeSets { patterns, ref sets, max_excess, .. } = *self.found;
        let sites = self.pipeline.recognise(|recogniser| {
            let site_models = |(site, &label): (usize, &u64)| {
                let sets = sets.of_pattern[patterns.of_site(site)].to_vec();
                let own = switches.iter().filter(|switch| sets.contains(&switch.set));
                let forests =
                    own.map(|s| (s.safe_time, recogniser.forest(site, s.safe_time))).collect();
                SiteModels { label, sets, forests, whole: recogniser.labeller(site) }
            };
            Ok(self.corpus.sites.par_iter().enumerate().map(site_models).collect())
        })?;
        Ok(Models { holmes: self.pipeline.network()?.0.clone(), max_excess, sites })
    }

    /// `offers` has the switch that each set could make.
    fn summaries(&self, offers: &[Option<Switch>]) -> Vec<SetSummary> {
        let SafeSets { patterns, sets, safe_times, .. } = self.found;
        let name = |&pattern: &usize| {
            let site = patterns.list[pattern].site;
            (self.corpus.sites[site], pattern - patterns.of_site(site).start)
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

    /// The one use of the test part. `outcomes` holds those of every other load, by number.
    fn measure(&self, profile: &mut Profile, mut outcomes: Vec<(usize, Outcome)>) -> Result<()> {
        let test = self.corpus.select(&[Part::Test]);
        let progress = Progress::new("Test part", test.len());
        let loaded = profile.clone().start(&Engine::BuiltIn)?;
        let defence = Defence::new(&loaded, self.baseline.timing)?;
        let test_outcomes = evaluate::outcomes(&defence, &self.corpus.traces(&test), &progress);
        loaded.check()?;
        let right_sets = test.iter().map(|&load| self.found.right_set(load));
        let taken = test_outcomes.iter().map(|outcome| outcome.switched_to);
        profile.manifest.decisions = Some(Decisions::count(taken.zip(right_sets)));

        outcomes.extend(test.iter().copied().zip(test_outcomes.clone()));
        outcomes.sort_by_key(|&(load, _)| load);
        let (all, all_outcomes): (Vec<_>, Vec<_>) = outcomes.into_iter().unzip();
        for (name, loads, outcomes) in
            [("the test part", test, test_outcomes), ("all loads", all, all_outcomes)]
        {
            let traces = self.corpus.traces(&loads);
            let plain = self.baseline.plain();
            let plain: Vec<_> =
                traces.par_iter().map(|trace| plain.outcome(&trace.cells)).collect();
            let mut figures = evaluate::figures(&traces, &outcomes);
            figures.theorem_bound = evaluate::theorem_bound(profile, &defence, &traces);
            profile.manifest.measurements.push(Measurement {
                loads: name.to_owned(),
                method: defence.timing.to_string(),
                figures,
                baseline: evaluate::figures(&traces, &plain),
            });
        }
        progress.finish("measured");
        Ok(())
    }
}

const DESCRIPTION: &str = "Adaptive Tamaraw: at most one switch, to an anonymity set's rates";
