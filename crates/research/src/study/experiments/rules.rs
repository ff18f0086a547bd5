//! The two rules for safe times, and what each change to the paper's does alone.

use anyhow::Result;
use atamaraw_profile::Decisions;
use atamaraw_proto::shaper::seconds;

use super::common::part;
use crate::offline::calibration::{Gate, Heard, calibrate};
use crate::offline::recognition::Guesses;
use crate::offline::safe_sets::SafeSets;
use crate::offline::safe_times::paper_gates;
use crate::offline::settings::{Rule, Trust};
use crate::report::{Exhibit, Row};
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::{Overheads, Sample, mean};
use crate::trace::Part;

/// No training load is classified, so this is by far the cheapest experiment with a network.
const LATER: [Part; 2] = [Part::Validation, Part::Test];

pub fn run(setup: &Setup) -> Result<Vec<Exhibit>> {
    let (setting, guesses) = (Setting::of(setup.options), setup.guesses_of(&LATER)?);
    let found = setup.pipeline.grouped(setting.grouping(setup))?;
    let causes = causes(setup, &found, &guesses);

    let loads = guesses.loads.iter().map(|&load| setup.corpus.loads[load]).collect();
    let sample = Sample { loads, numbers: Some(guesses.loads.clone()) };
    let pairs = setup.global_pairs(setting.multiple)?;
    let plain = sample.plain(setup, setting.method, setting.multiple, &pairs)?;
    let mut savings = Vec::new();
    for (name, rule) in [(PAPER, Rule::Paper), (CALIBRATED, Rule::Calibrated)] {
        let setting = Setting { trust: Trust { rule, ..setting.trust }, ..setting };
        let trials =
            Scheme::with_guesses(setup, setting, guesses.clone())?.trials(&sample, &pairs)?;
        let saved = |points: f64| Overheads::mean(&plain).points() - points;
        let if_right = mean(&trials, |trial| trial.if_right.map(Overheads::points));
        savings.push(
            Row::default()
                .text("Rule", name)
                .amount("Points saved", saved(Overheads::mean(&trials).points()))
                .amount("Saved if always right", saved(if_right))
                .percent("Switched", mean(&trials, |trial| trial.switched))
                .share("Bound", mean(&trials, |trial| trial.test_bound))
                .share("Plain bound", mean(&plain, |trial| trial.test_bound)),
        );
    }
    Ok(vec![
        Exhibit::new("causes", "The first set that is named", causes)
            .caption(format_args!(
                "At {setting}, with {} patterns and {} candidate times. Each row after the first \
                 changes one thing in it. The authors' code gives no answer in a load's first \
                 fifth, which no client can know. The calibrated rule allows {} wrong on the \
                 validation part. A set without the load's site counts as wrong too.",
                found.patterns.list.len(),
                guesses.times.len() - 1,
                setting.trust.max_wrong,
            ))
            .source(part(setup, Part::Test), setting.method.timing),
        Exhibit::new("savings", "What each rule saves", savings)
            .caption(format_args!(
                "Against plain Tamaraw, as means over {} global pairs at {setting}. The bounds are \
                 of these loads alone, which overstates them.",
                pairs.len()
            ))
            .source(part(setup, Part::Test), setting.method),
    ])
}

fn causes(setup: &Setup, found: &SafeSets, guesses: &Guesses) -> Vec<Row> {
    let (trust, sets) = (setup.options.sets.trust, found.sets.members.len());
    let paper = |loads: &[Heard]| paper_gates(loads, sets, trust.alpha);
    // `counts` says whether a load's answer at one of the times is heard at all.
    let row = |name,
               counts: &dyn Fn(usize, &Heard, usize) -> bool,
               rule: &dyn Fn(&[Heard]) -> Vec<Option<Gate>>| {
        let [validation, test] = LATER.map(|part| {
            let heard = found.heard(&setup.pipeline, guesses, part);
            let muted = |(load, heard): (usize, Heard)| {
                let mut muted = heard.clone();
                let early = muted.answers[..heard.answers.len() - 1].iter_mut().enumerate();
                early.for_each(|(column, it)| {
                    it.set = it.set.filter(|_| counts(load, &heard, column))
                });
                muted
            };
            Vec::from_iter(setup.corpus.select(&[part]).into_iter().zip(heard).map(muted))
        });
        let gates = rule(&validation);
        let named = test.iter().map(|load| load.named(&gates).next());
        let named = Vec::from_iter(setup.corpus.select(&[Part::Test]).into_iter().zip(named));
        let shares =
            Decisions::count(named.iter().map(|&(load, set)| (set, found.right_set(load))));
        let lacks_site = |&(load, set): &(usize, Option<usize>)| {
            let own = &found.sets.of_pattern[found.patterns.of_site(setup.corpus.loads[load].site)];
            f64::from(set.is_some_and(|set| !own.contains(&set)))
        };
        let safe = Vec::from_iter(gates.iter().flatten());
        Row::default()
            .text("Rule", name)
            .percent("Right", shares.right)
            .percent("None", shares.none)
            .percent("Wrong", shares.wrong)
            .percent("Without its site", mean(&named, lacks_site))
            .amount("Mean safe time (s)", mean(&safe, |gate| seconds(guesses.times[gate.column])))
    };
    let after_a_fifth = |load: usize, _: &Heard, column: usize| {
        guesses.times[column] >= setup.corpus.loads[load].trace.duration() / 5
    };
    let repeated = |_, heard: &Heard, column: usize| {
        column > 0 && heard.answers[column - 1].set == heard.answers[column].set
    };
    vec![
        row(PAPER, &|_, _, _| true, &paper),
        row("No answer in the first fifth", &after_a_fifth, &paper),
        row("Two times must agree", &repeated, &paper),
        row(CALIBRATED, &|_, _, _| true, &|loads| calibrate(loads, sets, trust)),
    ]
}

const PAPER: &str = "The paper's";
const CALIBRATED: &str = "Calibrated";
