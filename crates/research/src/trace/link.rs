//! The shaper at both ends of a simulated link, on a virtual clock.

use std::collections::VecDeque;
use std::sync::Arc;

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{
    Bridge, Client, Direction, Event, Header, Micros, Oracle, PAYLOAD, Shaper, Terms,
};

use super::course::Path;
use super::format::Frame;
use super::throttle::Throttle;
use super::traffic::Traffic;

/// A client and a bridge, joined by a steady delay and perhaps a bottleneck.
#[derive(Clone)]
pub(super) struct Link {
    pub now: Micros,
    /// When the traffic's own clock starts.
    began: Micros,
    client: Side<Client>,
    bridge: Side<Bridge>,
    /// The number of the first page that has served the traffic.
    first_page: Option<u64>,
    /// The set whose rates that page took.
    pub first_switch: Option<usize>,
    /// Kept only if a caller puts one here.
    pub path: Option<Path>,
}

/// A record as it leaves, on the traffic's clock.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub time: Micros,
    pub direction: Direction,
    pub header: Header,
    /// Whether its sender was in a resting state.
    pub is_resting: bool,
}

/// The part of a load to which a record belongs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stretch {
    /// Up to the last return to rest.
    Visible,
    /// From then until the last data has left. An observer sees only rest there.
    Trailing,
}

#[derive(Clone)]
struct Side<S> {
    shaper: S,
    direction: Direction,
    /// The traffic's cells that have entered the queue.
    queued: u64,
    /// Whether the traffic had no more to offer here, when this side last ran.
    has_taken_all: bool,
    /// The bytes that earlier traffic has sent to this side.
    earlier_bytes: u64,
    /// The one-way delay of what this side sends.
    delay: Micros,
    throttle: Option<Throttle>,
    /// When all that this side has sent will have passed the bottleneck.
    passed_at: Micros,
    latest_sent: Header,
    /// The records on their way here, with their times of arrival.
    arriving: VecDeque<(Micros, Header)>,
    /// Whether the latest record to arrive asked for an opening.
    is_asked_to_open: bool,
    /// When this side next has anything to do.
    wake: Micros,
}

impl Link {
    /// A new link, which opens the plan at time 0.
    pub fn new(plan: Arc<Plan>, round_trip: Micros, throttle: Option<Throttle>) -> Self {
        let terms = Terms::new(plan.records);
        let (client, bridge) = (Client::new(plan, terms, 0), Bridge::new(terms, 0));
        let outward = round_trip / 2;
        Self {
            now: 0,
            began: 0,
            client: Side::new(client, Direction::Up, outward, throttle),
            bridge: Side::new(bridge, Direction::Down, round_trip - outward, throttle),
            first_page: None,
            first_switch: None,
            path: None,
        }
    }

    pub fn client(&self) -> &Client {
        &self.client.shaper
    }

    /// The openings that the bridge has announced, as a header counts them.
    pub fn announced_openings(&self) -> u8 {
        self.bridge.latest_sent.openings
    }

    /// Whether the announcement of an opening is on its way to the client.
    pub fn is_opening(&self) -> bool {
        self.announced_openings() != (self.client().openings() - 1) as u8
    }

    /// Whether both ends rest.
    #[inline]
    pub fn is_resting(&self) -> bool {
        self.bridge.shaper.is_resting() && self.client().is_resting()
    }

    /// Whether all the traffic has arrived, and the link rests with no opening to come.
    #[inline]
    pub fn has_settled(&self) -> bool {
        self.is_resting() && self.client.has_settled() && self.bridge.has_settled()
    }

    /// When the next step is.
    pub fn next_step(&self) -> Micros {
        self.client.wake.min(self.bridge.wake)
    }

    /// The same on the traffic's clock.
    pub fn next_step_of_traffic(&self) -> Micros {
        self.next_step() - self.began
    }

    /// From `time`, which lies between the last step and the next, other traffic follows. The
    /// earlier must have left both queues.
    pub fn hand_over(&mut self, time: Micros, throttle: Option<Throttle>) {
        (self.began, self.first_page, self.first_switch) = (time, None, None);
        self.client.hand_over(time, self.bridge.shaper.end().stream.sent(), throttle);
        self.bridge.hand_over(time, self.client.shaper.end().stream.sent(), throttle);
    }

    /// Carries the traffic to its end, and passes `observe` the load's records in time order.
    pub fn carry(
        &mut self,
        traffic: &mut impl Traffic,
        oracle: Option<&dyn Oracle>,
        mut observe: impl FnMut(Record, Stretch),
    ) {
        // Whether a resting record belongs to the load depends on what follows it.
        let mut resting = Vec::new();
        let mut sort = |record: Record| {
            if record.is_resting {
                return resting.push(record);
            }
            if !resting.is_empty() {
                resting.drain(..).for_each(|record| observe(record, Stretch::Visible));
            }
            observe(record, Stretch::Visible);
        };
        while !self.has_settled() {
            self.step(traffic, oracle, &mut sort);
        }
        let last_data = resting.iter().rposition(|record| record.header.length > 0);
        resting.truncate(last_data.map_or(0, |last| last + 1));
        resting.into_iter().for_each(|record| observe(record, Stretch::Trailing));
    }

    /// Runs whichever side is next, the client on a tie.
    #[inline]
    pub fn step(
        &mut self,
        traffic: &mut impl Traffic,
        oracle: Option<&dyn Oracle>,
        observe: &mut impl FnMut(Record),
    ) {
        self.now = self.next_step();
        if self.client.wake > self.bridge.wake {
            return self.bridge.run(
                &mut self.client,
                traffic,
                self.now,
                self.began,
                observe,
                |_| {},
            );
        }
        let note = |client: &Client| self.path.iter_mut().for_each(|path| path.note(client));
        self.client.run(&mut self.bridge, traffic, self.now, self.began, observe, note);
        let client = &mut self.client.shaper;
        if client.has_question()
            && let Some((question, oracle)) = client.take_question().zip(oracle)
        {
            let answer = question.put_to(oracle);
            client.answer(&question, answer);
            self.path.iter_mut().for_each(|path| path.note_answer(answer));
        }
        if self.first_page.is_none() && !client.is_resting() {
            self.first_page = Some(client.pages());
        }
        if self.first_page == Some(client.pages()) {
            self.first_switch = client.switched_to();
        }
    }
}

impl Record {
    /// The frames that it holds.
    #[inline]
    pub fn frames(self) -> impl Iterator<Item = Frame> {
        let Self { time, direction, header, .. } = self;
        let real_frames = self.real_frames();
        (0..header.frames.into()).map(move |n| Frame { time, direction, real: n < real_frames })
    }

    /// How many of those hold data.
    #[inline]
    pub fn real_frames(self) -> usize {
        usize::from(self.header.length).div_ceil(PAYLOAD)
    }
}

impl<S: Shaper> Side<S> {
    fn new(shaper: S, direction: Direction, delay: Micros, throttle: Option<Throttle>) -> Self {
        Self {
            shaper,
            direction,
            queued: 0,
            has_taken_all: false,
            earlier_bytes: 0,
            delay,
            throttle,
            passed_at: 0,
            latest_sent: Header::default(),
            arriving: VecDeque::new(),
            is_asked_to_open: false,
            wake: 0,
        }
    }

    fn hand_over(&mut self, time: Micros, earlier_bytes: u64, throttle: Option<Throttle>) {
        (self.queued, self.has_taken_all) = (0, false);
        (self.earlier_bytes, self.wake) = (earlier_bytes, time);
        self.throttle =
            throttle.map(|throttle| Throttle { from: time + throttle.from, ..throttle });
    }

    fn has_settled(&self) -> bool {
        let is_empty = |(_, header): &(_, Header)| header.length == 0 && !header.asks_to_open;
        self.has_taken_all
            && self.shaper.end().stream.backlog() == 0
            && !self.is_asked_to_open
            && self.arriving.iter().all(is_empty)
    }

    /// `note` sees the shaper after each call that may have decided a state.
    fn run<P, T: Traffic>(
        &mut self,
        peer: &mut Side<P>,
        traffic: &mut T,
        now: Micros,
        began: Micros,
        observe: &mut impl FnMut(Record),
        mut note: impl FnMut(&S),
    ) {
        while let Some((_, header)) = self.arriving.pop_front_if(|(time, _)| *time <= now) {
            self.shaper.receive(&header, now).expect("our own shaper keeps the protocol");
            self.shaper.end_mut().stream.consume(header.length.into());
            self.is_asked_to_open = header.asks_to_open;
            note(&self.shaper);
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
            let deadline = self.shaper.deadline();
            if deadline > now {
                let arrival = self.arriving.front().map_or(NEVER, |(time, _)| *time);
                // Behind a full queue, nothing can enter before something leaves.
                let offer = traffic.next_offer(self.direction).filter(|_| offered == self.queued);
                self.has_taken_all = offered == self.queued && offer.is_none();
                self.wake = deadline.min(arrival).min(offer.map_or(NEVER, |time| began + time));
                return;
            }
            match self.shaper.poll(now) {
                Some(Event::Record(header)) => {
                    let (direction, is_resting) = (self.direction, self.shaper.is_resting());
                    observe(Record { time: now - began, direction, header, is_resting });
                    let arrival = self.transmit(header, now);
                    peer.arriving.push_back((arrival, header));
                    peer.wake = peer.wake.min(arrival);
                }
                Some(event) => unreachable!("a load neither closes nor falls silent: {event:?}"),
                None => note(&self.shaper),
            }
        }
    }

    /// Returns when the record reaches the peer.
    fn transmit(&mut self, header: Header, now: Micros) -> Micros {
        let (start, bytes) = (self.passed_at.max(now), header.wire_len());
        self.latest_sent = header;
        self.passed_at =
            self.throttle.map_or(start, |link| link.passed_at(self.direction, start, bytes));
        self.passed_at + self.delay
    }
}

const NEVER: Micros = Micros::MAX;
