//! How often an observer names the site of a visit.
//!
//! The observer watches from before the click until three minutes after the last page, and tries two
//! classifiers: one on the paths that the plan took, and kFP on the frames. The better one counts.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use atamaraw_profile::classify::kfp::Features;
use atamaraw_profile::{Estimate, Named};
use atamaraw_proto::shaper::{Cell, Micros, SECOND};
use rayon::prelude::*;

use super::attack::kfp_features;
use super::sessions::Resting;
use crate::forest;
use crate::pages::{Access, Circuit, Page, Session, Unshaped};
use crate::progress::Progress;
use crate::trace::{Defence, Watched};

/// The fewest visits to each site from which the figure means anything.
pub const FEWEST_VISITS: usize = 20;

/// What was seen of one visit.
pub(crate) struct Sight {
    pub site: usize,
    /// Whether the observer is scored on it, and does not learn from it.
    pub is_test: bool,
    pub features: Features,
    /// Its openings, each with a digest of its path.
    pub paths: Vec<(Micros, u64)>,
}

/// Runs a visit. It gathers the cells that show, and returns the openings.
type Watch<'a> = dyn Fn(Session, &mut Vec<Cell>) -> Vec<(Micros, u64)> + Sync + 'a;

/// One thing that the paths show.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Sign {
    FirstPath(u64),
    LaterPath(u64),
    /// The time from one opening to the next, on a logarithmic scale.
    Gap(u32),
    Openings(usize),
}

/// Visits each of up to 100 sites so many times, for `length` pages each time. A site's pages take
/// turns. `None` for a lone site or too few visits. Any `defence` has the timing of `access`.
pub fn named(
    defence: Option<&Defence>,
    access: Access,
    pages: &[&Page],
    visits: usize,
    length: usize,
) -> Option<Named> {
    let mut sites = BTreeMap::<&str, Vec<&Page>>::new();
    pages.iter().for_each(|page| sites.entry(&page.site).or_default().push(page));
    let sites = Vec::from_iter(sites.into_values().take(MOST_SITES));
    (sites.len() > 1 && visits >= FEWEST_VISITS).then_some(())?;
    let resting = defence.and_then(Resting::new);
    let plain_visits = visits.min(MOST_PLAIN_VISITS);
    let progress = Progress::new(
        "Visits",
        sites.len() * (resting.as_ref().map_or(0, |_| visits) + plain_visits),
    );

    let watch_all = |visits: usize, watch: &Watch| {
        let sight = |number: usize| {
            let (site, visit) = (number / visits, number % visits);
            let page = sites[site][visit % sites[site].len()];
            let circuit = Circuit::for_load(page, visit as u64, 0);
            let mut cells = Vec::new();
            let paths =
                watch(Session::on_one_site(page, length, circuit, number as u64), &mut cells);
            let first = cells.first().map_or(0, |cell| cell.time());
            cells
                .iter_mut()
                .for_each(|cell| *cell = Cell::new(cell.time() - first, cell.direction()));
            progress.step();
            Sight { site, is_test: visit >= learned(visits), features: kfp_features(&cells), paths }
        };
        (0..sites.len() * visits).into_par_iter().map(sight).collect::<Vec<_>>()
    };
    let plain = watch_all(plain_visits, &|session, cells| {
        Unshaped::observed(session, access, |time, direction, count| {
            cells.extend(std::iter::repeat_n(Cell::new(time, direction), count as usize));
        });
        Vec::new()
    });
    let accuracy = |hits, visits| Estimate::new(hits, sites.len() * (visits - learned(visits)));
    let undefended = accuracy(by_frames(&plain, sites.len()), plain_visits)?;
    let (sites, pages) = (sites.len(), length);
    let named = Named {
        defended: undefended,
        undefended,
        sites,
        visits: learned(plain_visits),
        pages,
        opened_twice: 0.0,
    };
    let Some(resting) = resting else { return Some(named) };

    let opened_twice = AtomicUsize::new(0);
    let sights = watch_all(visits, &|session, cells| {
        let (Watched { paths, .. }, loads) =
            resting.watch(session, |frame| cells.push(Cell::new(frame.time, frame.direction)));
        let page_of = |time: Micros| loads.partition_point(|load| load.start <= time);
        let of_pages = paths.chunk_by(|a, b| page_of(a.0) == page_of(b.0));
        opened_twice.fetch_add(of_pages.filter(|openings| openings.len() > 1).count(), Relaxed);
        paths
    });
    Some(Named {
        defended: accuracy(by_paths(&sights, sites).max(by_frames(&sights, sites)), visits)?,
        visits: learned(visits),
        opened_twice: opened_twice.into_inner() as f64 / (sights.len() * length) as f64,
        ..named
    })
}

/// The observer learns from eight visits in nine.
fn learned(visits: usize) -> usize {
    visits - visits / 9
}

/// The test visits that kFP names.
fn by_frames(sights: &[Sight], sites: usize) -> usize {
    let known = sights.iter().filter(|sight| !sight.is_test);
    let (rows, labels): (Vec<_>, Vec<_>) = known.map(|sight| (sight.features, sight.site)).unzip();
    let forest = forest::train_parallel(&rows, &labels, sites, TREES, 0);
    sights.par_iter().filter(|it| it.is_test && forest.predict(&it.features) == it.site).count()
}

/// Those that naive Bayes names. For a visit that opens once, that is the commonest site of its path,
/// which no observer can better.
pub(crate) fn by_paths(sights: &[Sight], sites: usize) -> usize {
    let mut counts = HashMap::<Sign, Vec<f64>>::new();
    // Later paths and gaps share one total, since a visit has as many of each.
    let (mut later, mut visits) = (vec![0.0; sites], 0.0);
    for sight in sights.iter().filter(|sight| !sight.is_test) {
        signs(sight).for_each(|sign| {
            counts.entry(sign).or_insert_with(|| vec![0.0; sites])[sight.site] += 1.0
        });
        later[sight.site] += sight.paths.len().saturating_sub(1) as f64;
        visits += 1.0 / sites as f64;
    }
    let mean_later = later.iter().sum::<f64>() / sites as f64;
    let is_named = |sight: &&Sight| {
        let mut scores = vec![0.0; sites];
        for (sign, counts) in signs(sight).filter_map(|sign| Some((sign, counts.get(&sign)?))) {
            let is_later = matches!(sign, Sign::LaterPath(_) | Sign::Gap(_));
            let pooled = counts.iter().sum::<f64>()
                / sites as f64
                / if is_later { mean_later } else { visits };
            for (site, score) in scores.iter_mut().enumerate() {
                let total = if is_later { later[site] } else { visits };
                *score += ((counts[site] + SMOOTHING * pooled) / (total + SMOOTHING)).ln();
            }
        }
        (0..sites).max_by(|&a, &b| scores[a].total_cmp(&scores[b])) == Some(sight.site)
    };
    sights.iter().filter(|sight| sight.is_test).filter(is_named).count()
}

fn signs(Sight { paths, .. }: &Sight) -> impl Iterator<Item = Sign> {
    let later = paths.windows(2).flat_map(|pair| {
        let gap = (1.0 + (pair[1].0 - pair[0].0) as f64 / SECOND as f64).ln();
        [Sign::LaterPath(pair[1].1), Sign::Gap((4.0 * gap) as u32)]
    });
    let first = paths.first().map(|&(_, path)| Sign::FirstPath(path));
    first.into_iter().chain(later).chain([Sign::Openings(paths.len())])
}

const MOST_SITES: usize = 100;
/// Undefended visits are easy to tell apart, and far slower to learn from.
const MOST_PLAIN_VISITS: usize = 72;
const TREES: usize = 60;
/// So many visits' worth of the other sites' shares are added to each site's own.
const SMOOTHING: f64 = 2.0;
