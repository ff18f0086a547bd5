//! What a tree for today's pages may be, and what it is worth.

use std::collections::BTreeSet;

use anyhow::Result;
use atamaraw_profile::build::{Fork, Ladder, Node, Rest, Tree, TreePlan};
use atamaraw_proto::plan::{CERTAIN, Gauge, Plan, PlanError, Rates};
use atamaraw_proto::shaper::{MILLISECOND, Micros, Oracle, SECOND};

use super::crawls::{Crawls, Overheads};
use super::estimate::{Estimate, Shaping, Trial};
use super::lasting::Transfer;
use super::{Aims, HORIZON};
use crate::offline::search::Settings;
use crate::offline::search::anneal::{Run, Scorer};
use crate::offline::search::draft::{Space, TENTH, rounded};

/// Scores trees on the pieces of some sessions. Long transfers are numbered after those.
pub struct PageScorer<'a> {
    aims: &'a Aims,
    settings: Settings,
    loads: &'a [Trial<'a>],
    transfers: &'a [(&'a Transfer, Trial<'a>)],
    crawls: Crawls,
    /// How many pages the loads have in all.
    pages: usize,
    pub rest: Rest,
    /// The model, if the trees are to read forecasts.
    oracle: Option<&'a dyn Oracle>,
}

/// A tree's score by the fast model.
#[derive(Clone, Copy, Debug)]
pub struct PageScore {
    pub overheads: Overheads,
    /// The share of pages that open the plan twice.
    pub reopened: f64,
    /// The sum of the shares by which long transfers exceed their limits.
    excess: f64,
    /// The same with any room to spare taken off. It draws them away from their limits.
    strain: f64,
    /// The paths that tell films of one kind apart.
    pub film_paths: usize,
}

impl<'a> PageScorer<'a> {
    pub fn new(
        loads: &'a [Trial<'a>],
        transfers: &'a [(&'a Transfer, Trial<'a>)],
        aims: &'a Aims,
        settings: Settings,
        oracle: Option<&'a dyn Oracle>,
    ) -> Result<Self> {
        let crawls = Crawls::new(loads, aims.favoured.as_deref())?;
        let (pages, rest) = (loads.iter().map(Trial::pages).sum(), Rest::default());
        Ok(Self { aims, settings, loads, transfers, crawls, pages, rest, oracle })
    }

    /// The parameters of a tree's plan.
    pub fn parameters(&self, tree: Tree) -> TreePlan {
        TreePlan {
            lead: LEAD,
            rest: self.rest,
            has_forecasts: self.oracle.is_some(),
            ..TreePlan::new(tree)
        }
    }

    /// The names of the transfers that plainly exceed their limits under a tree.
    pub fn misses(&self, tree: &Tree) -> Result<BTreeSet<&'static str>> {
        let shaping = Shaping { plan: &self.plan(tree.clone())?, oracle: self.oracle };
        let misses = |(transfer, trial): &&(&Transfer, Trial)| {
            transfer.excess(trial, &trial.estimate(shaping)).iter().any(|share| *share > 0.03)
        };
        Ok(self.transfers.iter().filter(misses).map(|(transfer, _)| transfer.name).collect())
    }

    /// How many more paths the films take than there are kinds of film.
    fn paths_of_films(&self, runs: &[Run<Estimate>]) -> usize {
        let films = self.transfers.iter().zip(&runs[self.loads.len()..]);
        let paths =
            films.filter_map(|((it, _), run)| Some((it.kind_of_film?, run.outcome.signature)));
        let paths = BTreeSet::from_iter(paths);
        paths.len() - BTreeSet::from_iter(paths.iter().map(|(kind, _)| kind)).len()
    }

    /// By what shares a load exceeds its limits. Only a long transfer has any.
    fn excesses(
        &self,
        load: usize,
        estimate: &Estimate,
    ) -> impl Iterator<Item = f64> + Clone + use<> {
        let transfer = load.checked_sub(self.loads.len()).map(|place| &self.transfers[place]);
        transfer.map(|(transfer, trial)| transfer.excess(trial, estimate)).into_iter().flatten()
    }
}

impl Space for PageScorer<'_> {
    /// The other upstream gauges would take some pages for uploads.
    fn gauges(&self) -> &'static [Gauge] {
        use Gauge::{DownBacklog, DownData, Left, Soon, UpSurplus};
        match self.oracle {
            None => {
                &[DownBacklog, DownBacklog, DownBacklog, DownData, DownData, DownData, UpSurplus]
            }
            Some(_) => &[Soon, Soon, Soon, Left, Left, Left, DownBacklog, DownData],
        }
    }

    fn most_paths(&self) -> u32 {
        self.aims.signatures
    }

    fn mend(&self, node: &mut Node, start: Micros) {
        // Every path hands over then, so that the ladder's first choice lies beyond the count.
        let handover = HORIZON - Ladder::HANDOVER;
        if start == 0 {
            (node.length, node.stop) = (node.length.min(FIRST_STOP), node.stop.or(Some(0)));
        }
        let shortest = match (node.fork.map(|fork| fork.gauge), node.stop) {
            (Some(Gauge::UpSurplus), _) => UPLOAD_WINDOW,
            // A shorter lull may be one round trip on a slow circuit.
            (_, Some(_)) if self.oracle.is_none() => SECOND,
            (_, Some(_)) => SHORTEST_FORECAST,
            _ => SHORTEST_NODE,
        };
        node.length = rounded(node.length, TENTH).max(shortest);
        if node.next.is_none() || start + node.length + SECOND > handover {
            (node.length, node.next, node.fork) = (handover - start, None, None);
        }
        node.window = rounded(node.window, TENTH).max(shortest).min(node.length);
        node.stop = node.stop.map(|most| match self.oracle {
            // Polls and typing must not keep a page going.
            None => most.max(node.chatter()),
            Some(_) if most == 0 => USUAL_ODDS,
            Some(_) => most.clamp(CERTAIN / 50, CERTAIN * 7 / 10),
        });
        let [up, down] = [node.rates.up, node.rates.down]
            .map(|interval| rounded(interval, 10).clamp(400, 40 * MILLISECOND));
        let echo = Ladder::ECHO;
        node.rates = Rates { up: up.min(down * echo), down: down.min(up * echo) };
        if let Some(Fork { gauge, at_least, .. }) = &mut node.fork {
            *at_least = match gauge {
                Gauge::UpSurplus => node.window / node.rates.up * 4 / 5,
                Gauge::DownBacklog => (*at_least).clamp(1, LARGEST_BACKLOG),
                _ => (*at_least).max(1),
            };
        }
    }

    /// Streams are left out, or the search would learn to hand pages to the ladder.
    fn plan(&self, tree: Tree) -> Result<Plan, PlanError> {
        self.parameters(tree).plan()
    }
}

impl<'a> Scorer for PageScorer<'a> {
    type Outcome = Estimate<'a>;
    type Score = PageScore;

    const TEMPERATURES: [f64; 2] = [0.1, 0.01];
    const NODE_PRICE: f64 = 0.04;

    fn loads(&self) -> usize {
        self.loads.len() + self.transfers.len()
    }

    fn is_typical(&self, load: usize) -> bool {
        load < self.loads.len()
    }

    fn run(&self, plan: &Plan, load: usize, earlier: Option<&Estimate<'a>>) -> Estimate<'a> {
        let transfer = || &self.transfers[load - self.loads.len()].1;
        let trial = self.loads.get(load).unwrap_or_else(transfer);
        let shaping = Shaping { plan, oracle: self.oracle };
        earlier.map_or_else(|| trial.estimate(shaping), |earlier| trial.revise(shaping, earlier))
    }

    fn states(estimate: &Estimate<'a>) -> impl Iterator<Item = usize> {
        estimate.visits.iter().map(|visit| visit.state)
    }

    fn score(&self, runs: &[Run<Estimate<'a>>]) -> PageScore {
        let pages = || runs[..self.loads.len()].iter().map(|run| &run.outcome);
        let transfers = self.loads.len()..runs.len();
        let excesses = transfers.flat_map(|load| self.excesses(load, &runs[load].outcome));
        PageScore {
            overheads: self.crawls.overheads(pages()),
            reopened: pages().map(|it| it.reopened).sum::<usize>() as f64 / self.pages as f64,
            excess: excesses.clone().map(|excess| excess.max(0.0)).sum(),
            strain: excesses.sum(),
            film_paths: self.paths_of_films(runs),
        }
    }

    fn energy(&self, score: &PageScore) -> f64 {
        self.settings.price(score.overheads.weighed)
            + self.aims.outlast_price * 100.0 * score.reopened
            + EXCESS_PRICE * score.excess
            + STRAIN_PRICE * score.strain
            + FILM_PATH_PRICE * score.film_paths as f64
    }

    fn share(&self, load: usize, estimate: &Estimate<'a>, score: &PageScore) -> f64 {
        let percent = estimate.reopened as f64 * 100.0 / self.pages as f64;
        self.settings.price(self.crawls.share(load, estimate, &score.overheads))
            + percent * self.aims.outlast_price
    }

    fn fork_rules(&self) -> Vec<(Gauge, u64)> {
        let backlogs = [15, 40, 80, 140, 200].map(|frames| (Gauge::DownBacklog, frames));
        let soon = [250, 400, 600, 850, 1200, 1700, 2400, 3400].map(|frames| (Gauge::Soon, frames));
        let left = [400, 700, 1200, 2000, 3500, 6000].map(|frames| (Gauge::Left, frames));
        let forecasts = soon.into_iter().chain(left).filter(|_| self.oracle.is_some());
        backlogs.into_iter().chain(forecasts).collect()
    }

    /// The long transfers may come nearer to their limits.
    fn hope(&self, reached: &[usize], runs: &[Run<Estimate<'a>>], _: &PageScore) -> f64 {
        let excesses = reached.iter().flat_map(|&load| self.excesses(load, &runs[load].outcome));
        EXCESS_PRICE * excesses.map(|excess| excess.max(0.0)).sum::<f64>().min(0.05)
    }
}

/// The plain rule that stands in for a forecast still needs a lull of about a round trip.
const SHORTEST_FORECAST: Micros = 700 * MILLISECOND;
/// The odds of more to come at which a new stop is taken.
const USUAL_ODDS: u64 = CERTAIN / 5;
const SHORTEST_NODE: Micros = 400 * MILLISECOND;
/// A queue that has just filled a record of many frames is far from full.
const LARGEST_BACKLOG: u64 = 200;
/// An upload fills most slots for this long, with next to no answer. A page that was taken for one
/// would crawl, and that is too rare for the search to learn.
const UPLOAD_WINDOW: Micros = 2200 * MILLISECOND;
/// tor's housekeeping now and then opens the tree, and must not cost a page. No page would teach that.
const FIRST_STOP: Micros = 1400 * MILLISECOND;
/// A forecast takes 40 ms of it, and an order's wait for a record up to 40. The rest is for jitter.
const LEAD: Micros = 150 * MILLISECOND;
const EXCESS_PRICE: f64 = 40.0;
const FILM_PATH_PRICE: f64 = 0.3;
const STRAIN_PRICE: f64 = 0.3;

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::offline::search::moves::Mover;
    use crate::offline::search::pages::first_draft::first_draft;

    fn with_scorer(signatures: u32, test: impl FnOnce(&PageScorer)) {
        let aims = Aims { signatures, outlast_price: 1.0, favoured: None, circuits: 1 };
        let settings = Settings { weight: 1.0, steps: 1, seed: 0 };
        test(&PageScorer::new(&[], &[], &aims, settings, None).unwrap());
    }

    #[test]
    fn the_count_that_limits_a_search_is_that_of_the_plan() {
        for signatures in [1, 2, 9, 36, 100] {
            with_scorer(signatures, |scorer| {
                let chance = ChaCha8Rng::seed_from_u64(signatures.into());
                let mut mover = Mover { chance, gauges: scorer.gauges() };
                let mut draft = first_draft(signatures);
                mover.fit(&mut draft, scorer, |_| 0);
                for _ in 0..200 {
                    let paths = scorer.plan(draft.tree()).unwrap().paths(HORIZON);
                    assert_eq!(paths, Some(draft.paths().into()));
                    assert!(draft.paths() <= signatures);
                    draft = mover.change(&draft, scorer, |_| 0).unwrap_or(draft);
                }
            });
        }
    }

    #[test]
    fn a_fork_for_uploads_that_is_pushed_to_the_handover_is_mended() {
        let mut draft = first_draft(40);
        let is_for_uploads =
            |&node: &usize| draft.nodes[node].fork.is_some_and(|it| it.gauge == Gauge::UpSurplus);
        let (root, second) = (draft.nodes[0], draft.in_use().find(is_for_uploads).unwrap());
        draft.nodes[0].next = Some(draft.nodes.len());
        let length = 50_900 * MILLISECOND - root.length;
        draft.nodes.push(Node { length, fork: None, next: Some(second), ..root });
        with_scorer(40, |scorer| {
            draft.mend(scorer);
            scorer.plan(draft.tree()).unwrap();
        });
    }
}
