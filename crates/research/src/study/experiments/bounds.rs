//! How much an attacker can learn at most.

use anyhow::Result;

use super::{curve, multiples, part};
use crate::study::lab::Lab;
use crate::study::report::{Chart, Exhibit, Row};
use crate::study::scheme::Scheme;
use crate::study::trial::{Crowd, Terms, Trial, mean};
use crate::trace::Part;

pub fn run(lab: &Lab) -> Result<Vec<Exhibit>> {
    let test_bound = |trials: &[Trial]| mean(trials, |trial| trial.test_bound);
    let mut rows = Vec::new();
    for multiple in multiples(lab) {
        let pairs = lab.global_pairs(multiple)?;
        let plain = Crowd::whole(lab).plain(lab, Terms::PAPER, multiple, &pairs)?;
        for setting in curve(lab, multiple) {
            let trials = Scheme::new(lab, setting)?.sweep()?;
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
                lab.corpus.loads.len(),
                part(lab, Part::Test),
                part(lab, Part::Training)
            ),
            Terms::PAPER.timing,
        )
        .chart(Chart::lines("k", "Bound", "L"))
        .chart(Chart::lines("k", "Theorem bound", "L"));
    Ok(vec![exhibit])
}
