//! `atamaraw tune`: searches for a plan, or measures an earlier profile's again.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use atamaraw_profile::Profile;
use atamaraw_profile::files::StagedFolder;
use atamaraw_research::offline::search::measure;
use atamaraw_research::offline::search::{self, Settings};
use atamaraw_research::pages;
use atamaraw_research::trace::corpus::Corpus;
use clap::builder::ArgPredicate::IsPresent;
use clap::{Arg, ArgGroup, value_parser};

use super::arguments::{RoundTrip, TraceArguments, earlier_profile};
use super::page_search::{PageAims, PageSearch};
use crate::cli::report;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("limit").args(["bound", "signatures", "from"]).required(true)))]
#[command(mut_arg("bound", bound), mut_arg("steps", steps), mut_arg("path", path))]
#[command(mut_arg("signatures", |it| it.conflicts_with_all(ONLY_FOR_TRACES)))]
pub struct Arguments {
    /// A new or empty folder for the profile
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    #[command(flatten)]
    page_aims: PageAims,

    /// With --signatures: put each page in N sessions, each time on another circuit
    #[arg(long, value_name = "N", conflicts_with = "bound", default_value = "1")]
    #[arg(value_parser = value_parser!(u64).range(1..=100))]
    circuits: u64,

    /// Search nothing: keep this profile's plan and models, and measure them again on the data
    #[arg(long, value_name = "PROFILE", conflicts_with_all = ONLY_FOR_TRACES)]
    #[arg(conflicts_with_all = ["outlast_price", "circuits", "weight", "steps", "seed"])]
    from: Option<String>,

    #[command(flatten)]
    aims: search::traces::Aims,

    #[command(flatten)]
    settings: Settings,

    #[command(flatten)]
    round_trip: RoundTrip,

    #[command(flatten)]
    traces: TraceArguments,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    StagedFolder::check(&arguments.out)?;
    let profile = match (&arguments.from, arguments.page_aims.signatures) {
        (Some(name), _) => measure_again(&arguments, earlier_profile(name)?)?,
        (None, Some(_)) => on_pages(&arguments)?,
        (None, None) => on_traces(&arguments)?,
    };
    profile.save(&arguments.out)?;
    report::measurements(out, &profile.manifest)?;
    Ok(writeln!(out, "\nThe profile is in {}", arguments.out.display())?)
}

fn measure_again(arguments: &Arguments, profile: Profile) -> Result<Profile> {
    let TraceArguments { path, limits } = &arguments.traces;
    let (settings, round_trip) = (arguments.settings, arguments.round_trip.rtt);
    if pages::found_in(path, limits) {
        let pages = pages::read(path, limits)?;
        return arguments.page_aims.measure(profile, &pages, arguments.round_trip);
    }
    let traces = arguments.traces.read()?;
    let corpus = Corpus::new(&Vec::from_iter(&traces))?;
    corpus.warn_of_copies();
    measure::on_traces(profile, &corpus, settings, round_trip)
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
    let Arguments { aims, settings, round_trip, .. } = arguments;
    let mut profile = search::traces::tune(&corpus, aims, *settings, round_trip.rtt)?;
    let options = format!("{} {} {round_trip}", aims.options(), settings.options());
    profile.manifest.origin = Some(arguments.traces.origin(&corpus, options));
    Ok(profile)
}

fn on_pages(arguments: &Arguments) -> Result<Profile> {
    let Arguments { circuits, settings, round_trip, .. } = *arguments;
    let (aims, source) = (&arguments.page_aims, &arguments.traces);
    PageSearch { aims, circuits, settings, round_trip, source }
        .run(&pages::read(&source.path, &source.limits)?, None)
}

/// Only a search on traces reads the bound, so for the others any will do.
fn bound(argument: Arg) -> Arg {
    let others = ["signatures", "from"].map(|other| (other, IsPresent, "1"));
    argument.required(false).default_value_ifs(others).conflicts_with_all([
        "outlast_price",
        "favour",
        "visits",
    ])
}

fn path(argument: Arg) -> Arg {
    let help =
        "Labelled traces; or with --signatures or --from, a folder or an archive of HAR files";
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
