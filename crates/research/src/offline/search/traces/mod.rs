//! Searches for the tree of least overhead on traces, under a bound on what an attacker can score.

mod lane;
mod replayed;
mod scorer;
mod space;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::build::Tree;
use atamaraw_profile::{Figures, Manifest, Profile};
use atamaraw_proto::plan::{MAX_QUIET, Plan};
use atamaraw_proto::shaper::{Micros, seconds};
use clap::{Args, value_parser};

use self::scorer::{Limited, TraceScore, TraceScorer};
use super::anneal::{self, Current, Scorer};
use super::draft::{Draft, Space};
use super::{Settings, measure};
use crate::evaluate;
use crate::offline::settings::{BulkChoice, RateFloor, non_negative, share};
use crate::offline::tamaraw;
use crate::progress::{Progress, notice};
use crate::trace::corpus::Corpus;
use crate::trace::{Defence, Part, Timing, Trace};

/// The limits that a tree for traces must meet.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None, allow_negative_numbers = true)]
pub struct Aims {
    /// The most that an attacker may score, on the training and validation parts together
    #[arg(long, value_name = "B", value_parser = share)]
    pub bound: f64,

    /// The longest mean delay of a cell
    #[arg(long, value_name = "SECONDS", default_value = "8.9", value_parser = non_negative)]
    pub max_delay: f64,

    #[command(flatten)]
    pub floor: RateFloor,

    /// The shortest silence at which a page may stop; live pages pause where replayed ones do not
    #[arg(long, value_name = "SECONDS", default_value = "0.5", value_parser = quiet)]
    pub min_quiet: f64,

    /// Let a silence run on through a lone cell of tor's link padding, which else puts off some stops
    #[arg(long)]
    pub ignore_lone_cells: bool,

    /// The longest that a page which has stopped may wait for a chance to resume
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = value_parser!(u32).range(1..=20))]
    pub max_resume_wait: u32,

    #[command(flatten)]
    pub bulk: BulkChoice,
}

impl Aims {
    /// As a user would type them.
    pub fn options(&self) -> String {
        let Self { bound, max_delay, min_quiet, max_resume_wait, .. } = self;
        format!(
            "--bound {bound} --max-delay {max_delay} {} --min-quiet {min_quiet} \
             --max-resume-wait {max_resume_wait}{}{}",
            self.floor.options(),
            if self.ignore_lone_cells { " --ignore-lone-cells" } else { "" },
            self.bulk.options()
        )
    }
}

/// Searches on the training and validation parts, and measures the result beside plain Tamaraw.
pub fn tune(
    corpus: &Corpus,
    aims: &Aims,
    settings: Settings,
    round_trip: Micros,
) -> Result<Profile> {
    let timing = Timing::Live { round_trip };
    let known = corpus.traces(&corpus.select(&[Part::Training, Part::Validation]));
    let mut scorer = TraceScorer::new(corpus, aims, settings, round_trip)?;
    ensure!(
        scorer.least_bound() <= aims.bound,
        "no plan can meet a bound of {}: always guessing the commonest site scores {:.4}",
        aims.bound,
        scorer.least_bound()
    );
    let found = search(&mut scorer, &known, settings)?;
    let (plan, ours) = confirm(&scorer, &found, corpus, aims, timing)?;

    let price = |overheads| settings.price(overheads);
    let plain = tamaraw::for_traces(&known, timing, aims.bound, price)?;
    let description = format!("Budget: the least overhead found under a bound of {}", aims.bound);
    let mut manifest = Manifest::new(&description, plan);
    manifest.baseline = plain.to_string();
    let (theirs, _) = simulate(plain.plan()?, corpus, timing);
    let price = |it: &Figures| price([it.bandwidth_overhead, it.time_overhead.unwrap_or(0.0)]);
    if theirs.bound <= aims.bound && price(&theirs) < price(&ours) {
        notice(format_args!(
            "warning: {plain} meets the bound for less; try more --steps or another --seed"
        ));
    }
    let profile = Profile { learned_from: corpus.learned_from(), ..Profile::of(manifest) };
    measure::on_traces(profile, corpus, settings, round_trip)
}

/// The trees that the search met, each better than the one before.
fn search(
    scorer: &mut TraceScorer,
    known: &[&Trace],
    settings: Settings,
) -> Result<Vec<(Tree, TraceScore)>> {
    let anneal = |scorer: &mut TraceScorer, first: Draft| -> Result<_> {
        let progress = Progress::new("Trees", settings.steps as usize);
        let found = anneal::search(scorer, first, settings, &progress)?;
        let best = found.last().map(|(_, score)| scorer.rank(score));
        let Some([0.0, price]) = best else { return Ok((found, false)) };
        progress
            .finish(format_args!("the best costs {price:.1} weighted points on the training part"));
        Ok((found, true))
    };
    let durations = || known.iter().map(|trace| trace.duration());
    let first = scorer.space.first_draft(durations().sum::<Micros>() / known.len() as u64);
    let (found, meets_limits) = anneal(scorer, first)?;
    if meets_limits {
        return Ok(found);
    }

    // Begin again from a tree that leaks next to nothing, and put the limits before the cost.
    scorer.become_strict();
    let mut plain = Vec::new();
    for draft in scorer.space.plain_drafts(durations().max().unwrap_or(0)) {
        let Current { draft, score, .. } = Current::new(scorer, draft)?;
        plain.push((scorer.energy(&score), draft));
    }
    let plainest = plain.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(anneal(scorer, plainest.context("there is no plain tree")?.1)?.0)
}

/// The best of the trees that meets the limits under the shaper itself, and its figures there.
fn confirm(
    scorer: &TraceScorer,
    found: &[(Tree, TraceScore)],
    corpus: &Corpus,
    aims: &Aims,
    timing: Timing,
) -> Result<(Plan, Figures)> {
    let finalists = found.iter().rev().filter(|(_, score)| scorer.rank(score)[0] == 0.0);
    // Neighbours are much alike, so after each failure it looks twice as far back.
    let finalists = finalists.zip(1usize..).filter(|(_, place)| place.is_power_of_two());
    for ((tree, _), _) in finalists {
        let plan = scorer.plan(tree.clone())?;
        let (figures, table_accuracy) = simulate(plan.clone(), corpus, timing);
        if figures.bound <= aims.bound
            && table_accuracy <= aims.bound + TABLE_MARGIN
            && figures.mean_delay_seconds < aims.max_delay
        {
            return Ok((plan, figures));
        }
    }
    let nearest = scorer.limited(&found.last().context("the search found no tree")?.1);
    let Limited { bound, table_accuracy, mean_delay, resumed } = nearest;
    bail!(
        "found no plan that meets every limit under the shaper. By the search's model, the nearest \
         had a bound of {bound:.4} (at most {}), a validation table accuracy of \
         {table_accuracy:.4} (at most {:.4}), a mean delay of {mean_delay:.2} s (under {}) and \
         {resumed:.2} of loads resuming (at most {MOST_RESUMED}). Raise --bound, --max-delay or \
         --steps, or try another --seed",
        aims.bound,
        aims.bound + TABLE_MARGIN,
        aims.max_delay,
    );
}

/// The shaper's figures on the training and validation parts, and the accuracy on the second of a
/// table that is learned on the first.
fn simulate(plan: Plan, corpus: &Corpus, timing: Timing) -> (Figures, f64) {
    let known = corpus.select(&[Part::Training, Part::Validation]);
    let (defence, traces) =
        (Defence { plan: plan.into(), oracle: None, timing }, corpus.traces(&known));
    let outcomes =
        evaluate::outcomes(&defence, &traces, &Progress::new("Simulating", traces.len()));
    let signatures = Vec::from_iter(outcomes.iter().map(|outcome| &outcome.signature));
    let parts = known.iter().map(|&load| corpus.loads[load].part);
    let accuracy = evaluate::table_accuracy(&signatures, &traces, parts).map_or(0.0, |it| it.value);
    (evaluate::figures(&traces, &outcomes), accuracy)
}

fn quiet(text: &str) -> Result<f64, &'static str> {
    non_negative(text)
        .ok()
        .filter(|value| *value <= seconds(MAX_QUIET))
        .ok_or("expected 0 to 3 seconds")
}

/// How far above the bound a table that is learned on the training part may score on validation.
const TABLE_MARGIN: f64 = 0.02;
/// Otherwise a plan could dodge the rate floor by stopping every load and resuming it later.
const MOST_RESUMED: f64 = 0.25;

#[cfg(test)]
mod tests {
    use clap::{Command, FromArgMatches};

    use super::*;

    pub fn aims(options: &str) -> Aims {
        let words = ["tune", "--bound", "0.3"].into_iter().chain(options.split_whitespace());
        Aims::from_arg_matches(&Aims::augment_args(Command::new("")).get_matches_from(words))
            .unwrap()
    }
}
