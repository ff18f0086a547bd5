//! Switches one link between two conditions, within one path, and asks a classifier to tell
//! them apart by the gaps between frames.

mod acks;
mod attack;
mod leaky;
mod pair;

use std::time::Duration;
use std::{hint, thread};

use anyhow::{Result, ensure};
use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{MILLISECOND, Micros};

use self::attack::{GAPS, Gap, Window};
use self::leaky::LeakyPair;
use self::pair::RealPair;
use crate::stamps::{Tap, now};

#[derive(clap::Args)]
pub struct Options {
    /// Between frames, in each direction
    #[arg(long, default_value_t = 2)]
    interval_ms: u64,
    /// Sends a record of ten frames every 10 ms instead
    #[arg(long, conflicts_with = "interval_ms")]
    records: bool,
    /// Of 100 gaps each, for each comparison and direction
    #[arg(long, default_value_t = 800)]
    windows: usize,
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
    /// The same, by the delay of the client's acknowledgements. It captures packets, so run it in a
    /// network namespace of its own; it runs only if it is named
    Acks,
    /// An inference every 100 ms against none
    Inference,
    /// Inference without pause, which fills a core as a browser can, against none
    BusyCore,
    /// tor stalled against tor reading fast
    Stall,
    /// The control: data against padding, from a sender that leaks
    Leaky,
}

/// A link that can be put in either of two conditions.
trait Subject {
    /// Each series of gaps that an observer has, with its sender's name.
    fn gaps(&self, interval: Micros) -> Vec<(&'static str, Vec<Gap>)>;

    fn set(&self, condition: bool);

    /// A count that must rise in one condition and stand still in the other.
    fn evidence(&self) -> u64;
}

pub fn run(options: &Options) -> Result<()> {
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
        (Comparison::Acks, "data against padding in a download"),
        (Comparison::Inference, "inference against none"),
        (Comparison::BusyCore, "a busy core against none"),
        (Comparison::Stall, "tor stalled against reading"),
        (Comparison::Leaky, "a leaky sender's data against padding"),
    ];
    for (comparison, name) in comparisons {
        let by_default = options.only.is_empty() && comparison != Comparison::Acks;
        if !by_default && !options.only.contains(&comparison) {
            continue;
        }
        let subject: Box<dyn Subject> = match comparison {
            Comparison::Leaky => Box::new(LeakyPair::start(interval)?),
            _ => Box::new(RealPair::start(comparison, interval, options)?),
        };
        let (windows, per_turn) = match comparison {
            Comparison::Leaky | Comparison::BusyCore => (options.windows / 4, 4),
            // Credit runs out after 1,024 frames upstream and 4,096 down, so a turn has windows from before and after.
            Comparison::Stall => (options.windows, 50),
            _ => (options.windows, 4),
        };
        let turns = take_turns(&*subject, interval, windows, per_turn)?;
        for (sender, gaps) in subject.gaps(interval) {
            let windows = cut(&gaps, &turns, per_turn)?;
            let [(rounded, margin), (exact, _)] =
                [100, 1].map(|resolution| attack::accuracy(&windows, resolution));
            let [rounded, margin, exact] = [rounded, margin, exact].map(|share| 100.0 * share);
            let [with, without] =
                [true, false].map(|condition| attack::errors(&windows, condition));
            println!(
                "{name}, {sender}: {rounded:.1} ± {margin:.1}% at 0.1 ms and {exact:.1}% at 1 µs, of {} windows\n    \
                 a gap's error in µs, at 50, 90, 99 and 99.9%: {with:?} against {without:?}",
                windows.len()
            );
            ensure!(
                comparison != Comparison::Leaky || rounded > 90.0,
                "this run could miss a leak"
            );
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
    per_turn: usize,
) -> Result<Vec<Turn>> {
    let wait = |frames: usize| thread::sleep(Duration::from_micros(frames as Micros * interval));
    let (mut turns, mut evidence) = (Vec::new(), [0; 2]);
    for pair in 0..windows.div_ceil(2 * per_turn).max(2) {
        let first: bool = rand::random();
        for condition in [first, !first] {
            subject.set(condition);
            wait(SETTLING);
            let (started, before) = (now(), subject.evidence());
            wait(per_turn * GAPS + 2);
            evidence[usize::from(condition)] += subject.evidence() - before;
            turns.push(Turn { pair, condition, started });
        }
    }
    wait(SETTLING);
    let (less, more) = (evidence[0].min(evidence[1]), evidence[0].max(evidence[1]));
    ensure!(more > 20 * less, "the two conditions did not hold: {evidence:?}");
    Ok(turns)
}

fn cut(gaps: &[Gap], turns: &[Turn], per_turn: usize) -> Result<Vec<Window>> {
    let mut windows = Vec::new();
    for &Turn { pair, condition, started } in turns {
        let gaps = &gaps[gaps.partition_point(|gap| gap.from < started)..];
        ensure!(gaps.len() >= per_turn * GAPS, "the link stopped");
        windows.extend(gaps.chunks(GAPS).take(per_turn).map(|gaps| Window {
            pair,
            condition,
            gaps: gaps.into(),
        }));
    }
    Ok(windows)
}

fn between_frames(tap: &Tap, expected: Micros) -> Vec<(&'static str, Vec<Gap>)> {
    let gaps = |times: Vec<Micros>| {
        times.windows(2).map(|pair| Gap { from: pair[0], to: pair[1], expected }).collect()
    };
    ["client", "bridge"].into_iter().zip(tap.times().map(gaps)).collect()
}

/// Frames from a change of condition to the first window: enough to empty the queues.
const SETTLING: usize = 40;
