//! Measures a profile with the shaper itself, beside its baseline, and stores the figures in it.
//!
//! A search ends here. So does `tune --from`, which brings a profile of any origin and searches nothing.

use anyhow::Result;
use atamaraw_profile::classify::Engine;
use atamaraw_profile::{Decisions, Loaded, Measurement, Profile, built_in_names};
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

use super::Settings;
use crate::evaluate::{self, KnownSites, Scored, page_figures};
use crate::offline::tamaraw;
use crate::pages::{Loads, Page};
use crate::trace::corpus::Corpus;
use crate::trace::format::ReadLimits;
use crate::trace::{Defence, Part, Timing, Trace};

/// Measures the profile on the test part of the traces, and on all of them.
///
/// If it names no baseline, it gets the cheapest plain Tamaraw that leaks no more on the other parts.
pub fn on_traces(
    profile: Profile,
    corpus: &Corpus,
    settings: Settings,
    round_trip: Micros,
) -> Result<Profile> {
    let (timing, loaded) = (Timing::Live { round_trip }, profile.start(&Engine::BuiltIn)?);
    let defence = &Defence::new(&loaded, timing)?;
    let scored = Scored { profile: &loaded.profile, defence, perfect: false };
    let (name, baseline) = baseline(&loaded, timing, || {
        let known = corpus.traces(&corpus.select(&[Part::Training, Part::Validation]));
        let bound = scored.on_traces(&known).0.bound;
        tamaraw::for_traces(&known, timing, bound, |overheads| settings.price(overheads))
    })?;

    let measure = |name: &str, traces: &[&Trace]| {
        let (figures, outcomes) = scored.on_traces(traces);
        let taken = Vec::from_iter(outcomes.iter().map(|outcome| outcome.switched_to));
        let baseline = Scored { profile: &baseline.0, defence: &baseline.1, perfect: false };
        let (loads, method) = (name.to_owned(), timing.to_string());
        let baseline = baseline.on_traces(traces).0;
        (Measurement { loads, method, figures, baseline }, taken)
    };
    let test = corpus.traces(&corpus.select(&[Part::Test]));
    evaluate::warn_of_familiar_loads(&loaded.profile, &test);
    let (of_test, taken) = measure(TEST_PART, &test);
    let decisions = decisions(&loaded.profile, &test, None, taken);
    let (of_all, _) = measure(ALL_LOADS, &Vec::from_iter(corpus.loads.iter().map(|it| it.trace)));
    stored(loaded, name, vec![of_test, of_all], decisions)
}

/// Pages that are ready to be measured on. They are split by site.
pub struct PageSplit<'a> {
    pages: &'a [Page],
    everything: Loads,
    timing: Timing,
    limits: &'a ReadLimits,
}

impl<'a> PageSplit<'a> {
    /// Fails if the pages are over the limits.
    pub fn new(pages: &'a [Page], round_trip: Micros, limits: &'a ReadLimits) -> Result<Self> {
        let timing = Timing::Live { round_trip };
        let everything = Loads::new(pages.to_vec(), 1, CIRCUITS_SEED, timing, limits)?;
        Ok(Self { pages, everything, timing, limits })
    }

    /// Measures the profile on the test sites, if there are any, and on all.
    ///
    /// If it names no baseline, it gets the cheapest plain Tamaraw that leaks no more on the
    /// validation sites.
    pub fn measure(&self, profile: Profile, settings: Settings) -> Result<Profile> {
        let (timing, loaded) = (self.timing, profile.start(&Engine::BuiltIn)?);
        let defence = &Defence::new(&loaded, timing)?;
        let scored = Scored { profile: &loaded.profile, defence, perfect: false };
        let (name, (_, baseline)) = baseline(&loaded, timing, || {
            let known = match self.part(Part::Validation, FEWEST_TO_VALIDATE)? {
                Some(validation) => Some(validation),
                None => self.part(Part::Training, 1)?,
            };
            let known = known.as_ref().unwrap_or(&self.everything);
            let plain = |plan| page_figures(&Defence { plan, oracle: None, timing }, known, false);
            let bound = page_figures(defence, known, false).bound;
            tamaraw::for_pages(bound, |overheads| settings.price(overheads), plain)
        })?;

        let measure = |name: &str, loads: &Loads, starts| {
            let (figures, shaped) = scored.on_pages(loads, &Vec::from_iter(&loads.traces), starts);
            let taken = Vec::from_iter(shaped.iter().map(|load| load.carried.switched_to));
            let baseline = page_figures(&baseline, loads, false);
            (Measurement { loads: name.into(), method: loads.method(), figures, baseline }, taken)
        };
        let (mut measurements, mut of_test) = (Vec::new(), None);
        if let Some(test) = self.part(Part::Test, 1)? {
            evaluate::warn_of_familiar_pages(&loaded.profile, test.pages());
            let (measurement, taken) = measure(TEST_PART, &test, true);
            of_test = decisions(&loaded.profile, &Vec::from_iter(&test.traces), Some(&test), taken);
            measurements.push(measurement);
        }
        measurements.push(measure(ALL_LOADS, &self.everything, false).0);
        stored(loaded, name, measurements, of_test)
    }

    /// The loads of one part, unless it has fewer pages than `fewest`.
    fn part(&self, part: Part, fewest: usize) -> Result<Option<Loads>> {
        let pages = Vec::from_iter(self.pages.iter().filter(|page| page.part() == part).cloned());
        let load = |pages| Loads::new(pages, 1, CIRCUITS_SEED, self.timing, self.limits);
        (pages.len() >= fewest).then_some(pages).map(load).transpose()
    }
}

/// The baseline that a profile names, or else the one that `tune` finds, with its name.
fn baseline(
    loaded: &Loaded,
    timing: Timing,
    tune: impl FnOnce() -> Result<tamaraw::Plain>,
) -> Result<(String, (Profile, Defence))> {
    // A profile may come from anyone, so its text never leads to a folder.
    let stored = &loaded.profile.manifest.baseline;
    let is_known = built_in_names().contains(&stored.as_str())
        || stored.starts_with("tamaraw-") && !Profile::names_a_folder(stored);
    let name = if is_known { stored.clone() } else { tune()?.to_string() };
    let baseline = Profile::load(&name, 0)?.start(&Engine::BuiltIn)?;
    let defence = Defence::new(&baseline, timing)?;
    Ok((name, (baseline.profile, defence)))
}

/// How often the loads of the profile's own sites took their right set. `None` without such loads.
fn decisions(
    profile: &Profile,
    traces: &[&Trace],
    pages: Option<&Loads>,
    taken: Vec<Option<usize>>,
) -> Option<Decisions> {
    let known = KnownSites::new(profile, traces, pages)?;
    let pair = |(trace, taken): (&&Trace, _)| Some((taken, known.perfect(trace)?.0));
    let pairs: Vec<_> = traces.par_iter().zip(taken).filter_map(pair).collect();
    (!pairs.is_empty()).then(|| Decisions::count(pairs.into_iter()))
}

fn stored(
    loaded: Loaded,
    baseline: String,
    measurements: Vec<Measurement>,
    decisions: Option<Decisions>,
) -> Result<Profile> {
    loaded.check()?;
    let mut profile = loaded.profile;
    profile.manifest.baseline = baseline;
    profile.manifest.measurements = measurements;
    profile.manifest.decisions = decisions;
    Ok(profile)
}

const TEST_PART: &str = "the test part";
const ALL_LOADS: &str = "all loads";
/// Pages are measured on the circuits that `evaluate` draws by default, whatever a search's seed.
const CIRCUITS_SEED: u64 = 0;
/// A bound on fewer pages says too little to tune a baseline to.
const FEWEST_TO_VALIDATE: usize = 10;
