//! `atamaraw offline`

use std::io::Write;
use std::path::{PathBuf, absolute};

use anyhow::{Result, ensure};
use atamaraw_profile::files::StagedFolder;
use atamaraw_proto::shaper::Rates;
use atamaraw_research::neural::{self, Trainer};
use atamaraw_research::offline::adaptive;
use atamaraw_research::offline::grid::FrontPoint;
use atamaraw_research::offline::settings::Settings;
use atamaraw_research::offline::workspace::Workspace;
use atamaraw_research::trace::Timing;
use atamaraw_research::trace::corpus::Corpus;

use super::arguments::TimingArguments;
use super::input::{CIRCUITS_TO_LEARN, InputArguments};
use crate::cli::report::{self, percent};

#[derive(clap::Args)]
pub struct Arguments {
    /// A new or empty folder for the profile
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Keep finished stages here, for later runs too [default: beside --out, until it is written]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,

    #[command(flatten)]
    settings: Settings,

    #[command(flatten)]
    timing: TimingArguments,

    #[command(flatten)]
    input: InputArguments,

    #[command(flatten)]
    networks: neural::Options,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    // Whatever can be refused is refused before the long work begins.
    StagedFolder::check(&arguments.out)?;
    let inside_out =
        |work: &PathBuf| Some(absolute(work).ok()?.starts_with(absolute(&arguments.out).ok()?));
    ensure!(
        arguments.work.as_ref().and_then(inside_out) != Some(true),
        "--work cannot be inside --out"
    );
    let workspace = Workspace::new(arguments.work.as_deref(), &arguments.out)?;
    let trainer = Trainer::new(&arguments.networks)?;
    let input = arguments.input.read(None, arguments.timing.timing(), CIRCUITS_TO_LEARN, 0)?;
    if input.pages().is_some() {
        report::notice(
            "Each page is loaded unshaped, and that trace is then replayed, which flatters slow \
             rates; `evaluate` gives the profile's figures in closed loop",
        );
    }
    let corpus = Corpus::new(&Vec::from_iter(input.traces()))?;
    corpus.warn_of_copies();
    let (settings, timing) = (&arguments.settings, arguments.timing.timing());

    // A reader that has gone, such as `head`, must not cost the training.
    let show = |front: &[FrontPoint]| drop(print_front(out, front, settings.global, timing));
    let mut profile = adaptive::build(&corpus, settings, timing, &trainer, &workspace, show)?;
    let options =
        format!("{} {} {}", settings.options(), arguments.timing, arguments.networks.training());
    let circuits = input.pages().map(|loads| format!(" --circuits {}", loads.circuits()));
    let options = options + &circuits.unwrap_or_default();
    profile.manifest.origin = Some(arguments.input.traces.origin(&corpus, options));
    profile.save(&arguments.out)?;
    workspace.finish();

    report::measurements(out, &profile.manifest)?;
    Ok(writeln!(out, "\nThe profile is in {}", arguments.out.display())?)
}

fn print_front(
    out: &mut impl Write,
    front: &[FrontPoint],
    global: Rates,
    timing: Timing,
) -> Result<()> {
    writeln!(out, "Pareto front of plain Tamaraw on the training part ({timing})")?;
    let mut rows = vec![["--global", "Bandwidth", "Time", "Points"].map(String::from).to_vec()];
    rows.extend(front.iter().map(|point| {
        let (bandwidth, time) = (point.bandwidth_overhead, point.time_overhead);
        let points = format!("{:.1}", 100.0 * (bandwidth + time));
        vec![point.rates.to_string(), percent(bandwidth), percent(time), points]
    }));
    report::table(out, &rows)?;
    Ok(writeln!(out, "This profile uses --global {global}")?)
}
