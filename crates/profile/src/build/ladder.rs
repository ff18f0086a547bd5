//! The ladder, for what outlasts a page: films, downloads and uploads.
//!
//! Its chances to change rate lie ever further apart, so the bits that a transfer shows grow with the
//! logarithm of its length. Its rates lie far apart too, so that films of one quality keep to one.

use atamaraw_proto::plan::{Condition, Gauge, Rates};
use atamaraw_proto::shaper::{Direction, Micros, SECOND};

/// A place on the ladder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ladder {
    /// An index into each direction's `RATES`.
    level: [usize; 2],
    /// Counts the states so far. Those of a stream's first minute come first.
    stage: usize,
}

/// Moves with their conditions, to be tried in order. The last has none.
pub(super) type Moves = Vec<(Vec<Condition>, Ladder)>;

impl Ladder {
    /// The least time for which a tree's last rates hold before the ladder makes its first choice.
    pub const HANDOVER: Micros = 8 * SECOND;
    /// A direction gets at least one frame for this many of the other, for tor's acknowledgements.
    pub const ECHO: u64 = 16;
    /// Where a stream begins, once its opening has shown it to be one.
    pub(super) const STREAM: Self = Self { level: [0, 2], stage: 0 };
    /// How long that takes to show.
    pub(super) const TRIAL: Micros = 2 * SECOND;

    /// The rates during a stream's trial. They carry a poll cheaply, and a page's requests promptly.
    pub(super) fn trial_rates() -> Rates {
        Rates { up: SECOND / 80, down: SECOND / RATES[1][1] }
    }

    /// A piece of a film is a large answer that leads to no further request.
    pub(super) fn is_a_piece() -> [Condition; 2] {
        [
            Gauge::DownData.over(Self::TRIAL).at_least(250),
            Gauge::Requests.over(Self::TRIAL).at_most(5),
        ]
    }

    /// The first choice, a minute after the opening. Any level can follow.
    pub(super) fn entry() -> Moves {
        let at = |level| Self { level, stage: FIRST_MINUTE.len() };
        let beyond = |gauge: Gauge, rate| {
            vec![gauge.over(ENTRY_WINDOW).at_least(frames(rate, FULL, ENTRY_WINDOW))]
        };
        let [up, down] = RATES.map(|rates| (1..rates.len()).rev());
        let uploads = up.map(|n| (beyond(Gauge::UpSurplus, RATES[0][n - 1]), at([n, 0])));
        let downloads = down.map(|n| (beyond(Gauge::DownData, RATES[1][n - 1]), at([0, n])));
        uploads.chain(downloads).chain([(Vec::new(), at([0, 0]))]).collect()
    }

    /// The condition on which the ladder stops after a state of this length.
    pub(super) fn is_quiet(length: Micros) -> Condition {
        let window = length.clamp(8 * SECOND, 30 * SECOND);
        Gauge::Busier.over(window).at_most(frames(QUIET_RATE, 100, window))
    }

    pub(super) fn rates(self) -> Rates {
        let [up, down] = self.frames_a_second().map(|rate| SECOND / rate);
        Rates { up, down }
    }

    /// After the first minute, stops lie a tenth of the transfer's age apart.
    pub(super) fn length(self) -> Micros {
        FIRST_MINUTE.get(self.stage).copied().unwrap_or_else(|| {
            let age = 60.0 * 1.1f64.powi((self.stage - FIRST_MINUTE.len()) as i32);
            LONGEST_STATE.min((age / 10.0).round() as Micros * SECOND)
        })
    }

    /// Whether this state can end in rest. A stream's first has only just seen a piece.
    pub(super) fn can_stop(self) -> bool {
        self.stage > 0
    }

    /// What can follow, if it does not stop. A stream's first minute has few choices, since they are
    /// counted like a page's.
    pub(super) fn moves(self) -> Moves {
        use Direction::{Down, Up};
        let (steps, window): (&[_], _) = match self.stage.checked_sub(FIRST_MINUTE.len()) {
            None if self.stage == 0 => (&[(Down, 1), (Down, -1)], self.length()),
            None if self.stage == 1 => (&[(Down, 1)], self.length()),
            None if self.stage + 1 == FIRST_MINUTE.len() => return Self::entry(),
            Some(stops) if (stops + 1).is_multiple_of(STOPS_PER_CHANGE) => {
                let stages = self.stage + 1 - STOPS_PER_CHANGE..=self.stage;
                let since_change: Micros =
                    stages.map(|stage| Self { stage, ..self }.length()).sum();
                (&[(Up, 1), (Down, 1), (Down, -1), (Up, -1)], since_change.min(LONGEST_LOOK))
            }
            _ => (&[], 0),
        };
        let stage =
            if self.stage + 1 == STAGES { STAGES - STOPS_PER_CHANGE } else { self.stage + 1 };
        let onward = Self { stage, ..self };
        let steps = steps.iter().filter_map(|&(direction, by)| onward.step(direction, by, window));
        steps.chain([(Vec::new(), onward)]).collect()
    }

    /// The move of one direction by one level, if there is such a level.
    fn step(
        mut self,
        direction: Direction,
        by: isize,
        window: Micros,
    ) -> Option<(Vec<Condition>, Self)> {
        let (way, present) = (direction as usize, self.frames_a_second());
        self.level[way] =
            self.level[way].checked_add_signed(by).filter(|&n| n < RATES[way].len())?;
        let data = [Gauge::UpData, Gauge::DownData][way].over(window);
        let when = match by {
            1 => data.at_least(frames(present[way], FULL, window)),
            _ => data.at_most(frames(self.frames_a_second()[way], AMPLE, window)),
        };
        Some((vec![when], self))
    }

    fn frames_a_second(self) -> [u64; 2] {
        let own = [0, 1].map(|way| RATES[way][self.level[way]]);
        [0, 1].map(|way| own[way].max(own[1 - way].div_ceil(Self::ECHO)))
    }
}

/// So many percent of the frames that this rate sends in the window.
fn frames(rate: u64, percent: u64, window: Micros) -> u64 {
    rate * percent * window / (100 * SECOND)
}

/// Frames a second, upstream and downstream. Films of 1 and of 3 Mbit/s each fill about 60% of one.
const RATES: [&[u64]; 2] = [&[45, 400, 2000], &[160, 400, 1250, 2500, 5000]];
/// A rate is too slow once data fills so many percent of it.
const FULL: u64 = 95;
/// A slower rate is enough if data would fill at most so many percent of it.
const AMPLE: u64 = 70;
/// Typing and polls stay under this many frames a second.
const QUIET_RATE: u64 = 6;
/// The lengths of a stream's states from its trial to the end of its first minute.
const FIRST_MINUTE: [Micros; 4] = [12 * SECOND, 14 * SECOND, 16 * SECOND, 16 * SECOND];
/// The first choice leaves out the page with which a film begins.
const ENTRY_WINDOW: Micros = 48 * SECOND;
const LONGEST_LOOK: Micros = 120 * SECOND;
/// So each chance to change comes at 1.8 times the age of the one before.
const STOPS_PER_CHANGE: usize = 6;
/// Padding never outlasts a transfer by much more than this. It holds from an age of 50 minutes.
const LONGEST_STATE: Micros = 300 * SECOND;
/// The last `STOPS_PER_CHANGE` of them repeat.
const STAGES: usize = FIRST_MINUTE.len() + 8 * STOPS_PER_CHANGE;
