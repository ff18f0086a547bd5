//! Simulated annealing, with a price on leakage that rises and falls until the bound is just met.

use atamaraw_proto::shaper::Plan;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::moves::{Mover, Reach};
use super::scorer::{LoadResult, Score, Scorer};
use super::settings::Settings;
use super::shape::{Draft, SearchSpace};
use crate::progress::Progress;

pub struct Search {
    /// Plans that met every limit, each better than the one before.
    pub finalists: Vec<Plan>,
    /// The score that came closest to the limits.
    pub nearest: Score,
}

#[derive(Clone)]
struct State {
    draft: Draft,
    results: Vec<LoadResult>,
    score: Score,
    tracks_used: u128,
}

struct Energy<'a> {
    settings: &'a Settings,
    /// Points for each unit of bound: a Lagrange multiplier.
    leak_price: f64,
    /// Draws the bound towards its limit, loosely at first so that the search can roam.
    stiffness: f64,
    /// How many times over a broken limit is charged.
    urgency: f64,
}

pub fn search(scorer: &Scorer, settings: &Settings) -> Search {
    let space = SearchSpace::new(settings);
    let mut mover = Mover { space: &space, chance: ChaCha8Rng::seed_from_u64(settings.seed) };
    let state = |draft: Draft| {
        let results = scorer.results(&space.plan(&draft));
        State::new(draft, results, scorer)
    };
    let energy = |urgency| Energy {
        settings,
        leak_price: FIRST_PRICE / settings.bound,
        stiffness: 0.0,
        urgency,
    };
    let search =
        anneal(scorer, &mut mover, state(space.first_draft(scorer.duration())), energy(1.0));
    if !search.finalists.is_empty() {
        return search;
    }
    // Begin again from a plan that leaks next to nothing, and put the limits before the cost.
    let strict = energy(100.0);
    let plain = space.plain_drafts(scorer.longest()).into_iter().map(state);
    let plainest = plain.min_by(|a, b| strict.of(a).total_cmp(&strict.of(b)));
    plainest.map_or(search, |state| anneal(scorer, &mut mover, state, strict))
}

fn anneal(scorer: &Scorer, mover: &mut Mover, mut state: State, mut energy: Energy) -> Search {
    let (space, settings) = (mover.space, energy.settings);
    let mut search = Search { finalists: Vec::new(), nearest: state.score };
    let mut best = f64::INFINITY;
    let progress = Progress::new("Plans", settings.steps as usize);
    for step in 0..settings.steps {
        progress.step();
        let elapsed = f64::from(step) / f64::from(settings.steps);
        let temperature = HOT * (COLD / HOT).powf(elapsed);
        energy.stiffness = LOOSE * (STIFF / LOOSE).powf(elapsed);
        let tolerance = -temperature * mover.chance.random_range(f64::EPSILON..1.0).ln();
        let mut draft = state.draft.clone();
        let reach = mover.change(&mut draft, state.tracks_used);
        if draft != state.draft
            && let Some(next) = state.attempt(scorer, space, draft, reach, &energy, tolerance)
        {
            state = next;
        }
        energy.adjust(&state.score);

        let (price, excess) = (settings.price(state.score.overheads), energy.excess(&state.score));
        if excess < energy.excess(&search.nearest) {
            search.nearest = state.score;
        }
        if excess == 0.0 && price < best {
            best = price;
            search.finalists.push(space.plan(&state.draft.pruned(state.tracks_used)));
        }
    }
    if best.is_finite() {
        progress
            .finish(format_args!("the best costs {best:.1} weighted points on the training part"));
    }
    search
}

impl State {
    fn new(draft: Draft, results: Vec<LoadResult>, scorer: &Scorer) -> Self {
        let tracks_used = results.iter().fold(0, |used, result| used | result.tracks_used);
        Self { draft, score: scorer.score(&results), results, tracks_used }
    }

    /// The state after a change, unless that raises the energy by more than `tolerance`.
    fn attempt(
        &self,
        scorer: &Scorer,
        space: &SearchSpace,
        draft: Draft,
        reach: Reach,
        energy: &Energy,
        tolerance: f64,
    ) -> Option<Self> {
        let plan = space.plan(&draft);
        let is_reached = |result: &LoadResult| match reach {
            Reach::Tracks(tracks) => result.tracks_used & tracks != 0,
            Reach::Resumed => result.resumed,
            Reach::All => true,
        };
        let mut results = self.results.clone();
        let is_sampled = |number: usize| number.is_multiple_of(STRIDE);
        scorer
            .revise(&plan, &mut results, |number, result| is_sampled(number) && is_reached(result));
        // Most changes are plainly bad, which a sample shows at a fraction of the cost.
        if results.len() >= STRIDE * SMALLEST_SAMPLE && energy.urgency == 1.0 {
            let [old, new] =
                [&self.results, &results].map(|results| scorer.score_sample(results, STRIDE));
            if energy.rough_rise(&old, &new, &self.score) > tolerance + SAMPLE_MARGIN {
                return None;
            }
        }
        scorer.revise(&plan, &mut results, |number, result| {
            !is_sampled(number) && is_reached(result)
        });
        let next = Self::new(draft, results, scorer);
        (energy.of(&next) - energy.of(self) <= tolerance).then_some(next)
    }
}

impl Energy<'_> {
    fn of(&self, state: &State) -> f64 {
        let over = state.score.bound - self.settings.bound;
        // The small charge keeps out tracks that only fit the noise of a few loads.
        let complexity = 0.02 * f64::from(state.tracks_used.count_ones());
        let overdue = (self.urgency - 1.0) * self.excess(&state.score);
        overdue
            + self.without_leak(&state.score)
            + self.leak_price * over
            + self.stiffness * over * over
            + complexity
    }

    /// An optimistic guess from a sample's scores, whose bound is too noisy to count against a change.
    fn rough_rise(&self, old: &Score, new: &Score, whole: &Score) -> f64 {
        let shifted = Score {
            overheads: [0, 1].map(|n| whole.overheads[n] + new.overheads[n] - old.overheads[n]),
            mean_delay: whole.mean_delay + new.mean_delay - old.mean_delay,
            resumed: whole.resumed + new.resumed - old.resumed,
            ..*whole
        };
        let leak = new.bound - old.bound;
        self.without_leak(&shifted) - self.without_leak(whole)
            + self.leak_price * leak.min(0.2 * leak)
    }

    fn without_leak(&self, score: &Score) -> f64 {
        // While the bound is too high, so is the table's accuracy; that is not charged twice.
        let table_accuracy = score.table_accuracy - (score.bound - self.settings.bound).max(0.0);
        self.settings.price(score.overheads)
            + self.excess(&Score { bound: 0.0, table_accuracy, ..*score })
    }

    /// A penalty in points for every limit that is broken.
    fn excess(&self, score: &Score) -> f64 {
        let Settings { bound, max_delay, .. } = *self.settings;
        [
            300.0 * (score.bound - bound),
            300.0 * (score.table_accuracy - bound - Settings::TABLE_MARGIN),
            // With a margin, since the fast model only guesses at a few loads.
            100.0 * (score.mean_delay / (0.99 * max_delay).max(1e-3) - 1.0),
            100.0 * (score.resumed - MOST_RESUMED),
        ]
        .into_iter()
        .map(|excess| excess.max(0.0))
        .sum()
    }

    fn adjust(&mut self, score: &Score) {
        let over = (score.bound / self.settings.bound - 1.0).clamp(-0.1, 0.1);
        // A little extra for any excess, so that the search crosses the line and does not hover above it.
        let push = over + 0.01 * over.signum();
        let pace = 25.0 / f64::from(self.settings.steps).max(1000.0);
        self.leak_price = (self.leak_price * (1.0 + pace * push)).clamp(5.0, 20_000.0);
    }
}

/// Temperatures, in points.
const HOT: f64 = 0.35;
const COLD: f64 = 0.01;
const LOOSE: f64 = 300.0;
const STIFF: f64 = 6000.0;
/// Divided by the bound, since leakage is dearer where there is less of it.
const FIRST_PRICE: f64 = 30.0;
/// Shares no factor with the usual numbers of loads per site.
const STRIDE: usize = 7;
const SMALLEST_SAMPLE: usize = 400;
const SAMPLE_MARGIN: f64 = 0.25;
/// Otherwise a plan could dodge the rate floor by stopping every load and resuming it later.
pub const MOST_RESUMED: f64 = 0.25;
