//! Searches for the staged plan of least overhead under a stated bound.

mod anneal;
mod baseline;
mod moves;
mod scorer;
mod settings;
mod shape;

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use atamaraw_profile::{Figures, Manifest, Measurement, Profile};
use atamaraw_proto::shaper::{Micros, Plan};

use self::anneal::MOST_RESUMED;
use self::scorer::{Score, Scorer};
pub use self::settings::Settings;
use crate::evaluate;
use crate::progress::{Progress, notice};
use crate::trace::corpus::Corpus;
use crate::trace::{Defence, Outcome, Part, Timing, Trace};

/// Searches on the training and validation parts, and measures the result beside plain Tamaraw.
pub fn tune(corpus: &Corpus, settings: &Settings, round_trip: Micros) -> Result<Profile> {
    let timing = Timing::Live { round_trip };
    let known = corpus.select(&[Part::Training, Part::Validation]);
    let scorer = Scorer::new(corpus, &known, round_trip)?;
    ensure!(
        scorer.least_bound() <= settings.bound,
        "no plan can meet a bound of {}: always guessing the commonest site scores {:.4}",
        settings.bound,
        scorer.least_bound()
    );
    let search = anneal::search(&scorer, settings);

    // The search scores with the fast model; only the shaper's own figures count.
    let defence = |plan: Plan| Defence { plan: Arc::new(plan), oracle: None, timing };
    let traces = corpus.traces(&known);
    let mut finalists = search.finalists.into_iter().rev().take(FINALISTS).map(defence);
    let confirmed = finalists.find_map(|defence| {
        let outcomes = simulate(&defence, &traces);
        let figures = evaluate::figures(&traces, &outcomes);
        let signatures = Vec::from_iter(outcomes.iter().map(|outcome| &outcome.signature));
        let parts = known.iter().map(|&load| corpus.loads[load].part);
        let table_accuracy = evaluate::table_accuracy(&signatures, &traces, parts)?.value;
        let meets_limits = figures.bound <= settings.bound
            && table_accuracy <= settings.bound + Settings::TABLE_MARGIN
            && figures.mean_delay_seconds < settings.max_delay;
        meets_limits.then_some((defence, figures))
    });
    let Some((budget, ours)) = confirmed else {
        let Score { bound, table_accuracy, mean_delay, resumed, .. } = search.nearest;
        bail!(
            "found no plan that meets every limit. The nearest had a bound of {bound:.4} (at most \
             {}), a validation table accuracy of {table_accuracy:.4} (at most {:.4}), a mean delay \
             of {mean_delay:.2} s (under {}) and {resumed:.2} of loads resuming (at most \
             {MOST_RESUMED}). Raise --bound, --max-delay or --steps, or try another --seed",
            settings.bound,
            settings.bound + Settings::TABLE_MARGIN,
            settings.max_delay,
        );
    };
    budget.plan.validate()?;

    let description =
        format!("Budget: the least overhead found under a bound of {}", settings.bound);
    let mut manifest = Manifest::new(&description, Plan::clone(&budget.plan));
    let (rates, multiple) = baseline::best_tamaraw(&traces, settings, timing);
    manifest.baseline = format!("tamaraw-{rates}-{multiple}");
    let tamaraw = defence(Plan::tamaraw(rates, multiple));
    let theirs = measure(&tamaraw, &traces);
    let price =
        |f: &Figures| settings.price([f.bandwidth_overhead, f.time_overhead.unwrap_or(0.0)]);
    if theirs.bound <= settings.bound && price(&theirs) < price(&ours) {
        notice(format_args!(
            "warning: {} meets the bound for less; try more --steps or another --seed",
            manifest.baseline
        ));
    }
    let everything = Vec::from_iter(0..corpus.loads.len());
    for (name, loads) in
        [("the test part", corpus.select(&[Part::Test])), ("all loads", everything)]
    {
        let traces = corpus.traces(&loads);
        manifest.measurements.push(Measurement {
            loads: name.to_owned(),
            method: timing.to_string(),
            figures: measure(&budget, &traces),
            baseline: measure(&tamaraw, &traces),
        });
    }
    Ok(Profile { manifest, models: None, learned_from: corpus.learned_from() })
}

fn measure(defence: &Defence, traces: &[&Trace]) -> Figures {
    evaluate::figures(traces, &simulate(defence, traces))
}

fn simulate(defence: &Defence, traces: &[&Trace]) -> Vec<Outcome> {
    evaluate::outcomes(defence, traces, &Progress::new("Simulating", traces.len()))
}

/// How many of the best plans the shaper checks before the search counts as failed.
const FINALISTS: usize = 30;
