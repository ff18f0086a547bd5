//! `atamaraw defend`

use std::path::PathBuf;

use anyhow::Result;
use atamaraw_research::measure::interrupt;
use atamaraw_research::progress::Progress;
use atamaraw_research::trace::format::{Frame, Output, OutputFormat};
use atamaraw_research::trace::{Defence, Part, Trace};

use super::arguments::LinkArguments;
use super::input::InputArguments;
use crate::cli::arguments::ProfileArguments;

#[derive(clap::Args)]
pub struct Arguments {
    /// A new or empty folder for the defended traces
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    #[command(flatten)]
    profile: ProfileArguments,

    #[command(flatten)]
    timing: LinkArguments,

    /// Mark each frame, in a third column or a `real` array: 1 for data, 0 for padding
    #[arg(long)]
    mark_real: bool,

    /// What to write
    #[arg(long, value_enum, default_value = "text")]
    format: OutputFormat,

    /// Take only one part of the split
    #[arg(long, value_enum)]
    part: Option<Part>,

    #[command(flatten)]
    input: InputArguments,
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    if !arguments.input.holds_pages() {
        arguments.profile.default_to_adaptive();
    }
    let (profile, timing) = (arguments.profile.load_unless_none()?, arguments.timing.timing()?);
    let defence = profile.as_ref().map(|profile| Defence::new(profile, timing)).transpose()?;
    let (input, summary) = arguments.input.read_with_summary(arguments.part, timing, 1, 0)?;
    let traces = input.traces();
    defence.iter().try_for_each(|defence| defence.check_frames(traces))?;
    let site_names = input.pages().map_or(summary.site_names, |loads| {
        let name = |trace: &Trace| Some((trace.site?, loads.page(trace).site.clone()));
        traces.iter().filter_map(name).collect()
    });
    // One part of each site's traces is not split again. A part of pages is a choice of sites.
    let split = arguments.part.is_none() || input.pages().is_some();
    let Arguments { format, mark_real, .. } = arguments;
    // Ctrl-C becomes an error, so that the unfinished folder is removed.
    interrupt::watch()?;
    let output =
        Output { format, mark_real, split, site_names: &site_names, check: interrupt::check };
    let progress = Progress::new("Defending", traces.len());
    output.write(&arguments.out, traces, |trace| {
        progress.step();
        let frames = match (&defence, input.pages()) {
            (Some(defence), Some(loads)) => loads.frames(trace, defence),
            (Some(defence), None) => defence.frames(&trace.cells),
            (None, _) => {
                let cells = trace.cells.iter();
                cells
                    .map(|it| Frame { time: it.time(), direction: it.direction(), real: true })
                    .collect()
            }
        };
        profile.iter().try_for_each(|profile| profile.check()).map(|()| frames)
    })?;
    progress.finish(format_args!("{} traces in {}", traces.len(), arguments.out.display()));
    Ok(())
}
