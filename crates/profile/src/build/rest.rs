//! Rest for today's web: fast enough for typing and polls at first, and then slower by the clock.

use atamaraw_proto::plan::{Gauge, Length, Opening, PlanError, Rates, State, within};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use serde::Deserialize;

/// The parameters of rest. Its later steps are the same for every profile.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Rest {
    /// The idle rate, which holds for the first 200 s after a path.
    pub rates: Rates,
    /// The plan opens only at multiples of this.
    pub tick: Micros,
    /// The frames in the client's queue that open the plan at the idle rate.
    pub backlog: u64,
    /// The frames in the bridge's queue that do.
    #[serde(default = "usual_down_backlog")]
    pub down_backlog: u64,
    /// What becomes of traffic that opens the plan again and again.
    #[serde(default)]
    pub streaming: Option<Streaming>,
}

/// Video pauses between its pieces, so a tree may stop in each pause and never be outlasted.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub struct Streaming {
    /// A rest is a short pause if an opening ends it within this time.
    pub pause: Micros,
    /// After so many short pauses in a row, the plan opens into the ladder and not the tree.
    pub pauses: u32,
}

/// One step of rest.
struct Step {
    /// The shortest interval in both directions.
    interval: Micros,
    length: Micros,
    /// The least burst in the client's queue that is taken for a click or a run of keys, if the step
    /// is too slow for those.
    click: Option<u64>,
    /// The frames in each queue that open the plan, unless the idle rate's are fewer.
    backlogs: [u64; 2],
}

impl Default for Rest {
    /// A poll of five cells waits at most 0.4 s, and a page's pings and closes fit the backlog.
    fn default() -> Self {
        Self {
            rates: Rates { up: 80 * MILLISECOND, down: 80 * MILLISECOND },
            tick: 100 * MILLISECOND,
            backlog: 64,
            down_backlog: usual_down_backlog(),
            streaming: None,
        }
    }
}

impl Default for Streaming {
    /// People often open two or three pages in quick succession, but seldom five.
    fn default() -> Self {
        Self { pause: 10 * SECOND, pauses: 4 }
    }
}

impl Rest {
    /// The last step, which repeats.
    pub(super) const BEAT: usize = STEPS.len() - 1;

    pub(super) fn validate(&self) -> Result<(), PlanError> {
        self.rates.validate()?;
        within("the idle tick in µs", self.tick, 10 * MILLISECOND..=10 * SECOND)?;
        within("the backlog that opens a page", self.backlog, 2..=256)?;
        let Some(Streaming { pause, pauses }) = self.streaming else { return Ok(()) };
        within("a stream's pause in µs", pause, 1..=300 * SECOND)?;
        within("the pauses that make a stream", pauses.into(), 1..=100)
    }

    /// The state of one step, which opens into the state `to`.
    pub(super) fn state(&self, step: usize, to: usize, next: usize) -> State {
        self.state_for(&STEPS[step], to, next)
    }

    /// The same as the first step, for only as long as a short pause.
    pub(super) fn short_pause(&self, pause: Micros, to: usize, next: usize) -> State {
        self.state_for(&Step { length: pause, ..STEPS[0] }, to, next)
    }

    fn state_for(&self, step: &Step, to: usize, next: usize) -> State {
        let Rates { up, down } = self.rates;
        let rates = Rates { up: up.max(step.interval), down: down.max(step.interval) };
        let click =
            step.click.map(|least| Gauge::UpBurst.now().at_least(least).at_most(LARGEST_CLICK));
        let [up, down] = step.backlogs.map(|most| most.min(self.backlog));
        let opening = Opening {
            tick: self.tick,
            up: click.into_iter().chain([Gauge::UpBacklog.now().at_least(up)]).collect(),
            down_backlog: down.min(self.down_backlog) as u16,
            to,
            resumes: false,
        };
        let length = Length::Time(step.length.next_multiple_of(self.tick));
        State { opening: Some(opening), ..State::new(rates, length, next) }
    }
}

fn usual_down_backlog() -> u64 {
    8
}

/// The first step outlasts a page's echo: Firefox pings its idle connections after 58 s, and closes
/// them after 170 s. The third outlasts the half hour in which a new tor keeps building circuits.
///
/// The upstream meters pings and circuit building, so their answers do not pile up at the bridge. A
/// small backlog there is therefore a good sign of a page.
const STEPS: [Step; 4] = [
    Step { interval: 0, length: 200 * SECOND, click: None, backlogs: [u64::MAX; 2] },
    Step { interval: 250 * MILLISECOND, length: 100 * SECOND, click: Some(4), backlogs: [24, 6] },
    Step { interval: 500 * MILLISECOND, length: 1500 * SECOND, click: Some(3), backlogs: [24, 6] },
    Step { interval: SECOND, length: 60 * SECOND, click: Some(3), backlogs: [24, 4] },
];

/// A larger burst that is still under the backlog is rather tor renewing its spare circuits, which
/// takes about 15 cells at once and can wait.
const LARGEST_CLICK: u64 = 11;
