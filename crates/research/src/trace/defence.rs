//! A plan, its classifier and a timing: everything needed to defend a trace.

use std::fmt;
use std::sync::Arc;

use anyhow::{Result, ensure};
use atamaraw_profile::Loaded;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, Direction, Micros, Oracle, milliseconds};

use super::format::Frame;
use super::link::Stretch;
use super::paper::{Schedule, Tamaraw};
use super::signature::Signature;
use super::simulator::Simulator;
use super::throttle::Throttle;

/// How a recorded load is replayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub enum Timing {
    /// The shaper at both ends of a link.
    Live { round_trip: Micros },
    /// The same on a link that may be slower than the plan.
    Throttled { round_trip: Micros, link: Throttle },
    /// The authors' schedule.
    Paper,
}

/// The paper's timing needs a Tamaraw plan, and ignores any bulk tier.
#[derive(Clone)]
pub struct Defence {
    pub plan: Arc<Plan>,
    pub oracle: Option<Arc<dyn Oracle>>,
    pub timing: Timing,
}

/// What became of one load.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Of every frame until the last return to rest.
    pub signature: Signature,
    /// The resting frames after that, until the last data has left. They cost, and show nothing.
    pub trailing_frames: u64,
    pub last_real: Micros,
    pub last_frame: Micros,
    /// The sum over real cells of how long each waited.
    pub delay: u128,
    /// The set whose rates the load took.
    pub switched_to: Option<usize>,
}

impl Defence {
    /// Fails if the timing is not defined for the profile's plan.
    pub fn new(profile: &Loaded, timing: Timing) -> Result<Self> {
        ensure!(
            timing != Timing::Paper || Tamaraw::of(&profile.plan).is_some(),
            "the paper's timing is defined for Tamaraw only; any other profile needs --timing live"
        );
        ensure!(
            timing != Timing::Paper || profile.plan.records.are_of_one_frame(),
            "the paper's timing has no records; leave out @SLOT, or use --timing live"
        );
        Ok(Self { plan: profile.plan.clone(), oracle: profile.oracle(), timing })
    }

    /// The load's frames in time order, until its last return to rest or its last data.
    pub fn frames(&self, cells: &[Cell]) -> Vec<Frame> {
        let oracle = self.oracle.as_deref();
        match self.engine() {
            Engine::Shaper { round_trip, link } => {
                let mut frames = Vec::new();
                let simulator =
                    Simulator::throttled(self.plan.clone(), oracle, cells, round_trip, link);
                simulator.run(|frame| frames.push(frame));
                frames
            }
            Engine::Paper(tamaraw) => Schedule::adaptive(cells, tamaraw, oracle).frames_of(cells),
        }
    }

    /// Sums up the defended load, without keeping its frames.
    pub fn outcome(&self, cells: &[Cell]) -> Outcome {
        self.outcome_with(cells, self.oracle.as_deref())
    }

    /// The outcome if `oracle` stood in for the classifier.
    pub fn outcome_with(&self, cells: &[Cell], oracle: Option<&dyn Oracle>) -> Outcome {
        let arrivals: u128 = cells.iter().map(|cell| u128::from(cell.time())).sum();
        match self.engine() {
            Engine::Shaper { round_trip, link } => {
                let (mut outcome, mut departures) = (Outcome::default(), 0);
                let simulator =
                    Simulator::throttled(self.plan.clone(), oracle, cells, round_trip, link);
                let switched_to = simulator.run_records(|record, stretch| {
                    let (time, frames) = (record.time, record.header.frames.into());
                    match stretch {
                        Stretch::Visible => {
                            outcome.signature.push_run(time, 0, frames, record.direction);
                        }
                        Stretch::Trailing => outcome.trailing_frames += frames,
                    }
                    outcome.last_frame = time;
                    if record.header.length > 0 {
                        outcome.last_real = time;
                        departures += u128::from(time) * record.real_frames() as u128;
                    }
                });
                Outcome { delay: departures - arrivals, switched_to, ..outcome }
            }
            Engine::Paper(tamaraw) => {
                Outcome::of_schedule(Schedule::adaptive(cells, tamaraw, oracle), arrivals)
            }
        }
    }

    fn engine(&self) -> Engine<'_> {
        match self.timing.link() {
            Some((round_trip, link)) => Engine::Shaper { round_trip, link },
            None => Engine::Paper(Tamaraw::of(&self.plan).expect("`new` refuses any other plan")),
        }
    }
}

enum Engine<'a> {
    Shaper { round_trip: Micros, link: Option<Throttle> },
    Paper(Tamaraw<'a>),
}

/// An oracle that always names one set.
pub struct Told(pub usize);

impl Oracle for Told {
    fn set(&self, _: &[Cell], _: Micros) -> Option<usize> {
        Some(self.0)
    }
}

impl Outcome {
    /// With no defence, where each cell is a frame at its own time.
    pub fn undefended(cells: &[Cell]) -> Self {
        let mut signature = Signature::default();
        cells.iter().for_each(|cell| signature.push(cell.time(), cell.direction()));
        let last = cells.last().map_or(0, |cell| cell.time());
        Self { signature, last_real: last, last_frame: last, ..Self::default() }
    }

    /// `arrivals` is the sum of the cells' recorded times.
    pub(super) fn of_schedule(schedule: Schedule, arrivals: u128) -> Self {
        Self {
            signature: schedule.signature(),
            trailing_frames: 0,
            last_real: schedule.last_real,
            last_frame: schedule.last_frame(),
            delay: schedule.departures - arrivals,
            switched_to: schedule.switch.map(|switch| switch.set),
        }
    }

    /// In both directions together.
    pub fn frames(&self) -> u64 {
        self.visible_frames() + self.trailing_frames
    }

    /// Those up to the last return to rest, which are the first of [`Defence::frames`].
    pub fn visible_frames(&self) -> u64 {
        self.signature.frames(Direction::Up) + self.signature.frames(Direction::Down)
    }
}

impl Timing {
    /// The link's round trip and its bottleneck. The paper's timing has no link.
    pub fn link(self) -> Option<(Micros, Option<Throttle>)> {
        match self {
            Self::Live { round_trip } => Some((round_trip, None)),
            Self::Throttled { round_trip, link } => Some((round_trip, Some(link))),
            Self::Paper => None,
        }
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Live { round_trip } => {
                write!(f, "simulated, live timing, {} ms round trip", milliseconds(round_trip))
            }
            Self::Throttled { round_trip, link } => {
                write!(f, "{}, link of {link}", Self::Live { round_trip })
            }
            Self::Paper => f.write_str("simulated, the paper's timing"),
        }
    }
}
