//! `atamaraw study`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use atamaraw_research::neural::{self, Trainer};
use atamaraw_research::offline::workspace::Workspace;
use atamaraw_research::study::{self, HTML_FILE, JSON_FILE, Study};
use atamaraw_research::trace::corpus::Corpus;
use atamaraw_research::trace::format::{self, ReadLimits};
use atamaraw_research::trace::{Part, Trace, parts};

use super::arguments::{RoundTrip, TraceArguments, data_name, earlier_profile, profile_name};

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder for the report: a new or empty one, or that of an earlier run to add to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Keep finished stages here, for later runs too [default: `work` in --out]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,

    /// A second data set, to be defended by what is learned from the first
    #[arg(long, value_name = "TRACES")]
    unseen: Option<PathBuf>,

    /// Take Holmes from this profile, which was built from the same traces, and train none for them
    #[arg(long, value_name = "P")]
    holmes_of: Option<String>,

    #[command(flatten)]
    options: study::Options,

    #[command(flatten)]
    round_trip: RoundTrip,

    #[command(flatten, next_help_heading = None::<&str>)]
    traces: TraceArguments,

    #[command(flatten)]
    networks: neural::Options,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let Arguments { out: folder, options, networks, .. } = &arguments;
    // Whatever can be refused is refused before the long work begins.
    study::check_folder(folder)?;
    let work = arguments.work.clone().unwrap_or_else(|| folder.join("work"));
    let workspace = Workspace::new(Some(&work), folder)?;
    let trains = options.needs_networks(arguments.holmes_of.is_some());
    let trainer = trains.then(|| Trainer::new(networks)).transpose()?;
    let earlier = arguments.holmes_of.as_deref().map(earlier_profile).transpose()?;
    let traces = arguments.traces.read()?;
    let corpus = Corpus::new(&traces.iter().collect::<Vec<_>>())?;
    corpus.warn_of_copies();
    let unseen = arguments.unseen.as_deref();
    let second = unseen.map(|path| read_unseen(path, &arguments.traces.limits)).transpose()?;

    let mut shared = format!("{} {}", options.shared(), networks.training());
    shared.extend(
        arguments.holmes_of.iter().map(|name| format!(" --holmes-of {}", profile_name(name))),
    );
    let study = Study {
        corpus: &corpus,
        origin: arguments.traces.origin(&corpus, shared),
        unseen: unseen.map(data_name).zip(second.as_deref()),
        options,
        round_trip: arguments.round_trip.rtt,
        trainer: trainer.as_ref(),
        holmes_of: earlier.as_ref(),
        workspace: &workspace,
    };
    study.run(folder)?;
    writeln!(out, "The report is {}", folder.join(HTML_FILE).display())?;
    Ok(writeln!(out, "Its numbers are in {}", folder.join(JSON_FILE).display())?)
}

fn read_unseen(path: &Path, limits: &ReadLimits) -> Result<Vec<Trace>> {
    let traces = format::read(path, limits)?;
    ensure!(
        parts(&Vec::from_iter(&traces)).contains(&Part::Validation),
        "--unseen needs 3 or more loads of one site, or 3 unmonitored ones, and {} has fewer",
        path.display()
    );
    Ok(traces)
}
