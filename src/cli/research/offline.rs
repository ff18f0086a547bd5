//! `atamaraw offline`

use std::collections::HashSet;
use std::io::Write;
use std::path::{PathBuf, absolute};

use anyhow::{Result, bail, ensure};
use atamaraw_profile::Profile;
use atamaraw_profile::files::StagedFolder;
use atamaraw_proto::plan::Rates;
use atamaraw_research::neural::{self, Trainer};
use atamaraw_research::offline::adaptive;
use atamaraw_research::offline::grid::FrontPoint;
use atamaraw_research::offline::network::NetworkSource;
use atamaraw_research::offline::search;
use atamaraw_research::offline::settings::Settings;
use atamaraw_research::offline::unmonitored::Unmonitored;
use atamaraw_research::offline::workspace::Workspace;
use atamaraw_research::pages::{self, Page};
use atamaraw_research::trace::corpus::Corpus;
use atamaraw_research::trace::{Timing, format};
use clap::value_parser;

use super::arguments::{TimingArguments, TraceArguments, data_name, earlier_profile, profile_name};
use super::input::InputArguments;
use super::page_search::{PageAims, PageSearch};
use crate::cli::report::{self, percent};

#[derive(clap::Args)]
#[command(mut_arg("signatures", |it| it.help("For pages: the most paths of the tree in its first 60 s [default: 40]")))]
pub struct Arguments {
    /// A new or empty folder for the profile
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Keep finished stages here, for later runs too [default: beside --out, until it is written]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,

    /// Loads of other sites, from which the classifier learns to say "unknown"; pages here are
    /// simply added to the others
    #[arg(long, value_name = "TRACES|PAGES")]
    unmonitored: Option<PathBuf>,

    /// Train no network, but take that of this profile, which was built from the same traces with
    /// the same --global and timing
    #[arg(long, value_name = "P", conflicts_with = "networks")]
    holmes_of: Option<String>,

    #[command(flatten)]
    page_aims: PageAims,

    /// For pages: what a point of time overhead costs, in points of data overhead [default: 3]
    #[arg(long, value_name = "W", value_parser = search::weight)]
    weight: Option<f64>,

    /// For pages: trees to try [default: 20000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    steps: Option<u32>,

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
    let mut profile = if arguments.input.holds_pages() {
        let NetworkSource::Train(trainer) = holmes else {
            bail!("--holmes-of is for traces, and these are pages")
        };
        on_pages(&arguments, trainer, &workspace)?
    } else {
        on_traces(&arguments, holmes, &workspace, out)?
    };
    if let Some(origin) = &mut profile.manifest.origin {
        let others = arguments
            .unmonitored
            .as_ref()
            .map(|path| format!(" --unmonitored {}", data_name(path)));
        origin.options += &format!(" {training}{}", others.unwrap_or_default());
    }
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
) -> Result<Profile> {
    ensure!(
        arguments.page_aims == PageAims::UNSET
            && arguments.weight.is_none()
            && arguments.steps.is_none(),
        "the options for a tree are for pages, and these are traces"
    );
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
    let mut profile =
        adaptive::build(corpus, unmonitored, settings, timing, holmes, workspace, show)?;
    let options = format!("{} {}", settings.options(), arguments.timing);
    profile.manifest.origin = Some(arguments.input.traces.origin(corpus, options));
    Ok(profile)
}

fn on_pages(arguments: &Arguments, trainer: &Trainer, workspace: &Workspace) -> Result<Profile> {
    let source @ TraceArguments { path, limits } = &arguments.input.traces;
    arguments.settings.check_for_pages()?;
    ensure!(
        arguments.timing.timing() != Timing::Paper,
        "the paper's timing replays traces; pages need --timing live"
    );
    let mut pages = pages::read(path, limits)?;
    if let Some(path) = &arguments.unmonitored {
        ensure!(
            pages::found_in(path, limits),
            "--unmonitored needs pages, and {} holds none",
            path.display()
        );
        let known = HashSet::<u64>::from_iter(pages.iter().map(Page::fingerprint));
        pages.extend(
            pages::read(path, limits)?
                .into_iter()
                .filter(|page| !known.contains(&page.fingerprint())),
        );
    }
    let seed = arguments.settings.recognition.seed;
    let search = PageSearch {
        aims: &arguments.page_aims,
        circuits: arguments.input.circuits.unwrap_or(1),
        settings: search::Settings {
            weight: arguments.weight.unwrap_or(3.0),
            steps: arguments.steps.unwrap_or(20_000),
            seed,
        },
        round_trip: arguments.timing.round_trip,
        source,
    };
    let teach =
        |lessons: &[_]| trainer.train_forecaster(lessons, seed, &workspace.folder("forecast")?);
    search.run(&pages, Some(&teach))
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
