//! `atamaraw evaluate`

use std::io::Write;

use anyhow::Result;
use serde::Serialize;

use super::arguments::{ProfileArguments, TimingArguments, TraceArguments};
use super::report;
use crate::evaluate;
use crate::profile::Figures;
use crate::progress::Progress;
use crate::trace::Part;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    profile: ProfileArguments,

    #[command(flatten)]
    timing: TimingArguments,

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
    let timing = arguments.timing.timing();
    let loaded = arguments.profile.load()?;
    let defence = loaded.defence(timing)?;
    let traces = arguments.traces.read_part(arguments.part)?;
    let traces: Vec<_> = traces.iter().collect();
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
