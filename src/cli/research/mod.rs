//! The commands of the `research` feature.

mod arguments;
mod attack;
mod compare;
mod defend;
mod demo;
mod evaluate;
mod explain;
mod input;
mod loading;
mod measure;
mod offline;
mod overhead_plot;
mod page_search;
mod place;
mod record;
mod replay;
mod study;
mod timings;
mod tune;

use std::io::Write;

use anyhow::Result;
pub use atamaraw_research::picture::plan_plot;

pub use self::overhead_plot::{overhead_plot, pages_plot};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Send generated pages through a real client and bridge, and show what an observer sees
    Demo(demo::Arguments),
    /// Build a profile with a model: forecasts from pages, or anonymity sets from labelled traces
    Offline(offline::Arguments),
    /// Search for the cheapest tree without a model: within a count for pages, or under a bound for traces
    Tune(tune::Arguments),
    /// Write each trace or page load as an observer would see it
    Defend(defend::Arguments),
    /// Print what a profile costs, and how often an observer can name a site under it
    Evaluate(evaluate::Arguments),
    /// Train attackers on defended traces or pages, and print their accuracy beside the bound
    Attack(attack::Arguments),
    /// Set profiles beside Tamaraw and Maybenot's defences on the same pages, and write a report
    Compare(compare::Arguments),
    /// Run the paper's experiments, and write a report with plots
    Study(study::Arguments),
    /// Time real page loads through Tor
    Measure(measure::Arguments),
    /// Browse a list of sites through Tor, and write each load as a labelled trace
    Record(record::Arguments),
    /// Play traces over real sockets, and check the simulator against what passed
    Replay(replay::Arguments),
}

pub fn run(command: Command, out: &mut impl Write) -> Result<()> {
    match command {
        Command::Demo(arguments) => demo::run(arguments, out),
        Command::Offline(arguments) => offline::run(arguments, out),
        Command::Tune(arguments) => tune::run(arguments, out),
        Command::Defend(arguments) => defend::run(arguments),
        Command::Evaluate(arguments) => evaluate::run(arguments, out),
        Command::Attack(arguments) => attack::run(arguments, out),
        Command::Compare(arguments) => compare::run(arguments, out),
        Command::Study(arguments) => study::run(arguments, out),
        Command::Measure(arguments) => measure::run(arguments, out),
        Command::Record(arguments) => record::run(arguments, out),
        Command::Replay(arguments) => replay::run(arguments, out),
    }
}
