//! Staged plans, as profiles of formats 1 and 2 store them, and their graph.
//!
//! The page's clock is cut into stages. In each the link runs on one of a few tracks, which sets its
//! rates and the rules for the checkpoint that ends the stage. The last stage repeats, at doubling
//! lengths up to [`LONGEST_STAGE`], and from then on the graph is a loop.

use atamaraw_proto::plan::{
    Condition, Edge, Gauge, Length, Plan, PlanError, Rates, Records, State, require, within,
};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use serde::Deserialize;

use super::beat::{Pause, beat};
use super::bulk::{BUSY_PERCENT, Bulk, LONGEST_MEMORY, Rung, use_of};
use super::explore::{Numbering, explore};

/// The parameters of a staged plan.
pub(crate) struct StagedPlan {
    pub(crate) lead: Micros,
    pub(crate) records: Records,
    pub(crate) staged: Staged,
    pub(crate) pause: Pause,
    pub(crate) bulk: Option<Bulk>,
}

/// The stages. A page opens on the first track of the first.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Staged {
    stages: Vec<Stage>,
    /// Whether a quiet time may hold one of the cells that an idle tor sends.
    #[serde(default)]
    ignore_lone_cells: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stage {
    length: Micros,
    tracks: Vec<Track>,
    /// The track of a page that resumes during this stage.
    resume: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Track {
    rates: Rates,
    stop: Option<StageStop>,
    fork: Option<StageFork>,
    /// The next stage's track, unless the fork is taken.
    next: usize,
}

/// Holds if both queues have been empty for `quiet`, and at most `growth` frames of data entered
/// them during the stage.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
struct StageStop {
    quiet: Micros,
    growth: u64,
}

/// Taken if either queue holds its backlog, and `demand` frames have entered them so far.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
struct StageFork {
    up_backlog: u64,
    down_backlog: u64,
    demand: u64,
    track: usize,
}

/// One passage through a stage, on the page's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Span {
    stage: usize,
    length: Micros,
    checkpoint: Micros,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum StageKey {
    Running { span: Span, track: usize, from: Micros },
    Paused { from: Micros, end: Micros },
    Ladder(Rung),
    Beat,
}

impl StagedPlan {
    /// Writes out the graph.
    pub(crate) fn plan(&self) -> Result<Plan, PlanError> {
        self.validate()?;
        let first = StageKey::Running { span: self.span_after(0), track: 0, from: 0 };
        explore(self.lead, self.records, first, |key, all| self.state(key, all))
    }

    fn validate(&self) -> Result<(), PlanError> {
        let stages = &self.staged.stages;
        within("the lead in µs", self.lead, 1..=30 * SECOND)?;
        within("the number of stages", stages.len() as u64, 1..=32)?;
        for (index, stage) in stages.iter().enumerate() {
            within("a stage's length in µs", stage.length, self.lead + 1..=LONGEST_STAGE)?;
            within("a stage's number of tracks", stage.tracks.len() as u64, 1..=4)?;
            let onward = stages.get(index + 1).unwrap_or(stage).tracks.len();
            let leads_on = |track: &Track| {
                track.next < onward && track.fork.is_none_or(|fork| fork.track < onward)
            };
            require(
                stage.resume < stage.tracks.len() && stage.tracks.iter().all(leads_on),
                format_args!("stage {index} names a track that does not exist"),
            )?;
        }
        self.pause.validate()?;
        self.bulk.as_ref().map_or(Ok(()), Bulk::validate)
    }

    fn state(&self, key: StageKey, all: &mut Numbering<StageKey>) -> State {
        match key {
            StageKey::Running { span, track, from } => self.running_state(span, track, from, all),
            StageKey::Paused { from, end } => {
                let chance = self.pause.chance(from, end);
                let span = self.span_after(chance.time + self.lead);
                let resume = self.running(span, self.staged.stages[span.stage].resume, chance.time);
                let is_last = chance.time == end;
                let next = if is_last {
                    StageKey::Beat
                } else {
                    StageKey::Paused { from: chance.time, end }
                };
                chance.state(all.index(resume), all.index(next))
            }
            StageKey::Ladder(rung) => {
                // What follows a long transfer is taken for a new page.
                let stop = all.edge([self.is_quiet(SECOND)], StageKey::Beat);
                let bulk = self.bulk.as_ref().expect("only a ladder has rungs");
                bulk.state(rung, self.staged.stages[0].tracks[0].rates, stop, StageKey::Ladder, all)
            }
            StageKey::Beat => beat(all.index(StageKey::Beat)),
        }
    }

    /// Closes the loop: a span that only repeats the one before it is that one.
    fn running(&self, mut span: Span, track: usize, mut from: Micros) -> StageKey {
        while let Some(earlier) = from.checked_sub(LONGEST_STAGE).filter(|&it| it >= LONGEST_MEMORY)
        {
            let repeated = Span { checkpoint: span.checkpoint - LONGEST_STAGE, ..span };
            if self.span_after(repeated.checkpoint - 1) != repeated {
                break;
            }
            (span, from) = (repeated, earlier);
        }
        StageKey::Running { span, track, from }
    }

    /// A state ends at its stage's checkpoint, or at an earlier chance to enter the ladder.
    fn running_state(
        &self,
        span: Span,
        index: usize,
        from: Micros,
        all: &mut Numbering<StageKey>,
    ) -> State {
        let track = &self.staged.stages[span.stage].tracks[index];
        let chance = self.bulk.as_ref().map_or(Micros::MAX - CLOSE, |bulk| {
            (from + self.lead).max(bulk.wait()).next_multiple_of(bulk.period)
        });
        let end = if chance + CLOSE <= span.checkpoint { chance } else { span.checkpoint };
        let is_checkpoint = end == span.checkpoint;

        let mut edges = Vec::new();
        if let Some(stop) = track.stop.filter(|_| is_checkpoint) {
            edges.push(self.stop(stop, span, all));
        }
        if let Some(bulk) = self.bulk.as_ref().filter(|_| chance < end + self.lead) {
            let was_busy = |direction| use_of(direction).over(bulk.wait()).at_least(BUSY_PERCENT);
            edges.extend(bulk.entries(was_busy, StageKey::Ladder, all));
        }
        let onward = |track| self.running(self.span_after(end), track, end);
        if let Some(fork) = track.fork.filter(|_| is_checkpoint) {
            let demand =
                Some(Gauge::PageDemand.now().at_least(fork.demand)).filter(|_| fork.demand > 0);
            let up = Gauge::UpBacklog.now().at_least(fork.up_backlog);
            for backlog in [up, Gauge::DownBacklog.now().at_least(fork.down_backlog)] {
                edges.push(
                    all.edge(
                        Vec::from_iter(demand.into_iter().chain([backlog])),
                        onward(fork.track),
                    ),
                );
            }
        }
        let next = all.index(onward(if is_checkpoint { track.next } else { index }));
        State { edges, ..State::new(track.rates, Length::Time(end - from), next) }
    }

    fn stop(&self, stop: StageStop, span: Span, all: &mut Numbering<StageKey>) -> Edge {
        let mut when = vec![self.is_quiet(stop.quiet)];
        if stop.growth < u64::MAX {
            when.push(Gauge::Demand.over(span.length).at_most(stop.growth));
        }
        all.edge(
            when,
            StageKey::Paused { from: span.checkpoint, end: self.pause.end(span.checkpoint) },
        )
    }

    fn is_quiet(&self, time: Micros) -> Condition {
        Gauge::Busier.over(time.min(LONGEST_MEMORY)).at_most(self.staged.ignore_lone_cells.into())
    }

    /// The first span whose checkpoint lies after `time`.
    fn span_after(&self, time: Micros) -> Span {
        let stages = &self.staged.stages;
        let mut span = Span { stage: 0, length: stages[0].length, checkpoint: stages[0].length };
        while span.checkpoint <= time {
            (span.stage, span.length) = match stages.get(span.stage + 1) {
                Some(stage) => (span.stage + 1, stage.length),
                None => (span.stage, LONGEST_STAGE.min(2 * span.length)),
            };
            span.checkpoint += span.length;
        }
        span
    }
}

/// The last stage stops doubling here, so that a long visit does not pad for as long again.
const LONGEST_STAGE: Micros = 120 * SECOND;
/// A checkpoint and a chance of the ladder that are nearer than this share one decision.
const CLOSE: Micros = MILLISECOND;
