//! The report as one page.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};

use super::tables::{self, Table};
use super::{CSV_FILE, plots, verdicts};
use crate::compare::results::Results;
use crate::html::{document, terms};

pub fn page(results: &Results) -> Result<String> {
    let Results { data, options, method, sites, pages, loads, test_loads, .. } = results;
    let has_controls = results.defences.iter().any(|entry| entry.best().shuffled.is_some());
    let body = html! {
        @if !results.is_complete {
            p { strong { "This comparison is not finished. The same command resumes it." } }
        }
        p {
            (loads) " loads of " (pages) " recorded pages of " (sites) " sites, " (method) ". "
            "The attacks are scored on " (test_loads) " of them. The same numbers are in "
            code { (CSV_FILE) } "."
        }
        p.source { "Made by atamaraw " (env!("CARGO_PKG_VERSION")) " with " code { (options) } "." }
        (PreEscaped(plots::POINTS.svg(results)?))
        ul { @for verdict in verdicts(results) { li { (verdict) } } }
        (table(tables::summary(results)))
        h2 { "Each overhead alone" }
        (PreEscaped(plots::BANDWIDTH.svg(results)?))
        (PreEscaped(plots::TIME.svg(results)?))
        h2 { "Every attack" }
        (table(tables::attacks(results, |finding| Some(finding.accuracy))))
        @if has_controls {
            h2 { "With shuffled labels" }
            p { "An attack that learns only from its labels falls to about 1 in " (sites) "." }
            (table(tables::attacks(results, |finding| finding.shuffled)))
        }
        @if results.tuning_sites > 0 {
            h2 { "Tuning" }
            p {
                "Each peer had the same search, on " (results.tuning_sites) " other sites. For each "
                "budget in points, which follows the peer's name, it kept the settings that two "
                "random forests named least often there. These figures are of those sites."
            }
            (table(tables::tuning(results)))
        }
        h2 { "Method" }
        (terms(&TERMS))
    };
    Ok(document(&format!("Defences compared on {data}"), body))
}

fn table(rows: Table) -> Markup {
    let is_text = |column: usize| ["Defence", "Settings"].contains(&&*rows[0][column]);
    let class = |column| is_text(column).then_some("text");
    html! {
        div.table { table {
            thead { tr { @for (n, title) in rows[0].iter().enumerate() { th class=[class(n)] { (title) } } } }
            tbody { @for row in &rows[1..] {
                tr { @for (n, cell) in row.iter().enumerate() { td class=[class(n)] { (cell) } } }
            } }
        } }
    }
}

const TERMS: [(&str, &str); 5] = [
    (
        "Loads",
        "Every defence carries the same pages on the same circuits, in closed loop: a request that \
         is delayed delays its answer. The sites are of the test part. Each one's loads are split \
         7:1:2, and its recordings take turns, so an attacker has learned from the very pages that \
         it is scored on, over other circuits.",
    ),
    (
        "Overheads",
        "Ratios of sums against the same loads unshaped, with 95% intervals from resampling the \
         sites. Points are the two added, in percent. Profiles and Tamaraw pay for their headers, \
         and for all that they send until the link rests. Machines pay 514 bytes a packet, and \
         stop at the last answer unless --tail is given.",
    ),
    (
        "Accuracy",
        "The share of test loads whose site is named, with a 95% Wilson interval that holds for \
         these sites. Each attack is trained anew on each defence. A better attack, or more loads \
         to learn from, can raise it as far as the bound, or without limit where there is none.",
    ),
    (
        "Bound",
        "The share of all loads that belong to the commonest site of their signature, each begun \
         on a link that has long rested. A small sample inflates it. Machines have none.",
    ),
    (
        "Machines",
        "The maybenot crate makes their decisions. FRONT and RegulaTor are its ports, which only \
         approximate the originals. The generated machines are of the kind that DAITA uses, and are \
         not those that Mullvad deploys.",
    ),
];
