//! The report as one page, with no scripts and no other files.

use anyhow::Result;
use atamaraw_profile::Origin;
use clap::ValueEnum;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::exhibit::Exhibit;
use super::results::{JSON_FILE, Results};
use super::table::{Column, Format};
use crate::study::catalogue::Experiment;

pub(super) fn page(results: &Results) -> Result<String> {
    let Origin { data, sites, loads, options } = &results.origin;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Adaptive Tamaraw on " (data) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { "Adaptive Tamaraw on " (data) }
                p {
                    (loads) " loads of " (sites) " sites, studied by atamaraw " (results.version)
                    " with " code { (options) } ". The same numbers are in " code { (JSON_FILE) } "."
                }
                dl { @for (term, meaning) in TERMS { dt { (term) } dd { (meaning) } } }
                (contents(results))
                @for (experiment, exhibits) in &results.experiments {
                    h2 id=(experiment) { (experiment.title()) }
                    @for exhibit in exhibits { (figure(exhibit)?) }
                }
            }
        }
    };
    Ok(page.into_string() + "\n")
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

const STYLE: &str = "\
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
p, dl { max-width: 48rem; }
h2 { margin-top: 3rem; border-bottom: 2px solid #ccc; }
h3, figcaption p { margin: 0.4rem 0; }
dt { font-weight: 600; }
dd { margin: 0 0 0.4rem 1.5rem; }
figure { margin: 2rem 0; }
svg { display: block; max-width: 100%; height: auto; margin: 1rem 0; }
summary { cursor: pointer; }
.source { color: #555; font-size: 0.9rem; }
.table { overflow-x: auto; margin-top: 0.8rem; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.6rem; text-align: right; }
th { vertical-align: bottom; border-bottom: 1px solid #555; }
td { white-space: nowrap; }
.text { text-align: left; }
tbody tr:nth-child(even) { background: #f3f3f3; }
";
