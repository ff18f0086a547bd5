//! `atamaraw tune`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use atamaraw_profile::files::StagedFolder;
use atamaraw_research::offline::budget::{self, Settings};
use atamaraw_research::trace::corpus::Corpus;

use super::arguments::{RoundTrip, TraceArguments};
use crate::cli::report;

#[derive(clap::Args)]
pub struct Arguments {
    /// A new or empty folder for the profile
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    #[command(flatten)]
    settings: Settings,

    #[command(flatten)]
    round_trip: RoundTrip,

    #[command(flatten)]
    traces: TraceArguments,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    StagedFolder::check(&arguments.out)?;
    let traces = arguments.traces.read()?;
    let corpus = Corpus::new(&traces.iter().collect::<Vec<_>>())?;
    corpus.warn_of_copies();
    let mut profile = budget::tune(&corpus, &arguments.settings, arguments.round_trip.rtt)?;
    let options = format!("{} {}", arguments.settings.options(), arguments.round_trip);
    profile.manifest.origin = Some(arguments.traces.origin(&corpus, options));
    profile.save(&arguments.out)?;
    report::measurements(out, &profile.manifest)?;
    Ok(writeln!(out, "\nThe profile is in {}", arguments.out.display())?)
}
