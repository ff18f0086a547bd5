//! The report as one page, with no scripts and no other files.

use anyhow::Result;
use atamaraw_profile::Origin;
use clap::ValueEnum;
use maud::{Markup, PreEscaped, html};

use super::exhibit::Exhibit;
use super::results::{JSON_FILE, Results};
use super::table::{Column, Format};
use crate::html::{document, terms};
use crate::study::catalogue::Experiment;

pub(super) fn page(results: &Results) -> Result<String> {
    let Origin { data, sites, loads, options } = &results.origin;
    let body = html! {
        p {
            (loads) " loads of " (sites) " sites, studied by atamaraw " (results.version)
            " with " code { (options) } ". The same numbers are in " code { (JSON_FILE) } "."
        }
        (terms(&TERMS))
        (contents(results))
        @for (experiment, exhibits) in &results.experiments {
            h2 id=(experiment) { (experiment.title()) }
            @for exhibit in exhibits { (figure(exhibit)?) }
        }
    };
    Ok(document(&format!("Adaptive Tamaraw on {data}"), body))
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

fn figure(exhibit: &Exhibit) -> Result<Markup> {
    let Exhibit { title, caption, loads, method, columns, rows, charts, .. } = exhibit;
    Ok(html! {
        figure {
            figcaption {
                h3 { (title) }
                p { (caption) }
                p.source { "Loads: " (loads) "." br; "Method: " (method) "." }
            }
            @if rows.is_empty() {
                p { "The data set is too small for this." }
            } @else {
                @for chart in charts { (PreEscaped(chart.plot(columns, rows)?.svg()?)) }
                @if rows.len() > LONGEST_OPEN_TABLE && !charts.is_empty() {
                    details { summary { "The " (rows.len()) " rows" } (table(exhibit)) }
                } @else {
                    (table(exhibit))
                }
            }
        }
    })
}

fn table(Exhibit { columns, rows, .. }: &Exhibit) -> Markup {
    let class = |column: &Column| (column.format == Format::Text).then_some("text");
    html! {
        div.table {
            table {
                thead { tr { @for column in columns { th class=[class(column)] { (column.title) } } } }
                tbody {
                    @for row in rows {
                        tr { @for column in columns { td class=[class(column)] { (column.show(row)) } } }
                    }
                }
            }
        }
    }
}

const LONGEST_OPEN_TABLE: usize = 20;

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
