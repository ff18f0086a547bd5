//! A fast model of Tamaraw under live timing. It follows the plan's own graph, but works out from the
//! round trip what each end knows when, and so exchanges no records.
//!
//! It gives exactly the shaper's outcome as long as neither end is held, which needs a round trip
//! within the lead, and L frames that last longer than a round trip. Otherwise the shaper sends a few
//! frames late after an opening, and the model sends them on time.

use atamaraw_proto::plan::{Gauge, INFERENCE_ALLOWANCE, Opening, Plan, Position, State};
use atamaraw_proto::shaper::{Cell, Direction, HICCUP, Micros};

use super::clocks::Clocks;
use super::lane::{Arrivals, Lane, Run, Runs};
use crate::trace::Outcome;

/// A load that is ready for the model.
pub(super) struct Load {
    up: Arrivals,
    down: Arrivals,
    time_sum: u128,
}

impl Load {
    /// Gives `None` for a load that is too long for the model.
    pub(super) fn new(cells: &[Cell]) -> Option<Self> {
        Some(Self {
            up: Arrivals::new(cells, Direction::Up)?,
            down: Arrivals::new(cells, Direction::Down)?,
            time_sum: cells.iter().map(|cell| u128::from(cell.time())).sum(),
        })
    }

    /// The outcome if the model always names `set`. Tamaraw's builder must have written the plan,
    /// with records of one frame.
    pub(super) fn outcome(&self, plan: &Plan, round_trip: Micros, set: usize) -> Outcome {
        let mut link = Link::new(self, plan, round_trip);
        let (mut state, mut start) = (&plan.states[0], Position::opening(0));
        let (mut is_first_page, mut switched_to, mut stop) = (true, None, 0);
        loop {
            let end = start.after(state);
            let mut next = state.next;
            if let Some(opening) = &state.opening {
                match link.rest(opening, stop, start.time, end.time) {
                    Rest::Opened(time) => {
                        is_first_page &= opening.resumes;
                        (state, start) = (&plan.states[opening.to], Position::opening(time));
                        link.open(time, state);
                        continue;
                    }
                    Rest::Settled => return Outcome { switched_to, ..link.finish(stop, self) },
                    Rest::Ended => {}
                }
            } else {
                stop = end.time;
                link.run_until_decision(state, end.time);
                let read = |gauge, window| match gauge {
                    Gauge::Set => Some(set as u64),
                    _ => Some(link.read(gauge, window)),
                };
                let mut edges = state.edges.iter();
                if let Some(edge) = edges.find(|it| it.when.iter().all(|test| test.holds(read))) {
                    next = edge.to;
                    switched_to = edge.set().filter(|_| is_first_page).or(switched_to);
                }
            }
            (state, start) = (&plan.states[next], end);
            link.up.change(start.time, state.rates.up);
            link.down.change(start.time, state.rates.down);
        }
    }
}

/// Both ends of a link that keeps up.
struct Link<'a> {
    plan: &'a Plan,
    up: Lane<'a>,
    down: Lane<'a>,
    clocks: Clocks,
    /// The time of the client's latest decision, or of its hearing of an opening.
    now: Micros,
    /// What waited in the client's queue at that decision.
    up_backlog: u64,
}

/// How a resting state is left.
enum Rest {
    /// The bridge opens the plan at this time on the plan's clock.
    Opened(Micros),
    /// The load is over.
    Settled,
    /// The next resting state follows.
    Ended,
}

impl<'a> Link<'a> {
    fn new(load: &'a Load, plan: &'a Plan, round_trip: Micros) -> Self {
        let (clocks, rates) = (Clocks::new(round_trip), plan.states[0].rates);
        let down = Lane::new(&load.down, clocks.bridge, rates.down);
        let mut up = Lane::new(&load.up, clocks.client, rates.up);
        // Until it hears from the bridge the client is held, and sends only a frame now and then.
        let now = clocks.bridge + clocks.back;
        up.send(Run { first: 0, gap: HICCUP, count: now.div_ceil(HICCUP).max(1) });
        Self { plan, up, down, clocks, now, up_backlog: 0 }
    }

    /// Sends what the client knows of when it decides on a state that ends at `end`.
    fn run_until_decision(&mut self, state: &State, end: Micros) {
        let inference = state.safe_time.map_or(0, |_| INFERENCE_ALLOWANCE);
        let due =
            (end.saturating_sub(self.plan.lead) + inference).saturating_sub(self.clocks.allowance);
        self.now = self.now.max(self.up.origin + due);
        self.up.serve_before(self.now);
        self.up_backlog = self.up.backlog_at(self.now);
        self.down.serve_before(self.now - self.clocks.back + 1);
    }

    /// A gauge as the client reads it at that decision.
    fn read(&self, gauge: Gauge, window: Micros) -> u64 {
        let queue = u64::from(self.plan.records.queue);
        let (up_backlog, down_backlog) =
            (self.up_backlog.min(queue), self.down.left_behind.min(queue - 1));
        // What passes before the client's clock has started is all counted at its start.
        let (from, origin) = ((self.now + 1).saturating_sub(window), self.up.origin);
        let up = |runs: &Runs| {
            runs.since(if from + self.clocks.allowance > origin { from.max(origin) } else { 0 })
        };
        let down =
            |runs: &Runs| runs.since(if from > origin { from - self.clocks.back } else { 0 });
        match gauge {
            Gauge::UpBacklog => up_backlog,
            Gauge::DownBacklog => down_backlog,
            Gauge::UpData => up(&self.up.data),
            Gauge::DownData => down(&self.down.data),
            Gauge::UpUse => 100 * up(&self.up.data) / up(&self.up.frames).max(1),
            Gauge::DownUse => 100 * down(&self.down.data) / down(&self.down.frames).max(1),
            Gauge::Busier => {
                (up(&self.up.data) + up_backlog).max(down(&self.down.data) + down_backlog)
            }
            _ => unreachable!("Tamaraw has no use for {gauge:?}"),
        }
    }

    /// Runs a resting state from `start` to `end`, in a rest that began at `stop`.
    fn rest(&mut self, opening: &Opening, stop: Micros, start: Micros, end: Micros) -> Rest {
        for tick in (start + opening.tick..=end).step_by(opening.tick as usize) {
            let now = self.down.origin + tick;
            self.up.serve_before(now - self.clocks.outward + 1);
            self.down.serve_before(now);
            // The client's latest resting frame asks for an opening, by the backlog that it found.
            let read = |_, _| Some(self.up.left_behind + 1);
            let is_asked = self.up.frames.last() > Some(self.up.origin + stop)
                && opening.up.iter().any(|test| test.holds(read));
            if is_asked || self.down.backlog_at(now) >= opening.down_backlog.into() {
                return Rest::Opened(tick);
            }
            if self.up.is_done() && self.down.is_done() {
                return Rest::Settled;
            }
        }
        Rest::Ended
    }

    /// The client goes on resting until it hears that the bridge has opened `state` at `time`.
    fn open(&mut self, time: Micros, state: &State) {
        self.now = self.down.origin + time + self.clocks.back;
        self.up.serve_before(self.now);
        self.up.open(time, state.rates.up);
        self.down.open(time, state.rates.down);
    }

    /// Sums up a load whose last return to rest was at `stop`.
    fn finish(self, stop: Micros, load: &Load) -> Outcome {
        let mut lanes = [(self.up, Direction::Up), (self.down, Direction::Down)];
        // Frames are ordered by time, and the client's goes first on a tie.
        let (mut visible, mut data) = ((0, Direction::Up), (0, Direction::Up));
        for (lane, direction) in &mut lanes {
            let end = lane.origin + stop + 1;
            lane.serve_before(end);
            visible = visible.max((lane.frames.last_before(end).unwrap_or(0), *direction));
            data = data.max(lane.data.last().map_or(data, |time| (time, *direction)));
        }
        let last = visible.max(data);
        let mut outcome = Outcome { last_real: data.0, last_frame: last.0, ..Outcome::default() };
        for (lane, direction) in &mut lanes {
            let after = |(time, other)| time + Micros::from(*direction <= other);
            lane.serve_before(after(last));
            for run in lane.frames.iter() {
                let shown = run.before(after(visible));
                outcome.signature.push_run(run.first, run.gap, shown, *direction);
                outcome.trailing_frames += run.before(after(last)) - shown;
            }
            outcome.delay += lane.data.iter().map(Run::time_sum).sum::<u128>();
        }
        Outcome { delay: outcome.delay - load.time_sum, ..outcome }
    }
}
