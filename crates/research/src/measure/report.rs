//! A survey as one HTML page. It names no bridge, so it can be passed on.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};

use super::statistics::{Figure, Spread};
use super::summary::{Delay, Summary};
use super::survey::Findings;
use crate::html::{document, terms};

impl Findings {
    /// `method` ends the sentence "Loads ...", and `arms` names each way into Tor.
    pub fn page(&self, method: &str, arms: &[Option<&str>], delays: &[Delay]) -> Result<String> {
        let summaries = Vec::from_iter(arms.iter().map(|&arm| self.summary(arm)));
        let body = html! {
            @if self.stopped_by.is_some() {
                p { strong { "The run was cut short, and these are the loads so far." } }
            }
            p { "Loads " (method) ". In brackets are 95% intervals; ? needs more loads." }
            p.source { "Made by atamaraw " (env!("CARGO_PKG_VERSION")) "." }
            ul { @for delay in delays { li { (delay) } } }
            (PreEscaped(self.plot(arms).svg()?))
            div.table { table {
                thead { tr { th.text { "Through" } @for title in SUMMARY_TITLES { th { (title) } } } }
                tbody { @for summary in &summaries { (summary_row(summary)) } }
            } }
            h2 { "Every load" }
            div.table { table {
                thead { tr {
                    th.text { "Page" } th.text { "Through" } th { "First byte (s)" } th { "Total (s)" } th.text { "Failure" }
                } }
                tbody { @for entry in &self.entries { tr {
                    td.text { (entry.load.url) }
                    td.text { (entry.profile.as_deref().unwrap_or(RUNNING)) }
                    td { @if let Some(time) = entry.load.first_byte_seconds { (seconds(time)) } }
                    td { (seconds(entry.load.seconds)) }
                    td.text { (entry.load.error.as_deref().unwrap_or_default()) }
                } } }
            } }
            h2 { "Method" }
            (terms(&TERMS))
        };
        Ok(document("Latency through Tor", body))
    }
}

fn summary_row(summary: &Summary) -> Markup {
    let show = |spread: Option<Spread>, pick: fn(Spread) -> Figure| {
        spread.map(|it| pick(it).show(seconds))
    };
    html! { tr {
        td.text { (summary.profile.as_deref().unwrap_or(RUNNING)) }
        td { (summary.loads) }
        td { (summary.failed) }
        @for spread in [summary.first_byte_seconds, summary.seconds] {
            td { (show(spread, |it| it.median).unwrap_or_default()) }
            td { (show(spread, |it| it.p95).unwrap_or_default()) }
        }
    } }
}

fn seconds(time: f64) -> String {
    format!("{time:.2}")
}

const RUNNING: &str = "the running tor";
const SUMMARY_TITLES: [&str; 6] = [
    "Loads",
    "Failed",
    "First byte, median (s)",
    "95th percentile",
    "Total, median (s)",
    "95th percentile",
];
const TERMS: [(&str, &str); 3] = [
    (
        "Loads",
        "Each takes a fresh circuit and empty caches. The ways into Tor take turns at each page, in rotating order.",
    ),
    (
        "Times",
        "They are those of the loads that succeeded, with intervals from ranks. A load in Firefox ends \
         with its load event, and a GET with its last byte.",
    ),
    (
        "Delays",
        "Ratios of sums over the pages that both ways finished, with intervals from resampling those pairs. \
         A baseline enters Tor at another relay than the bridge, so the delay includes that difference.",
    ),
];
