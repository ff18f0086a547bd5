//! `atamaraw offline`

use std::io::Write;
use std::path::{PathBuf, absolute};

use anyhow::{Result, bail, ensure};
use atamaraw_profile::files::StagedFolder;
use atamaraw_profile::{Origin, Profile};
use atamaraw_proto::plan::Rates;
use atamaraw_research::neural::{self, Trainer};
use atamaraw_research::offline::adaptive;
use atamaraw_research::offline::adaptive_web::{self, Base, Lessons};
use atamaraw_research::offline::grid::FrontPoint;
use atamaraw_research::offline::network::NetworkSource;
use atamaraw_research::offline::settings::Settings;
use atamaraw_research::offline::unmonitored::Unmonitored;
use atamaraw_research::offline::workspace::Workspace;
use atamaraw_research::pages;
use atamaraw_research::trace::corpus::Corpus;
use atamaraw_research::trace::{Timing, format};

use super::arguments::{TimingArguments, TraceArguments, data_name, earlier_profile, profile_name};
use super::input::InputArguments;
use crate::cli::report::{self, percent};

#[derive(clap::Args)]
pub struct Arguments {
    /// A new or empty folder for the profile
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Keep finished stages here, for later runs too [default: beside --out, until it is written]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,

    /// Loads of other sites, from which the classifier learns to say "unknown"
    #[arg(long, value_name = "TRACES|PAGES")]
    unmonitored: Option<PathBuf>,

    /// Train no network, but take that of this profile, which was built from the same traces with
    /// the same --global and timing
    #[arg(long, value_name = "P", conflicts_with = "networks")]
    holmes_of: Option<String>,

    /// For pages: the profile whose tree serves a page until it switches [default: web]
    #[arg(long, value_name = "P")]
    over: Option<String>,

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
    let (trainer, earlier);
    let (holmes, training) = if let Some(name) = &arguments.holmes_of {
        earlier = earlier_profile(name)?;
        (NetworkSource::Reuse(&earlier), format!("--holmes-of {}", profile_name(name)))
    } else {
        trainer = Trainer::new(&arguments.networks)?;
        (NetworkSource::Train(&trainer), arguments.networks.training())
    };
    let (mut profile, mut origin) = if arguments.input.holds_pages() {
        let NetworkSource::Train(trainer) = holmes else {
            bail!("--holmes-of is for traces, and these are pages")
        };
        on_pages(&arguments, trainer, &workspace)?
    } else {
        on_traces(&arguments, holmes, &workspace, out)?
    };
    origin.options += &format!(" {} {training}", arguments.timing);
    if let Some(path) = &arguments.unmonitored {
        origin.options += &format!(" --unmonitored {}", data_name(path));
    }
    profile.manifest.origin = Some(origin);
    profile.save(&arguments.out)?;
    workspace.finish();

    report::measurements(out, &profile.manifest)?;
    Ok(writeln!(out, "\nThe profile is in {}", arguments.out.display())?)
}

fn on_traces(
    arguments: &Arguments,
    holmes: NetworkSource,
    workspace: &Workspace,
    out: &mut impl Write,
) -> Result<(Profile, Origin)> {
    ensure!(arguments.over.is_none(), "--over is for pages, and these are traces");
    let (settings, timing) = (&arguments.settings, arguments.timing.timing());
    let limits = &arguments.input.traces.limits;
    let read = |path| {
        ensure!(
            !pages::found_in(path, limits),
            "--unmonitored holds pages, but the others are traces"
        );
        format::read(path, limits)
    };
    let others = arguments.unmonitored.as_deref().map(read).transpose()?;
    let input = arguments.input.read(None, timing, 1, 0)?;
    let corpus = &Corpus::new(&Vec::from_iter(input.traces()))?;
    corpus.warn_of_copies();
    let unmonitored = others.as_ref().map(|traces| Unmonitored::new(traces, corpus)).transpose()?;
    let unmonitored = unmonitored.as_ref().unwrap_or(Unmonitored::NONE);

    // A reader that has gone, such as `head`, must not cost the training.
    let show = |front: &[FrontPoint]| drop(print_front(out, front, settings.global, timing));
    let profile = adaptive::build(corpus, unmonitored, settings, timing, holmes, workspace, show)?;
    Ok((profile, arguments.input.traces.origin(corpus, settings.options())))
}

fn on_pages(
    arguments: &Arguments,
    trainer: &Trainer,
    workspace: &Workspace,
) -> Result<(Profile, Origin)> {
    let (settings, TraceArguments { path, limits }) =
        (&arguments.settings, &arguments.input.traces);
    let options = settings.options_for_pages()?;
    let Timing::Live { round_trip } = arguments.timing.timing() else {
        bail!("the paper's timing replays traces; pages need --timing live");
    };
    let over = arguments.over.as_deref().unwrap_or("web");
    let plan = earlier_profile(over)?.manifest.plan;
    let name = profile_name(over);
    let circuits = arguments.input.circuits.unwrap_or(CIRCUITS);
    let options = format!("{options} --over {name} --circuits {circuits}");
    let base = Base::new(name, plan, round_trip)?;

    let read = |path| {
        ensure!(
            pages::found_in(path, limits),
            "--unmonitored needs pages, and {} holds none",
            path.display()
        );
        pages::read(path, limits)
    };
    let others = arguments.unmonitored.as_deref().map(read).transpose()?;
    let pages = pages::read(path, limits)?;
    let lessons =
        Lessons::new(&base, &pages, others, (circuits, settings.recognition.seed), limits)?;
    let profile = adaptive_web::build(&base, &lessons, settings, trainer, workspace)?;
    let (sites, loads) = (profile.manifest.site_names.len(), pages.len() * circuits as usize);
    Ok((profile, Origin { data: data_name(path), sites, loads, options }))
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

/// Of each page. A split of 8:1:1 then leaves 24 to learn from, and 3 to calibrate on.
const CIRCUITS: u64 = 30;
