//! Rest for the plans of the paper's kind: one frame a second each way.
//!
//! Such a plan may stop in a pause of a page. So its rest begins with a [`Pause`], in which an opening
//! falls on a whole second and resumes the page. After that the link beats until a new page opens it.

use atamaraw_proto::plan::{Gauge, Length, Opening, PlanError, Rates, State, within};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use serde::Deserialize;

/// The first seconds of rest, in which a backlog is taken for more of the same page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pause {
    /// How many seconds it lasts.
    #[serde(rename = "ticks")]
    pub seconds: u32,
    /// The page resumes only on seconds that are multiples of this, and on the last.
    pub resume_every: u32,
    /// A backlog of up to this many frames is left to the beat.
    pub stragglers: u32,
}

/// The next time at which a paused page may resume.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chance {
    pub(super) time: Micros,
    length: Micros,
    stragglers: u64,
}

impl Default for Pause {
    fn default() -> Self {
        Self { seconds: 20, resume_every: 1, stragglers: 0 }
    }
}

impl Pause {
    pub(super) fn validate(self) -> Result<(), PlanError> {
        within("the seconds of a pause", self.seconds.into(), 1..=600)?;
        within("resume_every", self.resume_every.into(), 1..=self.seconds.into())?;
        within("the number of stragglers", self.stragglers.into(), 0..=255)
    }

    /// When a pause ends that begins at `stop`, on the page's clock.
    pub(super) fn end(self, stop: Micros) -> Micros {
        ((stop + SHORTEST_WAIT) / SECOND + Micros::from(self.seconds)) * SECOND
    }

    /// The first chance after `time`, in a pause that ends at `end`.
    pub(super) fn chance(self, time: Micros, end: Micros) -> Chance {
        let every = Micros::from(self.resume_every) * SECOND;
        let chance = (time + SHORTEST_WAIT).next_multiple_of(every).min(end);
        // No more is left to the beat than it can carry before the pause ends.
        let stragglers = u64::from(self.stragglers).min((end - chance) / SECOND);
        Chance { time: chance, length: chance - time, stragglers }
    }

    /// The whole pause as one state, for a page whose clock no longer matters.
    pub(super) fn state(self, resume: usize, next: usize) -> State {
        let tick = Micros::from(self.resume_every) * SECOND;
        let length = (Micros::from(self.seconds) * SECOND).next_multiple_of(tick);
        resting(
            length,
            Opening { resumes: true, ..opening(tick, self.stragglers.into(), resume) },
            next,
        )
    }
}

impl Chance {
    /// The resting state that ends with this chance.
    pub(super) fn state(self, resume: usize, next: usize) -> State {
        let opening = Opening { resumes: true, ..opening(self.length, self.stragglers, resume) };
        resting(self.length, opening, next)
    }
}

/// The state with index `own` in which the link beats until a new page opens it into state 0.
pub(super) fn beat(own: usize) -> State {
    resting(60 * SECOND, opening(100 * MILLISECOND, 0, 0), own)
}

fn resting(length: Micros, opening: Opening, next: usize) -> State {
    let rates = Rates { up: SECOND, down: SECOND };
    State { opening: Some(opening), ..State::new(rates, Length::Time(length), next) }
}

/// One frame of a backlog leaves with the next beat, so a lone cell of tor's opens nothing.
fn opening(tick: Micros, stragglers: u64, to: usize) -> Opening {
    let backlog = (stragglers + 2).min(255);
    let up = vec![Gauge::UpBacklog.now().at_least(backlog)];
    Opening { tick, up, down_backlog: backlog as u16, to, resumes: false }
}

/// A stop that falls just before a whole second leaves no time for a resting state until then.
const SHORTEST_WAIT: Micros = 10 * MILLISECOND;
