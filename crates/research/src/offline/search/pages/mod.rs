//! Searches for the tree of least overhead on today's pages, within a count of paths.

mod crawls;
mod estimate;
mod first_draft;
mod lasting;
mod scorer;
mod stepped;
mod walk;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::build::{Streaming, Tree, TreePlan};
use atamaraw_profile::shown::shown;
use atamaraw_profile::{Manifest, Profile};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Micros, SECOND};
use rayon::prelude::*;

pub use self::estimate::{Estimate, Trial};
use self::first_draft::first_draft;
use self::scorer::PageScorer;
use super::measure::PageSplit;
use super::{Settings, anneal};
use crate::pages::{Circuit, Page};
use crate::progress::{Progress, notice};
use crate::trace::Part;
use crate::trace::format::ReadLimits;

/// What a tree for pages must meet, and how its loads are made and weighed.
#[derive(Clone, Debug)]
pub struct Aims {
    /// The most paths that one opening may have in its first 60 s.
    pub signatures: u32,
    /// In points, for each percent of loads that outlast their path. Each is likely to have a
    /// signature of its own.
    pub outlast_price: f64,
    /// The folder whose overheads count most, in place of the worst.
    pub favoured: Option<String>,
    /// Loads of each page, each on another circuit.
    pub circuits: u64,
}

impl Aims {
    /// As a user would type them.
    pub fn options(&self) -> String {
        let Self { signatures, outlast_price, favoured, circuits } = self;
        let favour = favoured.as_ref().map(|name| format!(" --favour {}", shown(name)));
        format!(
            "--signatures {signatures} --outlast-price {outlast_price}{} --circuits {circuits}",
            favour.unwrap_or_default()
        )
    }
}

/// Searches on the training sites, and measures the result beside plain Tamaraw.
pub fn tune(
    pages: &[Page],
    aims: &Aims,
    settings: Settings,
    round_trip: Micros,
    limits: &ReadLimits,
) -> Result<Profile> {
    // This comes first, so that too many pages are refused before the long work.
    let split = PageSplit::new(pages, round_trip, limits)?;
    let training = Vec::from_iter(pages.iter().filter(|page| page.part() == Part::Training));
    let plan = with_streams(search(&training, aims, settings, round_trip)?, aims.signatures)?;

    let signatures = aims.signatures;
    let description =
        format!("Web: the least overhead found with at most {signatures} signatures in 60 s");
    let mut learned_from = Vec::from_iter(training.into_iter().map(Page::fingerprint));
    learned_from.sort_unstable();
    let manifest = Manifest::new(&description, plan);
    split.measure(Profile { manifest, models: None, learned_from }, settings)
}

fn search(pages: &[&Page], aims: &Aims, settings: Settings, round_trip: Micros) -> Result<Tree> {
    ensure!(
        pages.len() >= FEWEST_PAGES,
        "a search needs at least {FEWEST_PAGES} pages of training sites, and there are {}; about six \
         tenths of all sites train",
        pages.len()
    );
    let loads = pages.iter().flat_map(|page| (0..aims.circuits).map(move |load| (page, load)));
    let loads: Vec<_> = Vec::from_iter(loads)
        .into_par_iter()
        .map(|(page, load)| {
            Trial::new(page, Circuit::for_load(page, load, settings.seed), round_trip)
        })
        .collect();
    let transfers = lasting::transfers();
    let trials = transfers.iter().map(|it| (it, Trial::new(&it.page, it.circuit, round_trip)));
    let transfers = Vec::from_iter(trials);
    let mut scorer = PageScorer::new(&loads, &transfers, aims, settings)?;

    let progress = Progress::new("Trees", settings.steps as usize);
    let mut found = anneal::search(&mut scorer, first_draft(aims.signatures), settings, &progress)?;
    let (tree, score) = found.pop().context("the search found no tree")?;
    let [bandwidth, time] = score.overheads.pooled.map(|overhead| 100.0 * overhead);
    progress.finish(format_args!(
        "on the training part, {bandwidth:.0}% more bytes and {time:.0}% more time. Of its {} loads, \
         {:.1}% outlast their path",
        loads.len(),
        100.0 * score.outlasted
    ));
    if score.excess > 0.0 {
        notice(format_args!(
            "warning: video, downloads or uploads miss their aims, by {:.0}% in all; more \
             --signatures or --steps may help",
            100.0 * score.excess
        ));
    }
    Ok(tree)
}

/// The tree's plan. A stream's opening has paths of its own, so it is left out if those are too many.
fn with_streams(tree: Tree, most_paths: u32) -> Result<Plan> {
    let mut parameters = TreePlan::new(tree);
    let without = parameters.plan()?;
    parameters.rest.streaming = Some(Streaming::default());
    let fits = |plan: &Plan| plan.paths(HORIZON).is_some_and(|paths| paths <= most_paths.into());
    [parameters.plan()?, without].into_iter().find(fits).context("the tree has too many paths")
}

/// The time for which `--signatures` counts.
const HORIZON: Micros = 60 * SECOND;
const FEWEST_PAGES: usize = 10;
