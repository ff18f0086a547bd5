//! What a comparison's page says around its exhibits.

use anyhow::Result;
use maud::html;

use super::{CSV_FILE, exhibits, verdicts};
use crate::compare::results::Results;
use crate::report::{Page, Section};

pub fn page(results: &Results) -> Result<String> {
    let Results { data, options, method, sites, pages, .. } = results;
    let opening = html! {
        @if !results.is_complete {
            p { strong { "This comparison is not finished. The same command resumes it." } }
        }
        p {
            (pages) " recorded pages of " (sites) " sites, " (method) ". The same numbers are in "
            code { (CSV_FILE) } "."
        }
        p.source { "Made by atamaraw " (env!("CARGO_PKG_VERSION")) " with " code { (options) } "." }
        ul { @for verdict in verdicts(results) { li { (verdict) } } }
    };
    let main = [exhibits::standings(results), exhibits::curves(results)];
    let mut details = Vec::from(
        [exhibits::attacks, exhibits::controls, exhibits::tuning].map(|make| make(results)),
    );
    details.retain(|exhibit| !exhibit.rows.is_empty());
    let sections = vec![
        Section { id: "results".into(), title: "Results", exhibits: &main },
        Section { id: "details".into(), title: "Details", exhibits: &details },
    ];
    Page { title: format!("Defences compared on {data}"), opening, sections, terms: &TERMS }.html()
}

const TERMS: [(&str, &str); 5] = [
    (
        "Overheads",
        "Ratios of sums over whole sessions of ten pages, pauses included, against the same sessions \
         unshaped. Points are the two added, in percent. Intervals resample the sessions. Plans pay \
         for their headers and their rest, and machines 514 bytes a packet.",
    ),
    (
        "Loads",
        "Each is a lone visit on its own circuit, in closed loop: a request that is delayed delays \
         its answer. The observer sees it from before the click, through three minutes of tor's \
         padding and the browser's pings. A site's recordings take turns, so an attacker has \
         learned from the very pages that it is scored on.",
    ),
    (
        "Accuracy",
        "The share of test loads whose site the best attack names, with a Wilson interval that holds \
         for these sites. Each attack is trained anew on each defence, with twice the loads in each \
         round. The attacks have levelled off when none would pass the best by a point if it gained \
         as much again.",
    ),
    (
        "Plans",
        "Tamaraw and DynaFlow run in our shaper, with a tuned rest between pages, of which their \
         papers say nothing. DynaFlow's choice of rate approximates the published rule.",
    ),
    (
        "Machines",
        "The maybenot crate makes their decisions. They begin anew at each click, as if the browser \
         told both ends of it. FRONT and RegulaTor are its ports, which only approximate the \
         originals. The generated machines are of the kind that DAITA uses, and are not those that \
         Mullvad deploys.",
    ),
];
