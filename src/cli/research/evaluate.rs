//! `atamaraw evaluate`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use atamaraw_profile::files::check_writable;
use atamaraw_profile::{Figures, Start};
use atamaraw_research::evaluate::{self, LoadRow, Scored};
use atamaraw_research::progress::Progress;
use atamaraw_research::trace::format::Summary;
use atamaraw_research::trace::{Defence, Part, Trace};
use serde::Serialize;

use super::arguments::LinkArguments;
use super::input::InputArguments;
use crate::cli::arguments::ProfileArguments;
use crate::cli::report;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    profile: ProfileArguments,

    #[command(flatten)]
    timing: LinkArguments,

    /// Take only one part of the split: of each site's traces, or of the pages' sites
    #[arg(long, value_enum)]
    part: Option<Part>,

    /// Leave out the bounds for each way in which a load can begin, which take most of the time
    #[arg(long)]
    no_starts: bool,

    /// Also write a CSV file with a row for each load
    #[arg(long, value_name = "FILE")]
    per_load: Option<PathBuf>,

    /// Give each load of a site that the profile knows its right set, and every other load none;
    /// implies --no-starts
    #[arg(long)]
    perfect_classifier: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: InputArguments,
}

#[derive(Serialize)]
struct Json<'a> {
    profile: &'a str,
    method: String,
    input: Summary,
    points: Option<f64>,
    headline_bound: Option<f64>,
    #[serde(flatten)]
    figures: &'a Figures,
}

pub fn run(mut arguments: Arguments, out: &mut impl Write) -> Result<()> {
    if !arguments.input.holds_pages() {
        arguments.profile.default_to_adaptive();
    }
    let timing = arguments.timing.timing()?;
    let loaded = arguments.profile.load()?;
    let defence = Defence::new(&loaded, timing)?;
    let perfect = arguments.perfect_classifier;
    ensure!(
        !perfect || defence.oracle.is_some(),
        "--perfect-classifier needs a profile that switches"
    );
    arguments.per_load.as_deref().map(check_writable).transpose()?;
    let (input, summary) = arguments.input.read_with_summary(arguments.part, timing, 1, 0)?;
    defence.check_outcomes(input.traces())?;
    let traces = Vec::from_iter(input.traces());
    let scored = Scored { profile: &loaded.profile, defence: &defence, perfect };
    let starts = !arguments.no_starts && !perfect;
    let (figures, mut rows) = match input.pages() {
        Some(loads) => {
            let (figures, shaped) = scored.on_pages(loads, &traces, starts);
            (figures, evaluate::page_rows(loads, &shaped))
        }
        None => replayed(scored, &traces, starts),
    };
    // One part by itself would be split afresh.
    rows.iter_mut().for_each(|row| row.part = arguments.part.unwrap_or(row.part));
    loaded.check()?;
    if let Some(path) = &arguments.per_load {
        evaluate::write_rows(path, &rows)?;
    }
    input.warn_of_familiar(&loaded.profile, &traces);

    let profile = arguments.profile.name();
    let method = input.method(timing) + if perfect { ", with a perfect classifier" } else { "" };
    if arguments.json {
        let (points, headline_bound) = (figures.points(), figures.headline_bound());
        return report::json(
            out,
            &Json { profile, method, input: summary, points, headline_bound, figures: &figures },
        );
    }
    writeln!(out, "Profile {}: {method}\n", profile.escape_debug())?;
    Ok(report::figures(out, &[("", &figures)])?)
}

fn replayed(scored: Scored, traces: &[&Trace], starts: bool) -> (Figures, Vec<LoadRow>) {
    let (mut figures, outcomes) = scored.on_traces(traces);
    if starts {
        let progress = Progress::new("Simulating each start", Start::ALL.len() * traces.len());
        figures.starts = evaluate::starts(scored.defence, traces, &progress);
    }
    (figures, evaluate::trace_rows(traces, &outcomes))
}
