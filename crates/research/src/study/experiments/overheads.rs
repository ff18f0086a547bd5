//! What Adaptive Tamaraw costs on the sites that it was trained on.

use anyhow::Result;
use atamaraw_profile::Decisions;

use super::common::{curve, multiples, part, test_and_all};
use crate::offline::grid::{Cost, FrontPoint};
use crate::plot::Mark;
use crate::report::{Chart, Exhibit, Row};
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::{Method, Overheads, Sample, mean};
use crate::trace::{Part, Trace};

pub fn front(setup: &Setup) -> Result<Vec<Exhibit>> {
    let mut rows = Vec::new();
    for multiple in multiples(setup) {
        let row = |FrontPoint { rates, bandwidth_overhead, time_overhead }| {
            let overheads = Overheads { bandwidth: bandwidth_overhead, time: time_overhead };
            Row::default().count("L", multiple).text("Pair", rates).overheads(overheads)
        };
        rows.extend(setup.front(multiple)?.into_iter().map(row));
    }
    let chart = Chart::lines("Bandwidth overhead", "Time overhead", "L");
    let exhibit = Exhibit::new("front", "Plain Tamaraw's best pairs", rows)
        .caption(
            "Of the grid's 196 pairs of rates, those that no other matches in both overheads and \
             beats in one. They are the global pairs over which later tables average. The second \
             plot is the corner of the first.",
        )
        .source(part(setup, Part::Training), Method::PAPER)
        .chart(chart.clone())
        .chart(chart.up_to(CORNER));
    Ok(vec![exhibit])
}

pub fn against_k_and_l(setup: &Setup) -> Result<Vec<Exhibit>> {
    let mut rows = Vec::new();
    for multiple in multiples(setup) {
        let pairs = setup.global_pairs(multiple)?;
        let plain =
            Overheads::mean(&Sample::whole(setup).plain(setup, Method::PAPER, multiple, &pairs)?);
        let row = Row::default().count("L", multiple).count("Global pairs", pairs.len());
        rows.push(row.clone().text("Defence", "Tamaraw").no_count("k").overheads(plain));
        for setting in curve(setup, multiple) {
            let trials = Scheme::new(setup, setting)?.sweep()?;
            let adaptive = Overheads::mean(&trials);
            let if_right = mean(&trials, |trial| trial.if_right.map(Overheads::points));
            rows.push(
                row.clone()
                    .text("Defence", "Adaptive")
                    .count("k", setting.set_patterns)
                    .overheads(adaptive)
                    .amount("Points saved", plain.points() - adaptive.points())
                    .percent("Switched", mean(&trials, |trial| trial.switched))
                    .amount("Saved if always right", plain.points() - if_right),
            );
        }
    }
    let exhibit = Exhibit::new("overheads", "Adaptive Tamaraw beside plain Tamaraw", rows)
        .caption(
            "Means over every global pair on the front, at equal rates and L. The two defences \
             then have different bounds, so these savings are not a fair comparison. The last \
             column is what a classifier without mistakes would save, at the same safe times.",
        )
        .source(part(setup, Part::Test), Method::PAPER)
        .chart(Chart::lines("k", "Points saved", "L"));
    Ok(vec![exhibit])
}

pub fn savings(setup: &Setup) -> Result<Vec<Exhibit>> {
    let (sample, setting) = (Sample::whole(setup), Setting::of(setup.options));
    let global = [setup.options.global];
    let plain = sample.plain(setup, Method::PAPER, setting.multiple, &global)?;
    let adaptive = Scheme::new(setup, setting)?.trials(&sample, &global)?;
    let saving = |(load, trace): (usize, &Trace)| {
        let points = |cost: Cost| cost.points(Cost::undefended(&[trace]), Method::PAPER.time_to);
        points(plain[0].test_costs[load]) - points(adaptive[0].test_costs[load])
    };
    let savings: Vec<_> = sample.part(Part::Test).into_iter().enumerate().map(saving).collect();
    let share = |holds: &dyn Fn(f64) -> bool| mean(&savings, |&saving| f64::from(holds(saving)));

    let totals = [("Tamaraw", &plain), ("Adaptive", &adaptive)].map(|(name, trials)| {
        let row = Row::default().text("Defence", name).overheads(trials[0].test);
        row.amount("Points if always right", trials[0].if_right.map(Overheads::points))
            .share("Bound", trials[0].bound)
            .share("Theorem bound", trials[0].theorem_bound)
            .estimate("Signature table", trials[0].table_accuracy)
    });
    let shares = Row::default()
        .percent("Cheaper", share(&|saving| saving > 0.0))
        .percent("Unchanged", share(&|saving| saving == 0.0))
        .percent("Dearer", share(&|saving| saving < 0.0))
        .percent("Over 100 points cheaper", share(&|saving| saving > 100.0))
        .percent("Over 100 points dearer", share(&|saving| saving < -100.0));
    let bin_of = |saving: f64| ((saving / BIN).floor() as i32).clamp(-BINS - 1, BINS);
    let bins = (-BINS - 1..=BINS).map(|bin| {
        let row = Row::default().amount("Points saved", (f64::from(bin) + 0.5) * BIN);
        row.percent("Loads", share(&|saving| saving != 0.0 && bin_of(saving) == bin))
    });
    let (at, limit) =
        (format!("{setting} and the global pair {}", global[0]), BIN * f64::from(BINS));
    Ok(vec![
        Exhibit::new("totals", "At one global pair", totals)
            .caption(format_args!("Both defences at {at}."))
            .source(test_and_all(setup), Method::PAPER),
        Exhibit::new("shares", "Loads that gain and lose", [shares])
            .caption(format_args!("Each load's own points beside plain Tamaraw's, at {at}."))
            .source(part(setup, Part::Test), Method::PAPER),
        Exhibit::new("histogram", "How the savings are spread", bins)
            .caption(format_args!(
                "The share of all test loads in each span of {BIN} points, at {at}. Unchanged \
                 loads are left out, and the outermost bars hold everything beyond ±{limit}."
            ))
            .source(part(setup, Part::Test), Method::PAPER)
            .chart(Chart::new("Points saved", "Loads", &[("Loads", Mark::Bars(BIN))])),
    ])
}

pub fn decisions(setup: &Setup) -> Result<Vec<Exhibit>> {
    let mut rows = Vec::new();
    for setting in curve(setup, setup.options.sets.multiple) {
        let scheme = Scheme::new(setup, setting)?;
        let predictions = scheme.predictions(&Sample::whole(setup))?;
        let test = setup.corpus.select(&[Part::Test]).into_iter().map(|load| &predictions[load]);
        let first = test
            .filter_map(|prediction| Some((prediction.named.first().copied(), prediction.right?)));
        let named = Decisions::count(Vec::from_iter(first).into_iter());
        let trials = scheme.sweep()?;
        let taken = |share: fn(Decisions) -> f64| mean(&trials, |trial| trial.decisions.map(share));
        rows.push(
            Row::default()
                .count("k", setting.set_patterns)
                .count("Sets", scheme.found.safe_times.len())
                .count("With a safe time", scheme.found.safe_times.iter().flatten().count())
                .amount("With better rates", mean(&trials, |trial| trial.switches.len() as f64))
                .percent("Right on whole loads", scheme.accuracy_on_whole_loads()?)
                .percent("Named right", named.right)
                .percent("Named none", named.none)
                .percent("Named wrong", named.wrong)
                .percent("Took right", taken(|shares| shares.right))
                .percent("Took none", taken(|shares| shares.none))
                .percent("Took wrong", taken(|shares| shares.wrong)),
        );
    }
    let exhibit = Exhibit::new("decisions", "The set that each load is given", rows)
        .caption(format_args!(
            "At L = {}. Named: the first set that the classifier names at that set's safe time. \
             Took: the set whose rates the load takes, averaged over the front; a set without \
             better rates is passed over. A load's right set is that of its site's nearest pattern.",
            setup.options.sets.multiple
        ))
        .source(part(setup, Part::Test), Method::PAPER.timing);
    Ok(vec![exhibit])
}

/// In percent.
const CORNER: f64 = 400.0;
/// The histogram's bars on either side of 0, and their width in points.
const BINS: i32 = 20;
const BIN: f64 = 50.0;
