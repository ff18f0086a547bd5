//! The comparison that the paper lacks. Switching raises the bound, and plain Tamaraw can buy the
//! same saving with a smaller L, so the two are compared where their bounds are equal.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use atamaraw_proto::plan::Rates;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::common::{SET_SIZES, part, test_and_all, with_sizes};
use crate::offline::grid::{Cost, TimeTo, pairs};
use crate::offline::tamaraw::{Frontier, Score, shortlist};
use crate::report::{Chart, Exhibit, Row};
use crate::study::inputs::Study;
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::{Method, Sample, Trial};
use crate::trace::{Part, Timing};

struct Comparison<'a> {
    setup: &'a Setup<'a>,
    method: Method,
    /// Of each defence, the candidates that no other beats in both bound and points.
    plain: Frontier<Candidate>,
    adaptive: Frontier<Candidate>,
}

struct Candidate {
    setting: String,
    trial: Trial,
}

pub fn run(study: &Study, setup: &Setup) -> Result<Vec<Exhibit>> {
    let live = Method {
        timing: Timing::Live { round_trip: study.round_trip },
        // A live link learns that a page is over only from its silence, so its last frame is late.
        time_to: TimeTo::LastReal,
        slowest: setup.options.floor.slowest(),
    };
    let live_note = format!(
        " Neither defence is slower than {}. The classifier is still the paper's, which sees the \
         undefended load; no endpoint does, so this favours Adaptive Tamaraw.",
        live.slowest
    );
    let mut exhibits = Comparison::tune(setup, Method::PAPER)?.exhibits("paper", "the paper's", "");
    exhibits.extend(Comparison::tune(setup, live)?.exhibits("live", "live", &live_note));
    Ok(exhibits)
}

impl<'a> Comparison<'a> {
    fn tune(setup: &'a Setup<'a>, method: Method) -> Result<Self> {
        let sample = Sample::whole(setup);
        let name = |trial: &Trial| format!("{}, L = {}", trial.global, trial.multiple);
        let mut starts = BTreeMap::<u32, BTreeSet<Rates>>::new();
        let mut plain = Vec::new();
        for multiple in MULTIPLES {
            let pairs = cheapest_pairs(setup, method, multiple)?;
            starts.entry(multiple).or_default().extend(pairs.iter().take(CHEAPEST_STARTS));
            let trials = sample.plain(setup, method, multiple, &pairs)?;
            plain.extend(trials.iter().map(|t| Candidate { setting: name(t), trial: t.clone() }));
        }
        let plain = frontier(plain);
        for Candidate { trial, .. } in LIMITS.iter().filter_map(|&limit| plain.within(limit)) {
            starts.entry(trial.multiple).or_default().insert(trial.global);
        }

        let mut adaptive = Vec::new();
        for (multiple, globals) in starts {
            let globals = Vec::from_iter(globals);
            let setting = Setting { multiple, method, ..Setting::of(setup.options) };
            for setting in with_sizes(setup, setting, &SET_SIZES) {
                for trial in &*Scheme::new(setup, setting)?.trials(&sample, &globals)? {
                    let setting = format!("{}, k = {}", name(trial), setting.set_patterns);
                    adaptive.push(Candidate { setting, trial: trial.clone() });
                }
            }
        }
        Ok(Self { setup, method, plain, adaptive: frontier(adaptive) })
    }

    fn exhibits(&self, name: &str, timing: &str, note: &str) -> Vec<Exhibit> {
        let setup = self.setup;
        let defences = [("Tamaraw, tuned", &self.plain), ("Adaptive, tuned", &self.adaptive)];
        let curves = defences.into_iter().flat_map(|(defence, candidates)| {
            candidates.iter().map(move |Candidate { setting, trial }| {
                let row = Row::default().text("Defence", defence).text("Setting", setting);
                row.overheads(trial.test)
                    .percent("Switched", trial.switched)
                    .share("Bound", trial.bound)
                    .share("Theorem bound", trial.theorem_bound)
                    .estimate("Signature table", trial.table_accuracy)
            })
        });
        let sizes = with_sizes(setup, Setting::of(setup.options), &SET_SIZES);
        let sizes = Vec::from_iter(sizes.iter().map(|setting| setting.set_patterns));
        let title = format!("Overhead against bound, under {timing} timing");
        vec![
            Exhibit::new(&format!("{name}_curves"), title, curves)
                .caption(format_args!(
                    "Lower is better on both axes. Both defences try L in {MULTIPLES:?}. Plain \
                     Tamaraw tries the {PLAIN_PAIRS} cheapest pairs at each. Adaptive Tamaraw tries k \
                     in {sizes:?}, from the {CHEAPEST_STARTS} cheapest pairs at each L and from \
                     plain Tamaraw's choices below. Shown are the settings that no other of their \
                     defence beats in both points on {} and bound without the test part.{note}",
                    part(setup, Part::Validation)
                ))
                .source(test_and_all(setup), self.method)
                .chart(Chart::lines("Bound", "Points", "Defence")),
            Exhibit::new(
                &format!("{name}_limits"),
                format_args!("The cheapest setting under a bound, under {timing} timing"),
                LIMITS.map(|limit| self.under(limit)),
            )
            .caption(format_args!(
                "Each setting is chosen without the test part, so its bound on all loads can pass \
                 the limit. Under the last limit any bound will do, so it shows only the least \
                 that each can cost. Adaptive's extra points are negative where it wins; From and \
                 To are the ends of a 95% paired bootstrap over test loads.{note}"
            ))
            .source(test_and_all(setup), self.method),
        ]
    }

    fn under(&self, limit: f64) -> Row {
        let [plain, adaptive] = [&self.plain, &self.adaptive].map(|all| all.within(limit));
        let mut row = Row::default().share("Limit", limit);
        for (name, choice) in [("Plain", plain), ("Adaptive", adaptive)] {
            row = row
                .text(name, choice.map_or("none meets it", |choice| &choice.setting))
                .share(&format!("{name} bound"), choice.map(|choice| choice.trial.bound))
                .amount(&format!("{name} points"), choice.map(|choice| choice.trial.test.points()));
        }
        let both = plain.zip(adaptive).map(|(plain, adaptive)| (&plain.trial, &adaptive.trial));
        let interval = both.map(|(plain, adaptive)| self.extra_points(plain, adaptive));
        row.amount(
            "Extra points",
            both.map(|(plain, other)| other.test.points() - plain.test.points()),
        )
        .amount("From", interval.map(|[low, _]| low))
        .amount("To", interval.map(|[_, high]| high))
    }

    /// A 95% interval for how many more points `adaptive` costs.
    fn extra_points(&self, plain: &Trial, adaptive: &Trial) -> [f64; 2] {
        let traces = Sample::whole(self.setup).part(Part::Test);
        let undefended = Vec::from_iter(traces.iter().map(|trace| Cost::undefended(&[trace])));
        let mut generator = ChaCha8Rng::seed_from_u64(self.setup.options.recognition.seed);
        let resample = |_| {
            let drawn =
                Vec::from_iter(traces.iter().map(|_| generator.random_range(0..traces.len())));
            let sum = |costs: &[Cost]| drawn.iter().map(|&load| costs[load]).sum::<Cost>();
            let points =
                |of: &Trial| sum(&of.test_costs).points(sum(&undefended), self.method.time_to);
            points(adaptive) - points(plain)
        };
        let mut extras = Vec::from_iter((0..RESAMPLES).map(resample));
        extras.sort_by(f64::total_cmp);
        [extras[RESAMPLES / 40], extras[RESAMPLES - 1 - RESAMPLES / 40]]
    }
}

/// By rising points on the training part.
fn cheapest_pairs(setup: &Setup, method: Method, multiple: u32) -> Result<Vec<Rates>> {
    let (grid, undefended) =
        (setup.pipeline.grid(multiple, method.timing)?, setup.pipeline.undefended());
    let points = grid.costs.iter().map(|cost| cost.points(undefended, method.time_to));
    let Rates { up, down } = method.slowest;
    let priced = pairs().into_iter().zip(points);
    Ok(shortlist(priced.filter(|(rates, _)| rates.up <= up && rates.down <= down), PLAIN_PAIRS))
}

/// Neither the bound nor the points that it goes by are measured on the test part.
fn frontier(candidates: Vec<Candidate>) -> Frontier<Candidate> {
    let scored = |candidate: Candidate| {
        let Trial { earlier_bound, validation, .. } = candidate.trial;
        (candidate, Score { bound: earlier_bound, price: validation.points() })
    };
    Frontier::new(candidates.into_iter().map(scored).collect())
}

const MULTIPLES: [u32; 6] = [25, 50, 100, 200, 500, 1000];
const LIMITS: [f64; 7] = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 1.0];
const PLAIN_PAIRS: usize = 32;
const CHEAPEST_STARTS: usize = 2;
const RESAMPLES: usize = 1000;
