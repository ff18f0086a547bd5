//! Measures a profile with the shaper itself, and stores the figures in it.
//!
//! A search ends here. So does `tune --from`, which brings a profile of any origin and searches nothing.

use anyhow::{Result, ensure};
use atamaraw_profile::classify::Engine;
use atamaraw_profile::shown::shown;
use atamaraw_profile::{Decisions, Headline, Loaded, Measurement, Profile, built_in_names};
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

use super::Settings;
use crate::evaluate::{self, KnownSites, Scored};
use crate::offline::tamaraw;
use crate::pages::{Access, Page};
use crate::trace::corpus::Corpus;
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
    let decisions = decisions(&loaded.profile, &test, taken);
    let (of_all, _) = measure(ALL_LOADS, &Vec::from_iter(corpus.loads.iter().map(|it| it.trace)));
    stored(loaded, name, vec![of_test, of_all], decisions)
}

/// Gives the profile its headline figures, from the test sites if there are any.
///
/// Where one folder is `favoured`, only its pages count. Each site is visited `visits` times.
pub fn on_pages(
    profile: Profile,
    pages: &[Page],
    favoured: Option<&str>,
    visits: usize,
    round_trip: Micros,
) -> Result<Profile> {
    let (timing, loaded) = (Timing::Live { round_trip }, profile.start(&Engine::BuiltIn)?);
    let defence = &Defence::new(&loaded, timing)?;
    let favoured = favoured.map(|name| name.trim_end_matches('/'));
    let mut pages =
        Vec::from_iter(pages.iter().filter(|page| favoured.is_none_or(|name| page.folder == name)));
    ensure!(!pages.is_empty(), "no page is in the folder {}", shown(favoured.unwrap_or_default()));
    let has_test = pages.iter().any(|page| page.part() == Part::Test);
    pages.retain(|page| !has_test || page.part() == Part::Test);
    evaluate::warn_of_familiar_pages(&loaded.profile, pages.iter().copied());

    let part = if has_test { "the test sites" } else { "all sites" };
    let folder = favoured.map(|name| format!(" of {}", shown(name))).unwrap_or_default();
    let access = Access { round_trip, rates: None };
    let headline = Headline {
        method: format!("simulated in closed loop on {part}{folder}, {access}"),
        named: evaluate::named(Some(defence), access, &pages, visits, 1),
        costs: evaluate::session_costs(defence, &pages, pages.len().min(MOST_SESSIONS)),
    };
    let mut profile = stored(loaded, String::new(), Vec::new(), None)?;
    profile.manifest.headline = Some(headline);
    Ok(profile)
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
fn decisions(profile: &Profile, traces: &[&Trace], taken: Vec<Option<usize>>) -> Option<Decisions> {
    let known = KnownSites::new(profile, traces, None)?;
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
    (profile.manifest.decisions, profile.manifest.headline) = (decisions, None);
    Ok(profile)
}

const TEST_PART: &str = "the test part";
const ALL_LOADS: &str = "all loads";
const MOST_SESSIONS: usize = 200;
