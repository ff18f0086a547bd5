//! The paper's defence on pages: a switch over a tree, learned from loads in closed loop.

mod base;
mod demand;
mod recover;
mod subtree;
mod varied;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use atamaraw_profile::build::{Subtree, Switch};
use atamaraw_profile::classify::Engine;
use atamaraw_profile::{Estimate, Manifest, Measurement, Profile, Start};
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

pub use self::base::Base;
use self::base::switch_to;
use super::network::NetworkSource;
use super::pipeline::Pipeline;
use super::prefixes::{PrefixSource, candidate_times};
use super::safe_sets::SafeSets;
use super::search::Trial;
use super::sets::Sets;
use super::settings::Settings;
use super::stage_cache::StageCache;
use super::trained::Trained;
use super::unmonitored::Unmonitored;
use super::workspace::Workspace;
use crate::evaluate::{Scored, site_names};
use crate::neural::Trainer;
use crate::pages::{CELL_BYTES, Circuit, Loads, Page};
use crate::progress::{Progress, notice};
use crate::trace::corpus::Corpus;
use crate::trace::format::ReadLimits;
use crate::trace::{Defence, Outcome, Part, Told, Trace};

/// The loads that a switch is learned from. Each is a variant of a page, on a circuit of its own.
pub struct Lessons {
    known: Loads,
    unmonitored: Option<Loads>,
}

impl Lessons {
    /// Loads each of the `pages` so many times. Those of the `others` whose sites are not among
    /// them are unmonitored.
    pub fn new(
        base: &Base,
        pages: &[Page],
        others: Option<Vec<Page>>,
        (circuits, seed): (u64, u64),
        limits: &ReadLimits,
    ) -> Result<Self> {
        let load = |pages: &[Page], count| {
            // Before the variants are made, which takes memory too.
            let requests = pages.iter().flat_map(Page::requests);
            let cells: u64 = requests.map(|request| 2 + request.received / CELL_BYTES).sum();
            ensure!(
                cells.saturating_mul(count) <= limits.max_total_cells,
                "over the limit of {} cells in all loads; lower --circuits, or raise --max-total-cells",
                limits.max_total_cells
            );
            Loads::new(varied::vary(pages, count, seed), 1, seed, base.timing(), limits)
        };
        let sites = BTreeSet::from_iter(pages.iter().map(|page| &page.site));
        let unmonitored = |mut others: Vec<Page>| {
            let all = others.len();
            others.retain(|page| !sites.contains(&page.site));
            ensure!(!others.is_empty(), "every page of --unmonitored is of a monitored site");
            if others.len() < all {
                let known = all - others.len();
                notice(format_args!("Leaving out {known} unmonitored pages of monitored sites"));
            }
            load(&others, circuits.min(UNMONITORED_CIRCUITS))
        };
        Ok(Self {
            unmonitored: others.map(unmonitored).transpose()?,
            known: load(pages, circuits)?,
        })
    }
}

/// Builds a profile that switches from the `base`'s tree to a set's own, and measures it.
pub fn build(
    base: &Base,
    lessons: &Lessons,
    settings: &Settings,
    trainer: &Trainer,
    workspace: &Workspace,
) -> Result<Profile> {
    let (loads, seed) = (&lessons.known, settings.recognition.seed);
    let corpus = &Corpus::new(&Vec::from_iter(&loads.traces))?;
    let others = lessons.unmonitored.as_ref();
    let unmonitored = others.map(|others| Unmonitored::new(&others.traces, corpus)).transpose()?;
    let unmonitored = unmonitored.as_ref().unwrap_or(Unmonitored::NONE);

    let mut times = Vec::from_iter(candidate_times().take(CANDIDATE_TIMES));
    let mut demand = BTreeMap::new();
    for loads in others.into_iter().chain([loads]) {
        demand.extend(demand::record(base, loads, &times)?);
    }
    let (plan, round_trip) = (base.plan.clone(), base.round_trip);
    let source = PrefixSource::Recorded { plan, round_trip, demand };
    let stages = StageCache::new(workspace);
    let pipeline = &Pipeline::new(
        corpus,
        unmonitored,
        settings.recognition,
        source,
        &stages,
        Some(NetworkSource::Train(trainer)),
    )?;

    let trial = |trace| {
        let page = loads.page(trace);
        Trial::new(page, Circuit::for_load(page, 0, seed), round_trip)
    };
    let trials: Vec<_> = corpus.loads.par_iter().map(|load| trial(load.trace)).collect();
    let sets = group(base, pipeline, &trials, settings)?;
    times.push(Micros::MAX);
    let trained = Trained::new(pipeline, settings, sets, times)?;

    let offers = subtrees(base, &trained.found, &trials, seed);
    let candidates =
        Vec::from_iter(offers.values().map(|(time, subtree)| switch_to(*time, subtree)));
    let link = |set: Option<usize>| {
        let plan = base.with(set.map(|set| offers[&set].clone()))?;
        Ok((set, base.link(&plan, Start::usual(&plan))))
    };
    let links = offers.keys().copied().map(Some).chain([None]).map(link);
    let links = links.collect::<Result<BTreeMap<_, _>>>()?;
    let choice = trained.choose(&candidates, None, |trace, switch: Option<Switch>| {
        let set = switch.map(|switch| switch.set);
        let shaped = loads.shape(trace, &links[&set], Some(&Told(set.unwrap_or(0))), |_| {});
        Outcome {
            signature: shaped.carried.signature,
            trailing_frames: 0,
            last_real: shaped.duration,
            last_frame: shaped.carried.last_frame,
            delay: shaped.delay,
            switched_to: shaped.carried.switched_to,
        }
    })?;

    let plan = base.with(choice.switches.iter().map(|switch| offers[&switch.set].clone()))?;
    let mut manifest = Manifest::new(DESCRIPTION, plan);
    manifest.baseline.clone_from(&base.name);
    manifest.site_names = site_names(loads);
    let mut profile = trained.profile(manifest, &candidates)?;
    measure(&mut profile, base, lessons, pipeline, &trained)?;
    Ok(profile)
}

/// The paper groups patterns by their padded lengths over a grid of rates. Here their paths through
/// the tree, at several speeds, stand for those.
fn group<'a>(
    base: &Base,
    pipeline: &'a Pipeline,
    trials: &[Trial],
    settings: &Settings,
) -> Result<SafeSets<'a>> {
    let plans = SLOWINGS.iter().map(|&factor| base.slowed(factor)).collect::<Result<Vec<_>>>()?;
    let paths = |trial: &Trial| {
        let digests = plans.iter().map(|plan| trial.estimate(plan).signature);
        Vec::from_iter(digests.map(|digest| [digest as u32, (digest >> 32) as u32]))
    };
    let paths: Vec<_> = trials.par_iter().map(paths).collect();
    let (anonymity, seed) = (settings.sets.anonymity(), settings.recognition.seed);
    let sets = Sets::build(&pipeline.patterns, |load| &paths[load], anonymity, seed)?;
    Ok(SafeSets::new(&pipeline.patterns, sets, false))
}

/// For each set that has a safe time and a better subtree, both of them.
fn subtrees(
    base: &Base,
    found: &SafeSets,
    trials: &[Trial],
    seed: u64,
) -> BTreeMap<usize, (Micros, Subtree)> {
    let safe = Vec::from_iter(
        found.safe_times.iter().enumerate().filter_map(|(set, &time)| Some((set, time?))),
    );
    let progress = Progress::new("Subtrees", safe.len());
    let offer = |&(set, time): &(usize, Micros)| {
        let loads = found.sets.loads(set, found.patterns);
        let sample =
            loads.iter().step_by(loads.len().div_ceil(MOST_LOADS)).map(|&load| &trials[load]);
        let tree = subtree::search(base, &Vec::from_iter(sample), time, seed ^ (set as u64) << 32);
        progress.step();
        Some((set, (time, Subtree { set, tree: tree? })))
    };
    let offers: BTreeMap<_, _> = safe.par_iter().filter_map(offer).collect();
    let (safe, better) = (safe.len(), offers.len());
    progress.finish(format_args!(
        "{safe} sets have a safe time, and {better} of them a better subtree"
    ));
    offers
}

/// The one use of the test parts.
fn measure(
    profile: &mut Profile,
    base: &Base,
    lessons: &Lessons,
    pipeline: &Pipeline,
    trained: &Trained,
) -> Result<()> {
    let (loads, loaded) = (&lessons.known, profile.clone().start(&Engine::BuiltIn)?);
    let (defence, unswitched) = (&Defence::new(&loaded, base.timing())?, &base.defence(&base.plan));
    let scored = Scored { profile: &loaded.profile, defence, perfect: false };
    let manifest = &mut profile.manifest;
    let mut add = |name: &str, parts: &[Part]| {
        let traces = pipeline.corpus.traces(&pipeline.corpus.select(parts));
        let (figures, shaped) = scored.on_pages(loads, &traces, false);
        let mut baseline =
            Scored { defence: unswitched, ..scored }.on_pages(loads, &traces, false).0;
        baseline.wrong_set = None;
        let method = format!("{}, on generated variants of the pages", loads.method());
        manifest.measurements.push(Measurement { loads: name.into(), method, figures, baseline });
        Vec::from_iter(shaped.iter().map(|load| load.carried.switched_to))
    };
    let taken = add("the test part", &[Part::Test]);
    add("all loads", &[Part::Training, Part::Validation, Part::Test]);
    manifest.decisions = Some(trained.decisions(taken));

    if let Some(others) = &lessons.unmonitored {
        let test = pipeline.unmonitored.part(Part::Test);
        let test: Vec<&Trace> = test.iter().map(|load| load.trace).collect();
        let shaped = scored.on_pages(others, &test, false).1;
        let switched = shaped.iter().filter(|load| load.carried.switched_to.is_some()).count();
        manifest.unmonitored_switched = Estimate::new(switched, shaped.len());
    }
    let pages = lessons.unmonitored.iter().chain([loads]).flat_map(Loads::pages);
    // The first variant of each page is the recording itself, which `evaluate` must know again.
    profile.learned_from = pages.map(Page::fingerprint).collect();
    profile.learned_from.sort_unstable();
    loaded.check()
}

const DESCRIPTION: &str = "Adaptive web: a tree, and at most one switch to an anonymity set's own";
/// Up to 9.6 s. By then most pages have ended, or little of them is left to save on.
const CANDIDATE_TIMES: usize = 12;
const UNMONITORED_CIRCUITS: u64 = 3;
const SLOWINGS: [f64; 5] = [0.5, 0.7, 1.0, 1.4, 2.0];
/// Of one set, in the search for its subtree.
const MOST_LOADS: usize = 48;
