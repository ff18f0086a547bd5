//! `atamaraw tune`

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use atamaraw_profile::files::StagedFolder;
use atamaraw_profile::{Origin, Profile};
use atamaraw_research::offline::settings::non_negative;
use atamaraw_research::offline::{budget, web};
use atamaraw_research::pages;
use atamaraw_research::trace::corpus::Corpus;
use clap::builder::ArgPredicate::IsPresent;
use clap::{Arg, ArgGroup, value_parser};

use super::arguments::{RoundTrip, TraceArguments, data_name};
use crate::cli::report;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("limit").args(["bound", "signatures"]).required(true)))]
#[command(mut_arg("bound", bound), mut_arg("steps", steps), mut_arg("path", path))]
pub struct Arguments {
    /// A new or empty folder for the profile
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Read HAR files, and search for a tree with at most so many signatures in its first 60 s
    #[arg(long, value_name = "S", value_parser = value_parser!(u32).range(1..=100))]
    #[arg(conflicts_with_all = ONLY_FOR_TRACES)]
    signatures: Option<u32>,

    /// With --signatures: what each percent of loads that outlast their path costs, in points
    #[arg(long, value_name = "POINTS", conflicts_with = "bound", default_value = "1")]
    #[arg(value_parser = non_negative)]
    outlast_price: f64,

    /// With --signatures: the folder in PAGES that is most like your users' pages, whose overheads
    /// count for half [default: the worst folder's do]
    #[arg(long, value_name = "FOLDER", conflicts_with = "bound")]
    favour: Option<String>,

    /// With --signatures: load each page N times, each on another circuit
    #[arg(long, value_name = "N", conflicts_with = "bound", default_value = "1")]
    #[arg(value_parser = value_parser!(u64).range(1..=100))]
    circuits: u64,

    #[command(flatten)]
    settings: budget::Settings,

    #[command(flatten)]
    round_trip: RoundTrip,

    #[command(flatten)]
    traces: TraceArguments,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    StagedFolder::check(&arguments.out)?;
    let profile = match arguments.signatures {
        Some(signatures) => on_pages(&arguments, signatures)?,
        None => on_traces(&arguments)?,
    };
    profile.save(&arguments.out)?;
    report::measurements(out, &profile.manifest)?;
    Ok(writeln!(out, "\nThe profile is in {}", arguments.out.display())?)
}

fn on_traces(arguments: &Arguments) -> Result<Profile> {
    let TraceArguments { path, limits } = &arguments.traces;
    ensure!(
        !pages::found_in(path, limits),
        "these are pages, which need --signatures, not --bound"
    );
    let traces = arguments.traces.read()?;
    let corpus = Corpus::new(&traces.iter().collect::<Vec<_>>())?;
    corpus.warn_of_copies();
    let mut profile = budget::tune(&corpus, &arguments.settings, arguments.round_trip.rtt)?;
    let options = format!("{} {}", arguments.settings.options(), arguments.round_trip);
    profile.manifest.origin = Some(arguments.traces.origin(&corpus, options));
    Ok(profile)
}

fn on_pages(arguments: &Arguments, signatures: u32) -> Result<Profile> {
    let budget::Settings { weight, steps, seed, .. } = arguments.settings;
    let (outlast_price, circuits) = (arguments.outlast_price, arguments.circuits);
    let favoured = arguments.favour.clone();
    let settings =
        web::Settings { signatures, outlast_price, weight, favoured, circuits, steps, seed };
    let TraceArguments { path, limits } = &arguments.traces;
    let pages = pages::read(path, limits)?;
    let mut profile = web::tune(&pages, &settings, arguments.round_trip.rtt, limits)?;
    profile.manifest.origin = Some(Origin {
        data: data_name(path),
        sites: BTreeSet::from_iter(pages.iter().map(|page| &page.site)).len(),
        loads: pages.len(),
        options: format!("{} {}", settings.options(), arguments.round_trip),
    });
    Ok(profile)
}

/// A tree is limited by its count, so any bound will do.
fn bound(argument: Arg) -> Arg {
    argument.required(false).default_value_if("signatures", IsPresent, "1")
}

fn path(argument: Arg) -> Arg {
    let help = "Labelled traces; or with --signatures, a folder or an archive of HAR files";
    argument.value_name("TRACES|PAGES").help(help)
}

fn steps(argument: Arg) -> Arg {
    let help = "Plans to try; with --signatures the default is 20000";
    argument.default_value_if("signatures", IsPresent, "20000").help(help)
}

const ONLY_FOR_TRACES: [&str; 8] = [
    "bound",
    "max_delay",
    "min_up_rate",
    "min_down_rate",
    "min_quiet",
    "ignore_lone_cells",
    "max_resume_wait",
    "no_bulk",
];
