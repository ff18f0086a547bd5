//! A fast model of a trace's replay on a new link that keeps up. It reads its decisions from the
//! plan's own graph, and a property test holds it to the shaper.
//!
//! It is for plans whose records hold one frame, and that ask no model.

use std::hash::{DefaultHasher, Hash, Hasher};

use atamaraw_proto::plan::{Gauge, Opening, Plan, Position, Rates, Records};
use atamaraw_proto::shaper::{Cell, Direction, HICCUP, Micros, SECOND};

use super::lane::{History, Lane};
use crate::offline::grid::Cost;
use crate::offline::search::draft::rounded;

/// The times of a trace's cells in each direction.
pub struct Arrivals {
    times: [Vec<u32>; 2],
    sum: u128,
}

/// What a plan does to one trace.
#[derive(Clone, Debug)]
pub struct Replayed {
    pub cost: Cost,
    /// The sum over cells of how long each waited.
    pub delay: u128,
    /// A digest of the path, as far as its last return to rest.
    pub signature: u64,
    /// Whether it opened the plan again after a stop.
    pub resumed: bool,
    /// The states that it passed.
    pub states: Vec<usize>,
    histories: [History; 2],
}

/// A replay in progress. Pairs are upstream and then downstream.
struct Link<'a> {
    lanes: [Lane<'a>; 2],
    /// How long a frame takes to cross the link.
    delays: [Micros; 2],
    /// How long after its time on the plan's clock a frame leaves.
    lags: [Micros; 2],
    /// The time on the plan's clock of the latest opening, and of any frame since.
    opened_at: Micros,
    last_frames: [Option<Micros>; 2],
    sent_before_page: u64,
}

/// How a resting state ends.
enum Waking {
    /// All the data has left.
    Never,
    OpensAt(Micros),
    RestsOn,
}

impl Arrivals {
    /// `None` if the trace lasts over an hour.
    pub fn new(cells: &[Cell]) -> Option<Self> {
        cells.last().is_none_or(|last| last.time() <= 3600 * SECOND).then_some(())?;
        let times = Direction::BOTH.map(|direction| {
            let own = cells.iter().filter(|cell| cell.direction() == direction);
            own.map(|cell| cell.time() as u32).collect()
        });
        Some(Self { times, sum: cells.iter().map(|cell| u128::from(cell.time())).sum() })
    }

    /// Replays them under a valid plan. An `earlier` replay saves work, and changes no result.
    pub fn replay(&self, plan: &Plan, round_trip: Micros, earlier: Option<&Replayed>) -> Replayed {
        let mut link = Link::new(self, round_trip, earlier);
        let (mut index, mut position, mut rested_at) = (0, Position::opening(0), 0);
        let (mut states, mut digest, mut resumed) = (Vec::new(), DefaultHasher::new(), false);
        loop {
            let (state, start) = (&plan.states[index], position.time);
            position = position.after(state);
            states.push(index);
            let Some(opening) = &state.opening else {
                (start, position.time, state.rates).hash(&mut digest);
                link.serve(state.rates, start, position.time);
                let decided_at = position.time.saturating_sub(plan.lead);
                index = state.follower(|gauge, window| link.read(gauge, window, decided_at));
                rested_at = position.time;
                continue;
            };
            match link.rest(state.rates, opening, start, position.time) {
                Waking::Never => break,
                Waking::OpensAt(time) => {
                    (index, position, resumed) = (opening.to, Position::opening(time), true);
                }
                Waking::RestsOn => index = state.next,
            }
        }

        let Link { lanes: [up, down], lags, .. } = link;
        let last_real = up.last_real().max(down.last_real());
        let [(up_frames, up_end), (down_frames, down_end)] = [(&up, lags[0]), (&down, lags[1])]
            .map(|(lane, lag)| lane.frames_by(last_real.max(rested_at + lag)));
        let (frames, last_frame) = (up_frames + down_frames, up_end.max(down_end));
        Replayed {
            cost: Cost { frames, last_real, last_frame },
            delay: up.departures() + down.departures() - self.sum,
            signature: digest.finish(),
            resumed,
            states,
            histories: [up, down].map(Lane::into_history),
        }
    }
}

impl<'a> Link<'a> {
    fn new(arrivals: &'a Arrivals, round_trip: Micros, earlier: Option<&Replayed>) -> Self {
        let history = |way: usize| earlier.map(|it| it.histories[way].clone()).unwrap_or_default();
        let mut lanes = [0, 1].map(|way| Lane::new(&arrivals.times[way], history(way)));
        // Each end sets its clock, on the grid, when it first hears from the other.
        let delays = [round_trip / 2, round_trip - round_trip / 2];
        let bridge_lag = delays[0].next_multiple_of(Records::GRID);
        let lags = [(bridge_lag + delays[1]).next_multiple_of(Records::GRID), bridge_lag];
        // Until then the client is held, and sends only a frame now and then.
        lanes[0].serve(0, HICCUP, lags[0].saturating_sub(1));
        Self { lanes, delays, lags, opened_at: 0, last_frames: [None; 2], sent_before_page: 0 }
    }

    /// Sends the frames up to `until` of a state that began at `start`.
    fn serve(&mut self, rates: Rates, start: Micros, until: Micros) {
        for (way, interval) in [rates.up, rates.down].into_iter().enumerate() {
            let last = &mut self.last_frames[way];
            let first = last.map_or(self.opened_at, |last| start.max(last + interval));
            if let Some(time) = until.checked_sub(first) {
                *last = Some(until - time % interval);
                self.lanes[way].serve(first + self.lags[way], interval, until + self.lags[way]);
            }
        }
    }

    /// Goes through a resting state, tick by tick.
    fn rest(&mut self, rates: Rates, opening: &Opening, start: Micros, end: Micros) -> Waking {
        for tick in (start + opening.tick..=end).step_by(opening.tick as usize) {
            self.serve(rates, start, tick - 1);
            if self.lanes.iter().all(Lane::is_done) {
                return Waking::Never;
            }
            if self.opens(opening, start, tick + self.lags[1]) {
                (self.opened_at, self.last_frames) = (tick, [None; 2]);
                if !opening.resumes {
                    let sent = self.lanes.iter().map(|lane| lane.sent_by(Micros::MAX));
                    self.sent_before_page = sent.sum();
                }
                return Waking::OpensAt(tick);
            }
        }
        self.serve(rates, start, end);
        Waking::RestsOn
    }

    /// Whether the bridge opens the plan at `now`, for its own queue or for the client's latest frame.
    fn opens(&self, opening: &Opening, rest_start: Micros, now: Micros) -> bool {
        let [up, down] = &self.lanes;
        let (_, asked_at) = up.frames_by(now - self.delays[0]);
        let waiting = |_, _| Some(up.backlog(asked_at, up.sent_by(asked_at - 1)));
        down.backlog(now, down.sent_by(now)) >= opening.down_backlog.into()
            || asked_at > rest_start + self.lags[0] && opening.up.iter().any(|it| it.holds(waiting))
    }

    /// A gauge as the client reads it, for a decision that the bridge must know by `time`.
    fn read(&self, gauge: Gauge, window: Micros, time: Micros) -> Option<u64> {
        let round_trip = rounded(self.delays[0] + self.delays[1], Records::GRID);
        let now = (time + self.lags[0]).saturating_sub(round_trip);
        // A decision goes before a frame of the same time, and the bridge's frames are heard late.
        let heard = [now.saturating_sub(1), now.saturating_sub(self.delays[1])];
        let since = [now, heard[1]].map(|time| time.checked_sub(window));
        let sent = |way: usize| self.lanes[way].sent_by(heard[way]);
        let data = |way: usize| {
            sent(way).saturating_sub(since[way].map_or(0, |it| self.lanes[way].sent_by(it)))
        };
        let used = |way: usize| {
            let frames = |time| self.lanes[way].frames_by(time).0;
            100 * data(way) / frames(heard[way]).saturating_sub(since[way].map_or(0, frames)).max(1)
        };
        let backlog = |way: usize| match way {
            0 => self.lanes[0].backlog(now, sent(0)),
            // The bridge tells of its queue as a frame leaves, when that has just made room.
            _ => self.lanes[1].backlog(self.lanes[1].frames_by(heard[1]).1, sent(1)).min(255),
        };
        Some(match gauge {
            Gauge::UpBacklog => backlog(0),
            Gauge::DownBacklog => backlog(1),
            Gauge::UpData => data(0),
            Gauge::DownData => data(1),
            Gauge::UpUse => used(0),
            Gauge::DownUse => used(1),
            Gauge::Busier => (data(0) + backlog(0)).max(data(1) + backlog(1)),
            Gauge::PageDemand => {
                (sent(0) + backlog(0) + sent(1) + backlog(1)).saturating_sub(self.sent_before_page)
            }
            // No tree for traces reads the others.
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::MILLISECOND;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::offline::search::draft::Space;
    use crate::offline::search::moves::Mover;
    use crate::offline::search::traces::space::TraceSpace;
    use crate::offline::search::traces::tests::aims;
    use crate::trace::{Defence, Timing, synthetic};

    /// The plans of two drafts that are a few moves apart, far from where a search begins.
    fn plans(seed: u64) -> [Plan; 2] {
        let space = TraceSpace::new(&aims(""));
        let chance = ChaCha8Rng::seed_from_u64(seed);
        let mut mover = Mover { chance, gauges: space.gauges() };
        let mut draft = space.first_draft(8 * SECOND);
        [200, 10].map(|moves| {
            for _ in 0..moves {
                draft = mover.change(&draft, &space, |_| 0).unwrap_or(draft.clone());
            }
            space.plan(draft.tree()).unwrap()
        })
    }

    /// Up to three pages, far enough apart to stop, to resume and to open anew.
    fn cells(sites: &[(u64, Micros)]) -> Vec<Cell> {
        let mut cells = Vec::<Cell>::new();
        for &(site, gap) in sites {
            let start = cells.last().map_or(0, |last| last.time() + gap);
            let page = synthetic::load(site, 0, 0).cells;
            cells.extend(page.iter().map(|cell| Cell::new(start + cell.time(), cell.direction())));
        }
        cells
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 200,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_model_gives_what_the_shaper_does(
            seed: u64,
            sites in prop::collection::vec((0..100u64, 0..60 * SECOND), 1..=3),
            round_trip in (1..=20u64).prop_map(|it| it * 20 * MILLISECOND),
        ) {
            let ([other, plan], cells) = (plans(seed), cells(&sites));
            let arrivals = Arrivals::new(&cells).unwrap();
            let earlier = arrivals.replay(&other, round_trip, None);
            let fast = [None, Some(&earlier)].map(|it| arrivals.replay(&plan, round_trip, it));
            let timing = Timing::Live { round_trip };
            let real = Defence { plan: plan.into(), oracle: None, timing }.outcome(&cells);
            prop_assert_eq!(fast[0].signature, fast[1].signature);
            for fast in fast {
                prop_assert_eq!((fast.cost, fast.delay), (Cost::from(&real), real.delay));
            }
        }
    }
}
