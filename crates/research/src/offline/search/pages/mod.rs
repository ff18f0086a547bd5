//! Searches for the tree of least overhead on sessions of today's pages, within a count of paths.

mod crawls;
mod estimate;
mod first_draft;
mod lasting;
mod lessons;
mod scorer;
mod stepped;
mod walk;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::build::{Node, Rest, Streaming, Tree, TreePlan};
use atamaraw_profile::shown::shown;
use atamaraw_profile::{Manifest, Profile};
use atamaraw_proto::plan::{Plan, Rates};
use atamaraw_proto::shaper::{MILLISECOND, Micros, Oracle, SECOND};
use rayon::prelude::*;

pub use self::estimate::{Estimate, Shaping, Trial};
use self::first_draft::first_draft;
use self::lasting::Transfer;
pub use self::lessons::{lessons, lessons_with_cells};
use self::scorer::PageScorer;
use super::Settings;
use super::anneal::{self, Current, Scorer};
use super::draft::Draft;
use crate::neural::{Lesson, TrainedForecaster};
use crate::pages::{Page, Session};
use crate::progress::{Progress, notice};
use crate::trace::Part;

/// Trains a forecasting model.
pub type Teach<'a> = &'a dyn Fn(&[Lesson]) -> Result<TrainedForecaster>;

/// What a tree for pages must meet, and how its loads are made and weighed.
#[derive(Clone, Debug)]
pub struct Aims {
    /// The most paths that one opening may have in its first 60 s.
    pub signatures: u32,
    /// In points, for each percent of pages that outlast their path and open the plan again.
    pub outlast_price: f64,
    /// The folder whose overheads count most, in place of the worst.
    pub favoured: Option<String>,
    /// How many sessions each page is in, each time on another circuit.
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

/// Searches on the training sites. With `teach`, the tree reads the forecasts of a model.
///
/// A first, shorter search has only plain rules. The model learns from loads under its tree, and the
/// rates of rest are chosen for it. The second search begins with that tree.
pub fn tune(
    pages: &[Page],
    aims: &Aims,
    settings: Settings,
    round_trip: Micros,
    teach: Option<Teach>,
) -> Result<Profile> {
    let training = Vec::from_iter(pages.iter().filter(|page| page.part() == Part::Training));
    ensure!(
        training.len() >= FEWEST_PAGES,
        "a search needs at least {FEWEST_PAGES} pages of training sites, and there are {}; about six \
         tenths of all sites train",
        training.len()
    );
    let loads = trials(&training, aims.circuits, round_trip, settings.seed);
    ensure!(
        !loads.is_empty(),
        "every page of a training site is over 20 MB, and is taken for a film"
    );
    let transfers = lasting::transfers();
    let trial = |it| -> (&Transfer, _) { (it, Trial::new(&it.page, it.circuit, round_trip)) };
    let (pausing, others): (Vec<_>, Vec<_>) =
        transfers.iter().map(trial).partition(|it| it.0.needs_a_model());

    let mut scorer = PageScorer::new(&loads, &others, aims, settings, None)?;
    let first_steps = settings.steps / 5;
    let tree = search(
        &mut scorer,
        first_draft(aims.signatures),
        Settings { steps: first_steps, ..settings },
    )?;
    let rest = best_rest(&mut scorer, &tree)?;
    let plans = [scorer.parameters(tree.clone()), scorer.parameters(with_stops(&tree, None))];
    let plans = plans.iter().map(TreePlan::plan).collect::<Result<Vec<_>, _>>()?;
    let model = teach.map(|teach| teach(&lessons(&training, &plans, settings.seed))).transpose()?;

    let transfers =
        Vec::from_iter(others.into_iter().chain(pausing.into_iter().filter(|_| model.is_some())));
    let oracle = model.as_ref().map(|model| &model.weights as &dyn Oracle);
    let mut scorer = PageScorer::new(&loads, &transfers, aims, settings, oracle)?;
    scorer.rest = rest;
    let draft =
        Draft { nodes: if model.is_some() { with_stops(&tree, Some(0)) } else { tree }.nodes };
    let tree =
        search(&mut scorer, draft, Settings { steps: settings.steps - first_steps, ..settings })?;
    let plan = with_streams(scorer.parameters(tree), aims.signatures)?;

    let description =
        format!("Web: the least overhead found with at most {} paths in 60 s", aims.signatures);
    let mut learned_from = Vec::from_iter(training.into_iter().map(Page::fingerprint));
    learned_from.sort_unstable();
    let forecaster = model.as_ref().map(|model| model.onnx.clone());
    Ok(Profile { forecaster, learned_from, ..Profile::of(Manifest::new(&description, plan)) })
}

/// The pieces of sessions in which each page comes so many times. A session keeps to one folder.
fn trials<'a>(pages: &[&'a Page], times: u64, round_trip: Micros, seed: u64) -> Vec<Trial<'a>> {
    let mut folders = BTreeMap::<&str, Vec<&Page>>::new();
    pages.iter().for_each(|page| folders.entry(&page.folder).or_default().push(page));
    let sessions = (0..).zip(folders.values()).flat_map(|(number, pages)| {
        let count = (pages.len() * times as usize).div_ceil(Session::SITES);
        Session::draw(pages, count, round_trip, seed ^ number << 32)
    });
    Vec::from_iter(sessions)
        .par_iter()
        .flat_map_iter(|session| Trial::cut(session, round_trip))
        .collect()
}

fn search(scorer: &mut PageScorer, first: Draft, settings: Settings) -> Result<Tree> {
    let progress = Progress::new("Trees", settings.steps as usize);
    let mut found = anneal::search(scorer, first, settings, &progress)?;
    let (tree, score) = found.pop().context("the search found no tree")?;
    let [bandwidth, time] = score.overheads.pooled.map(|overhead| 100.0 * overhead);
    progress.finish(format_args!(
        "on sessions of the training part, {bandwidth:.0}% more data and {time:.0}% more time, and \
         {:.1}% of pages open twice",
        100.0 * score.reopened
    ));
    for name in scorer.misses(&tree)? {
        notice(format_args!("Under this tree {name} takes more data or time than it should"));
    }
    if score.film_paths > 0 {
        notice(format_args!(
            "Films that should look alike take {} paths too many",
            score.film_paths
        ));
    }
    Ok(tree)
}

/// The idle rate and the backlog with which the tree does best. All serve a poll within half a second.
fn best_rest(scorer: &mut PageScorer, tree: &Tree) -> Result<Rest> {
    let mut tried = Vec::new();
    for [up, down] in [[120, 100], [100, 100], [80, 80], [60, 60], [40, 40]] {
        for down_backlog in [6, 8] {
            let rates = Rates { up: up * MILLISECOND, down: down * MILLISECOND };
            scorer.rest = Rest { rates, down_backlog, ..Rest::default() };
            let score = Current::new(scorer, Draft { nodes: tree.nodes.clone() })?.score;
            tried.push((scorer.energy(&score), scorer.rest));
        }
    }
    scorer.rest =
        tried.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).context("no rest was tried")?.1;
    Ok(scorer.rest)
}

/// The same tree with `stop` in place of each stop's threshold.
fn with_stops(tree: &Tree, stop: Option<u64>) -> Tree {
    Tree {
        nodes: tree.nodes.iter().map(|&node| Node { stop: node.stop.and(stop), ..node }).collect(),
    }
}

/// The tree's plan. A stream's opening has paths of its own, so it is left out if those are too many.
fn with_streams(mut parameters: TreePlan, most_paths: u32) -> Result<Plan> {
    let without = parameters.plan()?;
    parameters.rest.streaming = Some(Streaming::default());
    let fits = |plan: &Plan| plan.paths(HORIZON).is_some_and(|paths| paths <= most_paths.into());
    [parameters.plan()?, without].into_iter().find(fits).context("the tree has too many paths")
}

/// The time for which `--signatures` counts.
const HORIZON: Micros = 60 * SECOND;
const FEWEST_PAGES: usize = 10;
