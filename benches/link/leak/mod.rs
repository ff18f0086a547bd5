//! Switches one link between two conditions, within one path, and asks a classifier to tell them
//! apart by the captured packets. It runs in a network namespace of its own.

mod attack;
mod capture;
mod leaky;
mod pair;

use std::process::Command;
use std::time::Duration;
use std::{hint, thread};

use anyhow::{Result, ensure};
use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{MILLISECOND, Micros};
use atamaraw_research::measure::namespace;

use self::attack::{Sample, Window};
use self::capture::{Capture, Channel};
use self::leaky::LeakyPair;
use self::pair::RealPair;
use crate::managed;
use crate::stamps::now;

#[derive(clap::Args)]
pub struct Options {
    /// Between frames, in each direction
    #[arg(long, default_value_t = 2)]
    interval_ms: u64,
    /// Sends a record of ten frames every 10 ms instead
    #[arg(long, conflicts_with = "interval_ms")]
    records: bool,
    /// For each comparison and channel
    #[arg(long, default_value_t = 400)]
    windows: usize,
    /// The records in each window
    #[arg(long, default_value_t = 100)]
    length: usize,
    /// The largest packet; loopback's own is 65536
    #[arg(long, default_value = "1500")]
    mtu: String,
    /// Another build to run
    #[arg(long, default_value = managed::BINARY)]
    program: String,
    /// Threads that keep the machine busy throughout
    #[arg(long, default_value_t = 0)]
    busy: usize,
    /// The other links of `crowded`
    #[arg(long, default_value_t = 100)]
    crowd: usize,
    /// Runs only these
    #[arg(long, value_enum)]
    only: Vec<Comparison>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Comparison {
    /// All data against all padding
    Data,
    /// The same, while other links make the bridge work in rounds
    Crowded,
    /// The same in a crowd with data, while the bridge returns its free memory ten times a second
    Memory,
    /// An inference every 100 ms against none
    Inference,
    /// Four threads that spin on the client's core, as a browser's can, against none
    BusyCore,
    /// tor stalled against tor reading fast
    Stall,
    /// The control: data against padding, from a sender that leaks
    Leaky,
}

/// A link that can be put in either of two conditions.
trait Subject {
    fn capture(&self) -> &Capture;

    fn set(&self, condition: bool);

    /// A count that must rise in one condition and stand still in the other.
    fn evidence(&self) -> u64;
}

pub fn run(options: &Options) -> Result<()> {
    namespace::enter()?;
    let resized = Command::new("ip").args(["link", "set", "lo", "mtu", &options.mtu]).status()?;
    ensure!(resized.success(), "cannot set the size of packets");
    for _ in 0..options.busy {
        thread::spawn(|| {
            loop {
                hint::spin_loop()
            }
        });
    }
    let interval = if options.records { Records::GRID } else { options.interval_ms * MILLISECOND };
    let comparisons = [
        (Comparison::Data, "data against padding"),
        (Comparison::Crowded, "data against padding in a crowd"),
        (Comparison::Memory, "data against padding while memory is returned"),
        (Comparison::Inference, "inference against none"),
        (Comparison::BusyCore, "a busy core against none"),
        (Comparison::Stall, "tor stalled against reading"),
        (Comparison::Leaky, "a leaky sender's data against padding"),
    ];
    for (comparison, name) in comparisons {
        if !options.only.is_empty() && !options.only.contains(&comparison) {
            continue;
        }
        let subject: Box<dyn Subject> = match comparison {
            Comparison::Leaky => Box::new(LeakyPair::start(interval)?),
            _ => Box::new(RealPair::start(comparison, interval, options)?),
        };
        let (windows, per_turn) = match comparison {
            Comparison::Leaky => (options.windows / 4, 4),
            // Credit runs out after 1,024 frames upstream and 4,096 down, so a turn has windows from before and after.
            Comparison::Stall => (options.windows, 50),
            _ => (options.windows, 4),
        };
        let turns = take_turns(&*subject, interval, windows, [per_turn, options.length])?;
        println!("{name}, on {} windows of {} records", turns.len() * per_turn, options.length);
        for Channel { name, resolution, samples } in subject.capture().channels(interval)? {
            let windows = cut(&samples, &turns, per_turn, options.length as Micros * interval)?;
            let (accuracy, margin) = attack::accuracy(&windows, resolution.unwrap_or(1));
            let exact = resolution.map(|_| 100.0 * attack::accuracy(&windows, 1).0);
            let exact =
                exact.map_or(String::new(), |it| format!(" at 0.1 ms, and {it:.1}% at 1 µs"));
            println!("    {name}: {:.1} ± {:.1}%{exact}", 100.0 * accuracy, 100.0 * margin);
            let is_leaky = comparison == Comparison::Leaky && name.ends_with("times");
            ensure!(!is_leaky || accuracy > 0.9, "this run could miss a leak");
        }
    }
    Ok(())
}

struct Turn {
    pair: usize,
    condition: bool,
    started: Micros,
}

/// The conditions take turns in pairs, each pair in a random order, so that drift favours neither.
fn take_turns(
    subject: &dyn Subject,
    interval: Micros,
    windows: usize,
    [per_turn, length]: [usize; 2],
) -> Result<Vec<Turn>> {
    let wait = |frames: usize| thread::sleep(Duration::from_micros(frames as Micros * interval));
    let (mut turns, mut evidence) = (Vec::new(), [0; 2]);
    for pair in 0..windows.div_ceil(2 * per_turn).max(2) {
        let first: bool = rand::random();
        for condition in [first, !first] {
            subject.set(condition);
            wait(SETTLING);
            let (started, before) = (now(), subject.evidence());
            wait(per_turn * length + 2);
            evidence[usize::from(condition)] += subject.evidence() - before;
            turns.push(Turn { pair, condition, started });
        }
    }
    wait(SETTLING);
    let (less, more) = (evidence[0].min(evidence[1]), evidence[0].max(evidence[1]));
    ensure!(more > 20 * less, "the two conditions did not hold: {evidence:?}");
    Ok(turns)
}

fn cut(samples: &[Sample], turns: &[Turn], per_turn: usize, span: Micros) -> Result<Vec<Window>> {
    let mut windows = Vec::new();
    for &Turn { pair, condition, started } in turns {
        for from in (0..per_turn as Micros).map(|number| started + number * span) {
            let [first, end] =
                [from, from + span].map(|at| samples.partition_point(|it| it.time < at));
            ensure!(end > first + 1, "the link stopped");
            let values = samples[first..end].iter().map(|sample| sample.value).collect();
            windows.push(Window { pair, condition, values });
        }
    }
    Ok(windows)
}

/// Frames from a change of condition to the first window: enough to empty the queues.
const SETTLING: usize = 30;
