//! Replays a trace through the shaper at both ends, on a virtual clock.
//!
//! A replayed request that is delayed does not delay its reply, so this flatters slow rates.

use std::collections::VecDeque;
use std::sync::Arc;

use atamaraw_proto::shaper::{
    Bridge, Cell, Client, Direction, Event, Header, Micros, Oracle, PAYLOAD, Plan, Shaper, Terms,
};

use super::format::Frame;
use super::throttle::Throttle;

/// A client and a bridge joined by a steady delay. Each cell fills one frame.
pub struct Simulator<'a> {
    oracle: Option<&'a dyn Oracle>,
    now: Micros,
    client: Side<'a, Client>,
    bridge: Side<'a, Bridge>,
    first_switch: Option<usize>,
}

struct Side<'a, S> {
    shaper: S,
    direction: Direction,
    /// The trace from this direction's next unqueued cell on.
    cells: &'a [Cell],
    /// The one-way delay of what this side sends.
    delay: Micros,
    throttle: Option<Throttle>,
    /// When all that this side has sent will have passed the bottleneck.
    passed_at: Micros,
    arriving: VecDeque<(Micros, Header)>,
    /// When this side next has anything to do.
    wake: Micros,
}

impl<'a> Simulator<'a> {
    /// The trace opens a segment at time 0.
    pub fn new(
        plan: Arc<Plan>,
        oracle: Option<&'a dyn Oracle>,
        cells: &'a [Cell],
        round_trip: Micros,
    ) -> Self {
        Self::throttled(plan, oracle, cells, round_trip, None)
    }

    /// The same on a link that may be slow.
    pub fn throttled(
        plan: Arc<Plan>,
        oracle: Option<&'a dyn Oracle>,
        cells: &'a [Cell],
        round_trip: Micros,
        throttle: Option<Throttle>,
    ) -> Self {
        // On a link that keeps up, single frames leave at the same times in either version.
        let needs_newest = plan.records.is_some() || throttle.is_some();
        let terms = if needs_newest { Terms::newest(plan.records) } else { Terms::first(0) };
        let (client, bridge) = (Client::with_terms(plan, terms, 0), Bridge::with_terms(terms, 0));
        let outward = round_trip / 2;
        Self {
            oracle,
            now: 0,
            client: Side::new(client, Direction::Up, cells, outward, throttle),
            bridge: Side::new(bridge, Direction::Down, cells, round_trip - outward, throttle),
            first_switch: None,
        }
    }

    /// Passes every frame to `observe` in time order, until the link sleeps for good. Returns the
    /// set whose rates the first segment took.
    pub fn run(mut self, mut observe: impl FnMut(Frame)) -> Option<usize> {
        while self.step(&mut observe) {}
        self.first_switch
    }

    /// The demand that the client saw in the first segment, up to `horizon` at least.
    pub fn demand(mut self, horizon: Micros) -> Vec<Cell> {
        while self.now <= horizon && !self.client.shaper.is_asleep() && self.step(&mut |_| {}) {}
        self.client.shaper.demand().cells()
    }

    /// Runs whichever side is next, the client on a tie. Returns false when neither has work.
    fn step(&mut self, observe: &mut impl FnMut(Frame)) -> bool {
        self.now = self.client.wake.min(self.bridge.wake);
        if self.now == NEVER {
            return false;
        }
        if self.client.wake > self.bridge.wake {
            self.bridge.run(&mut self.client, self.now, observe);
            return true;
        }
        self.client.run(&mut self.bridge, self.now, observe);
        let client = &mut self.client.shaper;
        if client.has_question()
            && let Some((question, oracle)) = client.take_question().zip(self.oracle)
        {
            client.answer(&question, oracle.set(&question.demand.cells(), question.safe_time));
        }
        if client.segments_opened() == 1 {
            self.first_switch = client.switched_to();
        }
        true
    }
}

impl<'a, S: Shaper> Side<'a, S> {
    fn new(
        shaper: S,
        direction: Direction,
        cells: &'a [Cell],
        delay: Micros,
        throttle: Option<Throttle>,
    ) -> Self {
        let mut side = Self {
            shaper,
            direction,
            cells,
            delay,
            throttle,
            passed_at: 0,
            arriving: VecDeque::new(),
            wake: 0,
        };
        side.skip_other_direction();
        side
    }

    fn run<P>(&mut self, peer: &mut Side<P>, now: Micros, observe: &mut impl FnMut(Frame)) {
        while let Some((_, header)) = self.arriving.pop_front_if(|(time, _)| *time <= now) {
            self.shaper.receive(&header, now).expect("our own shaper keeps the protocol");
            self.shaper.end_mut().consume(header.length.into());
        }
        loop {
            while self.next_cell() <= now {
                self.shaper.enqueue(PAYLOAD, now);
                self.cells = &self.cells[1..];
                self.skip_other_direction();
            }
            let deadline = self.shaper.deadline().unwrap_or(NEVER);
            if deadline > now {
                let arrival = self.arriving.front().map_or(NEVER, |(time, _)| *time);
                self.wake = deadline.min(arrival).min(self.next_cell());
                return;
            }
            match self.shaper.poll(now) {
                Some(Event::Frame(header)) => {
                    let real_frames = usize::from(header.length).div_ceil(PAYLOAD);
                    for frame in 0..header.framing.frames() {
                        let (direction, real) = (self.direction, frame < real_frames);
                        observe(Frame { time: now, direction, real });
                    }
                    let arrival = self.transmit(header.framing.wire_len(), now);
                    peer.arriving.push_back((arrival, header));
                    peer.wake = peer.wake.min(arrival);
                }
                Some(event) => unreachable!("a replay neither closes nor falls silent: {event:?}"),
                None => {}
            }
        }
    }

    /// Returns when the bytes reach the peer.
    fn transmit(&mut self, bytes: usize, now: Micros) -> Micros {
        let start = self.passed_at.max(now);
        self.passed_at =
            self.throttle.map_or(start, |link| link.passed_at(self.direction, start, bytes));
        self.passed_at + self.delay
    }

    /// When the next cell can enter the queue, if nothing leaves it meanwhile.
    fn next_cell(&self) -> Micros {
        let cell = self.cells.first().filter(|_| self.shaper.end().stream.room() >= PAYLOAD);
        cell.map_or(NEVER, |cell| cell.time())
    }

    fn skip_other_direction(&mut self) {
        let own = self.cells.iter().position(|cell| cell.direction() == self.direction);
        self.cells = &self.cells[own.unwrap_or(self.cells.len())..];
    }
}

const NEVER: Micros = Micros::MAX;
