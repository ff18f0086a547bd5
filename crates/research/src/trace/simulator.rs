//! Carries traffic through the shaper at both ends, on a virtual clock.

use std::collections::VecDeque;
use std::sync::Arc;

use atamaraw_proto::shaper::{
    Bridge, Cell, Client, Direction, Event, Header, Micros, Oracle, PAYLOAD, Plan, Shaper, Terms,
};

use super::format::Frame;
use super::throttle::Throttle;
use super::traffic::{Replay, Traffic};

/// Replays a trace that opens a new link's first segment at time 0.
pub struct Simulator<'a> {
    link: Link,
    oracle: Option<&'a dyn Oracle>,
    replay: Replay<'a>,
}

impl<'a> Simulator<'a> {
    /// On a link that keeps up.
    pub fn new(
        plan: Arc<Plan>,
        oracle: Option<&'a dyn Oracle>,
        cells: &'a [Cell],
        round_trip: Micros,
    ) -> Self {
        Self::throttled(plan, oracle, cells, round_trip, None)
    }

    /// On a link that may be slow.
    pub fn throttled(
        plan: Arc<Plan>,
        oracle: Option<&'a dyn Oracle>,
        cells: &'a [Cell],
        round_trip: Micros,
        throttle: Option<Throttle>,
    ) -> Self {
        Self { link: Link::new(plan, round_trip, throttle), oracle, replay: Replay::new(cells) }
    }

    /// Passes every frame to `observe` in time order, until the link sleeps for good. Returns the
    /// set whose rates the first segment took.
    pub fn run(mut self, mut observe: impl FnMut(Frame)) -> Option<usize> {
        let mut observe = |message: Message| message.frames().for_each(&mut observe);
        while self.link.step(&mut self.replay, self.oracle, &mut observe) {}
        self.link.first_switch
    }

    /// The demand that the client saw in the first segment, up to `horizon` at least.
    pub fn demand(mut self, horizon: Micros) -> Vec<Cell> {
        while self.link.now <= horizon
            && !self.link.client().is_asleep()
            && self.link.step(&mut self.replay, self.oracle, &mut |_| {})
        {}
        self.link.client().demand().cells()
    }
}

/// A client and a bridge, joined by a steady delay and perhaps a bottleneck.
#[derive(Clone)]
pub(super) struct Link {
    pub now: Micros,
    /// When the traffic's own clock starts.
    began: Micros,
    client: Side<Client>,
    bridge: Side<Bridge>,
    first_segment: u64,
    /// The set whose rates the traffic's first segment took.
    pub first_switch: Option<usize>,
}

/// A frame or a record as it leaves, on the traffic's clock.
#[derive(Clone, Copy)]
pub(super) struct Message {
    pub time: Micros,
    pub direction: Direction,
    pub header: Header,
}

#[derive(Clone)]
struct Side<S> {
    shaper: S,
    direction: Direction,
    /// The traffic's cells that have entered the queue.
    queued: u64,
    /// The bytes that earlier traffic has sent to this side.
    earlier_bytes: u64,
    /// The one-way delay of what this side sends.
    delay: Micros,
    throttle: Option<Throttle>,
    /// When all that this side has sent will have passed the bottleneck.
    passed_at: Micros,
    arriving: VecDeque<(Micros, Header)>,
    /// When this side next has anything to do.
    wake: Micros,
}

impl Link {
    /// Opens its first segment at time 0.
    pub fn new(plan: Arc<Plan>, round_trip: Micros, throttle: Option<Throttle>) -> Self {
        // On a link that keeps up, single frames leave at the same times in either version.
        let needs_newest = plan.records.is_some() || throttle.is_some();
        let terms = if needs_newest { Terms::newest(plan.records) } else { Terms::first(0) };
        let (client, bridge) = (Client::with_terms(plan, terms, 0), Bridge::with_terms(terms, 0));
        let outward = round_trip / 2;
        Self {
            now: 0,
            began: 0,
            client: Side::new(client, Direction::Up, outward, throttle),
            bridge: Side::new(bridge, Direction::Down, round_trip - outward, throttle),
            first_segment: 1,
            first_switch: None,
        }
    }

    pub fn client(&self) -> &Client {
        &self.client.shaper
    }

    /// When the next step is, if there is one.
    pub fn next_step(&self) -> Option<Micros> {
        Some(self.client.wake.min(self.bridge.wake)).filter(|time| *time != NEVER)
    }

    /// From `time`, which lies between the last step and the next, other traffic follows. The
    /// earlier must have left both queues.
    pub fn hand_over(&mut self, time: Micros, throttle: Option<Throttle>) {
        self.began = time;
        self.first_segment = self.client().segments_opened() + u64::from(self.client().is_asleep());
        self.first_switch = None;
        self.client.hand_over(time, self.bridge.shaper.end().stream.sent(), throttle);
        self.bridge.hand_over(time, self.client.shaper.end().stream.sent(), throttle);
    }

    /// Runs whichever side is next, the client on a tie. Returns false when neither has work.
    #[inline]
    pub fn step(
        &mut self,
        traffic: &mut impl Traffic,
        oracle: Option<&dyn Oracle>,
        observe: &mut impl FnMut(Message),
    ) -> bool {
        let Some(now) = self.next_step() else { return false };
        self.now = now;
        if self.client.wake > self.bridge.wake {
            self.bridge.run(&mut self.client, traffic, now, self.began, observe);
            return true;
        }
        self.client.run(&mut self.bridge, traffic, now, self.began, observe);
        let client = &mut self.client.shaper;
        if client.has_question()
            && let Some((question, oracle)) = client.take_question().zip(oracle)
        {
            client.answer(&question, oracle.set(&question.demand.cells(), question.safe_time));
        }
        if client.segments_opened() == self.first_segment {
            self.first_switch = client.switched_to();
        }
        true
    }
}

impl Message {
    /// The frames of the plan that it stands for.
    #[inline]
    pub fn frames(self) -> impl Iterator<Item = Frame> {
        let Self { time, direction, header } = self;
        let real_frames = usize::from(header.length).div_ceil(PAYLOAD);
        (0..header.framing.frames()).map(move |n| Frame { time, direction, real: n < real_frames })
    }
}

impl<S: Shaper> Side<S> {
    fn new(shaper: S, direction: Direction, delay: Micros, throttle: Option<Throttle>) -> Self {
        Self {
            shaper,
            direction,
            queued: 0,
            earlier_bytes: 0,
            delay,
            throttle,
            passed_at: 0,
            arriving: VecDeque::new(),
            wake: 0,
        }
    }

    fn hand_over(&mut self, time: Micros, earlier_bytes: u64, throttle: Option<Throttle>) {
        (self.queued, self.earlier_bytes, self.wake) = (0, earlier_bytes, time);
        self.throttle =
            throttle.map(|throttle| Throttle { from: time + throttle.from, ..throttle });
    }

    fn run<P, T: Traffic>(
        &mut self,
        peer: &mut Side<P>,
        traffic: &mut T,
        now: Micros,
        began: Micros,
        observe: &mut impl FnMut(Message),
    ) {
        while let Some((_, header)) = self.arriving.pop_front_if(|(time, _)| *time <= now) {
            self.shaper.receive(&header, now).expect("our own shaper keeps the protocol");
            self.shaper.end_mut().consume(header.length.into());
        }
        let received = self.shaper.end().stream.received().saturating_sub(self.earlier_bytes);
        let offered = traffic.offered(self.direction, now - began, received / T::CELL_BYTES as u64);
        loop {
            if offered > self.queued {
                let room = self.shaper.end().stream.room() / T::CELL_BYTES;
                let cells = room.min((offered - self.queued) as usize);
                if cells > 0 {
                    self.shaper.enqueue(cells * T::CELL_BYTES, now);
                    self.queued += cells as u64;
                }
            }
            let deadline = self.shaper.deadline().unwrap_or(NEVER);
            if deadline > now {
                let arrival = self.arriving.front().map_or(NEVER, |(time, _)| *time);
                // Behind a full queue, nothing can enter before something leaves.
                let offer = traffic.next_offer(self.direction).filter(|_| offered == self.queued);
                self.wake = deadline.min(arrival).min(offer.map_or(NEVER, |time| began + time));
                return;
            }
            match self.shaper.poll(now) {
                Some(Event::Frame(header)) => {
                    observe(Message { time: now - began, direction: self.direction, header });
                    let arrival = self.transmit(header.framing.wire_len(), now);
                    peer.arriving.push_back((arrival, header));
                    peer.wake = peer.wake.min(arrival);
                }
                Some(event) => unreachable!("a load neither closes nor falls silent: {event:?}"),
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
}

const NEVER: Micros = Micros::MAX;
