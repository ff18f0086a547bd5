//! What a study's page says around its exhibits.

use anyhow::Result;
use atamaraw_profile::Origin;
use clap::ValueEnum;
use maud::{Markup, html};

use super::results::{JSON_FILE, Results};
use crate::report::{Exhibit, Page, Section};
use crate::study::catalogue::Experiment;

pub(super) fn page(results: &Results) -> Result<String> {
    let Origin { data, sites, loads, options } = &results.origin;
    let opening = html! {
        p {
            (loads) " loads of " (sites) " sites, studied by atamaraw " (results.version)
            " with " code { (options) } ". The same numbers are in " code { (JSON_FILE) } "."
        }
        (contents(results))
    };
    let sections =
        results.experiments.iter().map(|(experiment, exhibits)| section(experiment, exhibits));
    let title = format!("Adaptive Tamaraw on {data}");
    Page { title, opening, sections: sections.collect(), terms: &TERMS }.html()
}

fn section<'a>(experiment: &Experiment, exhibits: &'a [Exhibit]) -> Section<'a> {
    Section { id: experiment.to_string(), title: experiment.title(), exhibits }
}

fn contents(results: &Results) -> Markup {
    html! {
        ol {
            @for experiment in Experiment::value_variants() {
                @if results.experiments.contains_key(experiment) {
                    li { a href={ "#" (experiment) } { (experiment.title()) } }
                } @else {
                    li {
                        (experiment.title()) ": not run; " code { "--only " (experiment) } " adds it"
                    }
                }
            }
        }
    }
}

const TERMS: [(&str, &str); 6] = [
    (
        "Simulated",
        "Recorded loads are replayed through the defence. A delayed request does not delay its \
         reply, which flatters slow rates.",
    ),
    (
        "Parts",
        "Each site's loads are split 8:1:1 in order of collection. Patterns, sets, rates and models \
         come from the training part, safe times and other choices from the validation part, and \
         the test part only reports.",
    ),
    (
        "Overheads",
        "Ratios of sums over loads. Points are the bandwidth and time overheads added, in percent. \
         A pair of rates is two intervals in milliseconds, outgoing then incoming.",
    ),
    (
        "Bound",
        "The share of loads that belong to the commonest site among those that look the same, with \
         the real classifier and its mistakes. No attacker does better on those loads. It \
         overstates the leak on a small sample, and holds only for these sites.",
    ),
    (
        "Theorem bound",
        "The paper's: the same share if every load were given its right set, and the set were \
         public.",
    ),
    (
        "Signature table",
        "The accuracy of guessing the commonest site of each signature, learned on earlier loads \
         and scored on later ones. Brackets hold 95% intervals.",
    ),
];
