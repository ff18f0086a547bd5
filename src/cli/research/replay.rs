//! `atamaraw replay`

use std::io::Write;

use anyhow::Result;
use atamaraw_proto::shaper::milliseconds;
use atamaraw_research::measure::fidelity::{Comparison, Cost, Trial, compare};
use atamaraw_research::measure::share_switched;
use atamaraw_research::trace::Part;
use clap::value_parser;
use serde::Serialize;

use super::arguments::{RoundTrip, TraceArguments};
use crate::cli::arguments::ProfileArguments;
use crate::cli::report::{self, percent};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    profile: ProfileArguments,

    #[command(flatten)]
    round_trip: RoundTrip,

    /// Replay at most this many loads, spread evenly over the traces
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    loads: u32,

    /// Replay this many at once
    #[arg(long, value_name = "N", default_value_t = 25)]
    #[arg(value_parser = value_parser!(u16).range(1..=100))]
    jobs: u16,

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
struct Report<'a> {
    profile: &'a str,
    round_trip_ms: f64,
    late_frames: f64,
    with_predicted_signature: usize,
    simulated: Overheads,
    measured: Overheads,
    loads: &'a [Comparison],
}

#[derive(Serialize)]
struct Overheads {
    bandwidth_overhead: f64,
    /// `None` if the loads had no duration.
    time_overhead: Option<f64>,
    /// The share of loads that took a set's rates, if the plan has switches.
    switched: Option<f64>,
}

pub fn run(mut arguments: Arguments, out: &mut impl Write) -> Result<()> {
    arguments.profile.default_to_adaptive();
    let (profile, round_trip) = (arguments.profile.load()?, arguments.round_trip.rtt);
    let (traces, _) = arguments.traces.read_part(arguments.part)?;
    let count = traces.len().min(arguments.loads as usize);
    let chosen: Vec<_> = (0..count).map(|index| &traces[index * traces.len() / count]).collect();
    let Trial { loads, late_frames } =
        compare(&profile, &chosen, round_trip, arguments.jobs.into())?;
    let report = Report {
        profile: arguments.profile.name(),
        round_trip_ms: milliseconds(round_trip),
        late_frames,
        with_predicted_signature: loads.iter().filter(|load| load.has_predicted_signature).count(),
        simulated: Overheads::of(&loads, |load| &load.simulated),
        measured: Overheads::of(&loads, |load| &load.measured),
        loads: &loads,
    };
    if arguments.json { report::json(out, &report) } else { report.print(out) }
}

impl Overheads {
    fn of(loads: &[Comparison], cost: fn(&Comparison) -> &Cost) -> Self {
        let total = |of: &dyn Fn(&Comparison) -> f64| loads.iter().map(of).sum::<f64>();
        let frames = total(&|load| cost(load).frames as f64) / total(&|load| load.cells as f64);
        let time = total(&|load| cost(load).seconds) / total(&|load| load.seconds);
        Self {
            bandwidth_overhead: frames - 1.0,
            time_overhead: time.is_finite().then_some(time - 1.0),
            switched: share_switched(loads.iter().map(|load| cost(load).switched)),
        }
    }

    fn row(&self, title: &str) -> Vec<String> {
        let time = self.time_overhead.map_or("-".into(), percent);
        vec![title.to_owned(), percent(self.bandwidth_overhead), time]
    }
}

impl Report<'_> {
    fn print(&self, out: &mut impl Write) -> Result<()> {
        let Self { profile, round_trip_ms, with_predicted_signature, loads, .. } = self;
        writeln!(out, "Profile {}: {round_trip_ms} ms round trip\n", profile.escape_debug())?;
        let titles = ["Overhead", "Bandwidth", "Time"].map(String::from).to_vec();
        report::table(
            out,
            &[titles, self.simulated.row("Simulated"), self.measured.row("Measured")],
        )?;
        writeln!(out, "\n{} of frames left over 5 ms late", percent(self.late_frames))?;
        if let Some(shares) = self.measured.switched.zip(self.simulated.switched) {
            let (measured, simulated) = (percent(shares.0), percent(shares.1));
            writeln!(out, "{measured} of loads switched, and {simulated} in the simulator")?;
        }
        let count = loads.len();
        writeln!(out, "{with_predicted_signature} of {count} loads had the predicted signature")?;
        for load in loads.iter().filter(|load| !load.has_predicted_signature) {
            let (seen, predicted) = (load.measured.frames, load.simulated.frames);
            let cause = match load.predicted_with_delay {
                Some(delay) => format!("as predicted for cells that come {delay} ms later"),
                None => "no even delay of its cells explains it".to_owned(),
            };
            writeln!(out, "  {}: {seen} frames for {predicted}; {cause}", load.name)?;
        }
        Ok(())
    }
}
