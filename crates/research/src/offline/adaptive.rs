//! Runs the paper's pipeline at one setting, from split traces to a measured profile.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::Switch;
use atamaraw_profile::classify::Engine;
use atamaraw_profile::{Estimate, Figures, Manifest, Measurement, Profile};
use rayon::prelude::*;

use super::grid::{Cost, FrontPoint, TimeTo};
use super::local_rates::Baseline;
use super::network::{self, NetworkSource};
use super::pipeline::{Grouping, Pipeline};
use super::prefixes::{PrefixSource, candidate_times_and_whole};
use super::settings::Settings;
use super::stage_cache::StageCache;
use super::trained::{Choice, Trained};
use super::unmonitored::Unmonitored;
use super::workspace::Workspace;
use crate::evaluate::{self, KnownSites, Scored};
use crate::trace::corpus::Corpus;
use crate::trace::{Defence, Part, Timing, Trace};

/// Builds an Adaptive Tamaraw profile, and measures it.
///
/// `show_front` gets plain Tamaraw's Pareto front on the training part, before any network trains.
pub fn build(
    corpus: &Corpus,
    unmonitored: &Unmonitored,
    settings: &Settings,
    timing: Timing,
    holmes: NetworkSource,
    workspace: &Workspace,
    show_front: impl FnOnce(&[FrontPoint]),
) -> Result<Profile> {
    if let NetworkSource::Reuse(profile) = holmes {
        network::reuse(profile, corpus)?;
    }
    let multiple = settings.sets.multiple;
    let baseline = Baseline {
        rates: settings.global,
        multiple,
        has_bulk: !settings.bulk.no_bulk,
        timing,
        time_to: TimeTo::LastReal,
        slowest: settings.floor.slowest(),
        undefended: Cost::undefended(&corpus.traces(&corpus.select(&[Part::Training]))),
    };
    let unswitched = Arc::new(baseline.plan(Vec::new())?);
    let source = PrefixSource::new(&unswitched, timing);
    let defence = Defence { plan: unswitched, oracle: None, timing };
    defence.check_outcomes(corpus.loads.iter().map(|load| load.trace))?;
    defence.check_outcomes(unmonitored.traces())?;

    let stages = StageCache::new(workspace);
    let pipeline =
        &Pipeline::new(corpus, unmonitored, settings.recognition, source, &stages, Some(holmes))?;
    let grouping =
        Grouping { anonymity: settings.sets.anonymity(), multiple, timing, whole_pages: false };
    pipeline.check(grouping)?;
    let sets = pipeline.grouped(grouping)?;
    show_front(&pipeline.front(multiple, timing, baseline.time_to)?);

    let trained = Trained::new(
        pipeline,
        settings,
        sets,
        candidate_times_and_whole(settings.sets.trust.rule),
    )?;
    let candidates =
        &pipeline.switches("Local rates", &trained.found, std::slice::from_ref(&baseline))?[0];
    let known = corpus.traces(&corpus.select(&[Part::Training, Part::Validation]));
    let plain_bound = plain_figures(&baseline.plain()?, &known).bound;
    let forcing = forcing_each(&baseline, candidates)?;
    let choice = trained.choose(candidates, Some(plain_bound), |trace, switch| {
        forcing[&switch.map(|switch| switch.set)].outcome(&trace.cells)
    })?;

    let mut manifest = Manifest::new(DESCRIPTION, baseline.plan(choice.switches.clone())?);
    manifest.baseline = format!("tamaraw-{}-{multiple}", baseline.rates);
    let mut profile = trained.profile(manifest, candidates)?;
    measure(&mut profile, pipeline, &trained, &baseline, choice)?;
    Ok(profile)
}

/// The one use of the test parts.
fn measure(
    profile: &mut Profile,
    pipeline: &Pipeline,
    trained: &Trained,
    baseline: &Baseline,
    choice: Choice,
) -> Result<()> {
    let (corpus, loaded) = (pipeline.corpus, profile.clone().start(&Engine::BuiltIn)?);
    let defence = &Defence::new(&loaded, baseline.timing)?;
    let scored = Scored { profile: &loaded.profile, defence, perfect: false };
    let plain = baseline.plain()?;
    let mut add = |name: &str, traces: &[&Trace], figures| {
        let (loads, method) = (name.to_owned(), defence.timing.to_string());
        let baseline = plain_figures(&plain, traces);
        profile.manifest.measurements.push(Measurement { loads, method, figures, baseline });
    };
    let test = corpus.select(&[Part::Test]);
    let (figures, outcomes) = scored.on_traces(&corpus.traces(&test));
    let test_taken = Vec::from_iter(outcomes.iter().map(|outcome| outcome.switched_to));
    add("the test part", &corpus.traces(&test), figures);

    // The other loads' sets are known already, which spares their inferences.
    let mut taken = choice.taken;
    taken.extend(test.into_iter().zip(test_taken.clone()));
    taken.sort_unstable();
    let (all, taken): (Vec<_>, Vec<_>) = taken.into_iter().unzip();
    let (all, forcing) = (corpus.traces(&all), forcing_each(baseline, &choice.switches)?);
    let outcome = |(trace, set): (&&Trace, &Option<usize>)| forcing[set].outcome(&trace.cells);
    let outcomes: Vec<_> = all.par_iter().zip(&taken).map(outcome).collect();
    let figures = Figures {
        theorem_bound: evaluate::theorem_bound(scored.profile, defence, &all),
        wrong_set: KnownSites::new(scored.profile, &all, None)
            .and_then(|known| known.wrong_set(&all, &taken)),
        ..evaluate::figures(&all, &outcomes)
    };
    add("all loads", &all, figures);

    let unknown =
        Vec::from_iter(pipeline.unmonitored.part(Part::Test).iter().map(|load| load.trace));
    if !unknown.is_empty() {
        let outcomes = scored.on_traces(&unknown).1;
        let switched = outcomes.iter().filter(|outcome| outcome.switched_to.is_some()).count();
        profile.manifest.unmonitored_switched = Estimate::new(switched, outcomes.len());
    }
    profile.manifest.decisions = Some(trained.decisions(test_taken));
    loaded.check()
}

/// For each switch's set, a defence that makes every load take it. Under `None` no load switches.
fn forcing_each(
    baseline: &Baseline,
    switches: &[Switch],
) -> Result<BTreeMap<Option<usize>, Defence>> {
    let forcing = |switch: Option<Switch>| Ok((switch.map(|it| it.set), baseline.forcing(switch)?));
    switches.iter().copied().map(Some).chain([None]).map(forcing).collect()
}

fn plain_figures(plain: &Defence, traces: &[&Trace]) -> Figures {
    let outcomes: Vec<_> = traces.par_iter().map(|trace| plain.outcome(&trace.cells)).collect();
    evaluate::figures(traces, &outcomes)
}

const DESCRIPTION: &str = "Adaptive Tamaraw: at most one switch, to an anonymity set's rates";
