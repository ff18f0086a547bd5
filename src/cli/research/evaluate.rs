//! `atamaraw evaluate`

use std::io::Write;

use anyhow::Result;
use atamaraw_profile::Figures;
use atamaraw_research::evaluate;
use atamaraw_research::progress::Progress;
use atamaraw_research::trace::{Defence, Part};
use serde::Serialize;

use super::arguments::{LinkArguments, TraceArguments};
use crate::cli::arguments::ProfileArguments;
use crate::cli::report;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    profile: ProfileArguments,

    #[command(flatten)]
    timing: LinkArguments,

    /// Take only one part of the split
    #[arg(long, value_enum)]
    part: Option<Part>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    traces: TraceArguments,
}

#[derive(Serialize)]
struct Json<'a> {
    profile: &'a str,
    method: String,
    points: Option<f64>,
    #[serde(flatten)]
    figures: &'a Figures,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let timing = arguments.timing.timing()?;
    let loaded = arguments.profile.load()?;
    let defence = Defence::new(&loaded, timing)?;
    let traces = arguments.traces.read_part(arguments.part)?;
    let traces: Vec<_> = traces.iter().collect();
    defence.check_outcomes(traces.iter().copied())?;
    let progress = Progress::new("Simulating", traces.len());
    let mut figures = evaluate::figures(&traces, &evaluate::outcomes(&defence, &traces, &progress));
    figures.theorem_bound = evaluate::theorem_bound(&loaded.profile, &defence, &traces);
    drop(progress);
    loaded.check()?;
    evaluate::warn_of_familiar_loads(&loaded.profile, &traces);

    let profile = &arguments.profile.profile;
    if arguments.json {
        let method = timing.to_string();
        return report::json(
            out,
            &Json { profile, method, points: figures.points(), figures: &figures },
        );
    }
    writeln!(out, "Profile {}: {timing}\n", profile.escape_debug())?;
    Ok(report::figures(out, &[("", &figures)])?)
}
