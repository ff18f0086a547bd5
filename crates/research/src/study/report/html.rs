//! The report as one page, with no scripts and no other files.

use std::fmt::Write;

use anyhow::Result;
use atamaraw_profile::Origin;
use clap::ValueEnum;

use super::exhibit::{Column, Format};
use super::{Exhibit, JSON_FILE, Results};
use crate::study::catalogue::Experiment;

pub(super) fn page(results: &Results) -> Result<String> {
    let Origin { data, sites, loads, options } = &results.origin;
    let [data, options, version] = [data, options, &results.version].map(|text| escape(text));
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Adaptive Tamaraw on {data}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n\
         <h1>Adaptive Tamaraw on {data}</h1>\n\
         <p>{loads} loads of {sites} sites, studied by atamaraw {version} with \
         <code>{options}</code>. The same numbers are in <code>{JSON_FILE}</code>.</p>\n\
         {TERMS}<ol>\n"
    );
    for experiment in Experiment::value_variants() {
        let title = experiment.title();
        if results.experiments.contains_key(experiment) {
            writeln!(page, "<li><a href=\"#{experiment}\">{title}</a></li>")?;
        } else {
            writeln!(page, "<li>{title}: not run; <code>--only {experiment}</code> adds it</li>")?;
        }
    }
    page += "</ol>\n";
    for (experiment, exhibits) in &results.experiments {
        writeln!(page, "<h2 id=\"{experiment}\">{}</h2>", experiment.title())?;
        exhibits.iter().try_for_each(|exhibit| figure(&mut page, exhibit))?;
    }
    Ok(page + "</body>\n</html>\n")
}

fn figure(page: &mut String, exhibit: &Exhibit) -> Result<()> {
    let Exhibit { title, caption, loads, method, .. } = exhibit;
    let [title, caption, loads, method] = [title, caption, loads, method].map(|text| escape(text));
    writeln!(
        page,
        "<figure>\n<figcaption><h3>{title}</h3>\n<p>{caption}</p>\n\
         <p class=\"source\">Loads: {loads}.<br>Method: {method}.</p></figcaption>"
    )?;
    let rows = exhibit.rows.len();
    if rows == 0 {
        *page += "<p>The data set is too small for this.</p>\n</figure>\n";
        return Ok(());
    }
    for chart in &exhibit.charts {
        *page += &chart.plot(exhibit)?.svg()?;
    }
    if rows > LONGEST_OPEN_TABLE && !exhibit.charts.is_empty() {
        let table = table(exhibit);
        writeln!(page, "<details><summary>The {rows} rows</summary>\n{table}</details>")?;
    } else {
        *page += &table(exhibit);
    }
    *page += "</figure>\n";
    Ok(())
}

fn table(exhibit: &Exhibit) -> String {
    let line = |tag: &str, text: &dyn Fn(&Column) -> String| {
        let cell = |column: &Column| {
            let class = if column.format == Format::Text { " class=\"text\"" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", escape(&text(column)))
        };
        format!("<tr>{}</tr>\n", String::from_iter(exhibit.columns.iter().map(cell)))
    };
    let head = line("th", &|column| column.title.clone());
    let body = String::from_iter(exhibit.rows.iter().map(|row| line("td", &|c| c.show(row))));
    format!(
        "<div class=\"table\"><table>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody></table></div>\n"
    )
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

const LONGEST_OPEN_TABLE: usize = 20;

const TERMS: &str = "\
<dl>
<dt>Simulated</dt><dd>Recorded loads are replayed through the defence. A delayed request does not \
delay its reply, which flatters slow rates.</dd>
<dt>Parts</dt><dd>Each site's loads are split 8:1:1 in order of collection. Patterns, sets, rates \
and models come from the training part, safe times and other choices from the validation part, and \
the test part only reports.</dd>
<dt>Overheads</dt><dd>Ratios of sums over loads. Points are the bandwidth and time overheads added, \
in percent. A pair of rates is two intervals in milliseconds, outgoing then incoming.</dd>
<dt>Bound</dt><dd>The share of loads that belong to the commonest site among those that look the \
same, with the real classifier and its mistakes. No attacker does better on those loads. It \
overstates the leak on a small sample, and holds only for these sites.</dd>
<dt>Theorem bound</dt><dd>The paper's: the same share if every load were given its right set, and \
the set were public.</dd>
<dt>Signature table</dt><dd>The accuracy of guessing the commonest site of each signature, learned \
on earlier loads and scored on later ones. Brackets hold 95% intervals.</dd>
</dl>
";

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
