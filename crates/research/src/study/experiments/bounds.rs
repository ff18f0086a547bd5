//! How much an attacker can learn at most.

use anyhow::Result;

use super::common::{curve, multiples, part};
use crate::report::{Chart, Exhibit, Row};
use crate::study::scheme::Scheme;
use crate::study::setup::Setup;
use crate::study::trial::{Method, Sample, Trial, mean};
use crate::trace::Part;

pub fn run(setup: &Setup) -> Result<Vec<Exhibit>> {
    let test_bound = |trials: &[Trial]| mean(trials, |trial| trial.test_bound);
    let mut rows = Vec::new();
    for multiple in multiples(setup) {
        let pairs = setup.global_pairs(multiple)?;
        let plain = Sample::whole(setup).plain(setup, Method::PAPER, multiple, &pairs)?;
        for setting in curve(setup, multiple) {
            let trials = Scheme::new(setup, setting)?.sweep()?;
            let row = Row::default().count("L", multiple).count("k", setting.set_patterns);
            rows.push(
                row.bounds(&trials)
                    .share("Test bound", test_bound(&trials))
                    .share("Plain bound", mean(&plain, |trial| trial.bound))
                    .share("Plain table", mean(&plain, |trial| Some(trial.table_accuracy?.value)))
                    .share("Plain test bound", test_bound(&plain)),
            );
        }
    }
    let exhibit = Exhibit::new("bounds", "Both bounds, beside plain Tamaraw's", rows)
        .caption(
            "Means over every global pair on the front. The classifier is right more often on its \
             own training loads, so the bounds on the test part alone are given too; that sample \
             is far smaller, which raises them.",
        )
        .source(
            format_args!(
                "all {}; test bounds on {}; tables learned on {} and scored on the rest",
                setup.corpus.loads.len(),
                part(setup, Part::Test),
                part(setup, Part::Training)
            ),
            Method::PAPER.timing,
        )
        .chart(Chart::lines("k", "Bound", "L"))
        .chart(Chart::lines("k", "Theorem bound", "L"));
    Ok(vec![exhibit])
}
