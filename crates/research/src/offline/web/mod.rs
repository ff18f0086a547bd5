//! Searches for the tree of least overhead on pages, within a count of signatures.

mod anneal;
mod crawls;
mod draft;
mod estimate;
mod first_draft;
mod lasting;
mod moves;
mod rival;
mod settings;
mod stepped;

use anyhow::{Result, ensure};
use atamaraw_profile::{Manifest, Measurement, Profile};
use atamaraw_proto::shaper::{Micros, Plan, Streaming};
use rayon::prelude::*;

pub use self::estimate::{Estimate, Trial};
use self::rival::Rival;
pub use self::settings::Settings;
use crate::evaluate::page_figures;
use crate::pages::{Circuit, Loads, Page};
use crate::progress::notice;
use crate::trace::format::ReadLimits;
use crate::trace::{Defence, Part, Timing};

/// Searches on the training sites by the fast model. The shaper itself then tunes plain Tamaraw to
/// the same bound on the validation sites, and measures both.
pub fn tune(
    pages: &[Page],
    settings: &Settings,
    round_trip: Micros,
    limits: &ReadLimits,
) -> Result<Profile> {
    let timing = Timing::Live { round_trip };
    let of_part = |part| Vec::from_iter(pages.iter().filter(|page| page.part() == part).cloned());
    let loads = |pages| Loads::new(pages, 1, settings.seed, timing, limits);
    let figures = |plan: Plan, loads: &Loads, starts| {
        page_figures(&Defence { plan: plan.into(), oracle: None, timing }, loads, starts)
    };
    // First, so that too many pages are refused before the long work.
    let everything = loads(pages.to_vec())?;
    let training = of_part(Part::Training);
    let plan = search(&training, settings, round_trip)?;

    let validation = Some(of_part(Part::Validation)).filter(|pages| pages.len() >= FEWEST_PAGES);
    let known = loads(validation.unwrap_or_else(|| training.clone()))?;
    let bound = figures(plan.clone(), &known, false).bound;
    let rival = Rival::best(bound, settings, |plan| figures(plan, &known, false));

    let signatures = settings.signatures;
    let description =
        format!("Web: the least overhead found with at most {signatures} signatures in 60 s");
    let mut manifest = Manifest::new(&description, plan.clone());
    manifest.baseline = rival.name();
    let measure = |name: &str, loads: &Loads, starts| Measurement {
        loads: name.to_owned(),
        method: loads.method(),
        figures: figures(plan.clone(), loads, starts),
        baseline: figures(rival.plan(), loads, false),
    };
    if let Some(test) = Some(of_part(Part::Test)).filter(|pages| !pages.is_empty()) {
        manifest.measurements.push(measure("the test part", &loads(test)?, true));
    }
    manifest.measurements.push(measure("all loads", &everything, false));
    let mut learned_from = Vec::from_iter(training.iter().map(Page::fingerprint));
    learned_from.sort_unstable();
    Ok(Profile { manifest, models: None, learned_from })
}

fn search(pages: &[Page], settings: &Settings, round_trip: Micros) -> Result<Plan> {
    ensure!(
        pages.len() >= FEWEST_PAGES,
        "a search needs at least {FEWEST_PAGES} pages of training sites, and there are {}; about six \
         tenths of all sites train",
        pages.len()
    );
    let loads = pages.iter().flat_map(|page| (0..settings.circuits).map(move |load| (page, load)));
    let loads: Vec<_> = Vec::from_iter(loads)
        .into_par_iter()
        .map(|(page, load)| {
            Trial::new(page, Circuit::for_load(page, load, settings.seed), round_trip)
        })
        .collect();
    let transfers = lasting::transfers();
    let trials = transfers.iter().map(|it| (it, Trial::new(&it.page, it.circuit, round_trip)));
    let (mut plan, score) = anneal::search(&loads, &Vec::from_iter(trials), settings)?;
    // Only now, or the search would learn to hand pages to the steady tier, which no count covers.
    plan.idle.iter_mut().for_each(|idle| idle.streaming = Some(Streaming::default()));
    plan.validate()?;
    if score.excess > 0.0 {
        notice(format_args!(
            "warning: video, downloads or uploads miss their aims, by {:.0}% in all; more \
             --signatures or --steps may help",
            100.0 * score.excess
        ));
    }
    Ok(plan)
}

const FEWEST_PAGES: usize = 10;
