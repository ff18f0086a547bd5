//! One load of a page: the browser and its tor on one side of the link, and the circuit and the
//! servers on the other. Its driver supplies the link, with or without a shaper.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use atamaraw_proto::shaper::Micros;

use super::browser::Browser;
use super::circuit::{Circuit, Pipe, cells_for};
use super::flow::{Batch, Flow, Message};
use super::page::Page;

/// The server's first flight of TLS, with a key share and a chain of certificates.
pub const SERVER_HELLO_BYTES: u64 = 4800;

/// A load in progress. It begins at time 0, and counts in cells.
#[derive(Clone, Debug)]
pub struct PageLoad<'a> {
    browser: Browser<'a>,
    client: Flow,
    /// What the client has offered and the bridge has not yet received.
    to_bridge: VecDeque<Batch>,
    beyond: Beyond<'a>,
    /// What the bridge has offered and the client has not yet received.
    to_client: VecDeque<Batch>,
    offered_down: u64,
    finished_at: Option<Micros>,
}

/// All that lies beyond the bridge.
#[derive(Clone, Debug)]
struct Beyond<'a> {
    page: &'a Page,
    server_round_trip: Micros,
    outward: Pipe,
    /// By time of arrival, as is `returning`.
    to_exit: VecDeque<(Micros, Batch)>,
    /// By when each reaches the exit, with its cells.
    answers: BinaryHeap<Reverse<(Micros, Message, u64)>>,
    exit: Flow,
    inward: Pipe,
    returning: VecDeque<(Micros, Batch)>,
}

impl<'a> PageLoad<'a> {
    /// A load on a fresh circuit, with an empty cache.
    pub fn new(page: &'a Page, circuit: Circuit) -> Self {
        let pipe = Pipe::new(circuit.round_trip / 2, circuit.rate as f64);
        Self {
            browser: Browser::new(page),
            client: Flow::new(),
            to_bridge: VecDeque::new(),
            beyond: Beyond {
                page,
                server_round_trip: circuit.server_round_trip,
                outward: pipe.clone(),
                to_exit: VecDeque::new(),
                answers: BinaryHeap::new(),
                exit: Flow::new(),
                inward: pipe,
                returning: VecDeque::new(),
            },
            to_client: VecDeque::new(),
            offered_down: 0,
            finished_at: None,
        }
    }

    /// Takes how many cells the link has delivered to each end so far, and returns how many have
    /// been offered to it so far, up and down. `now` never falls. Steps may be of any length:
    /// only what crosses the link waits for one.
    #[inline]
    pub fn step(&mut self, now: Micros, to_client: u64, to_bridge: u64) -> [u64; 2] {
        while let Some(batch) = self.to_client.pop_front_if(|batch| batch.total <= to_client) {
            self.to_bridge.extend(self.client.receive(&batch, now));
            if let Some(message) = batch.completes {
                self.browser.receive(message, now, &mut self.client);
                if self.browser.is_done() {
                    self.finished_at.get_or_insert(now);
                }
            }
        }
        self.browser.ask(now, &mut self.client);
        while let Some(batch) = self.client.next_batch(now) {
            self.to_bridge.push_back(batch);
        }

        let beyond = &mut self.beyond;
        while let Some(batch) = self.to_bridge.pop_front_if(|batch| batch.total <= to_bridge) {
            beyond.to_exit.push_back((beyond.outward.cross(now, batch.cells), batch));
        }
        while let Some(time) = beyond.next_at_exit().filter(|time| *time <= now) {
            beyond.run_exit(time);
        }
        while let Some((_, batch)) = beyond.returning.pop_front_if(|(time, _)| *time <= now) {
            self.offered_down = batch.total;
            self.to_client.push_back(batch);
        }
        [self.client.total(), self.offered_down]
    }

    /// When a step next has work, unless the link delivers something first.
    #[inline]
    pub fn next_event(&self) -> Option<Micros> {
        let at_bridge = self.beyond.returning.front().map(|(time, _)| *time);
        earlier(earlier(self.browser.next_due(), at_bridge), self.beyond.next_at_exit())
    }

    /// When the browser had the last answer.
    pub fn finished_at(&self) -> Option<Micros> {
        self.finished_at
    }
}

impl Beyond<'_> {
    #[inline]
    fn next_at_exit(&self) -> Option<Micros> {
        let answer = self.answers.peek().map(|Reverse((time, ..))| *time);
        earlier(self.to_exit.front().map(|(time, _)| *time), answer)
    }

    fn run_exit(&mut self, now: Micros) {
        while let Some((_, batch)) = self.to_exit.pop_front_if(|(time, _)| *time <= now) {
            if let Some(sendme) = self.exit.receive(&batch, now) {
                self.send(sendme, now);
            }
            if let Some(message) = batch.completes {
                let (wait, bytes) = self.answer(message);
                let time = now + self.server_round_trip + wait;
                self.answers.push(Reverse((time, message, cells_for(bytes))));
            }
        }
        while let Some(&Reverse((_, message, cells))) =
            self.answers.peek().filter(|answer| answer.0.0 <= now)
        {
            self.answers.pop();
            self.exit.push(message, cells);
        }
        while let Some(batch) = self.exit.next_batch(now) {
            self.send(batch, now);
        }
    }

    /// How long an answer takes beyond a round trip to the server, and its bytes.
    fn answer(&self, message: Message) -> (Micros, u64) {
        match message {
            Message::Connect(_) | Message::Settings => (0, 0),
            Message::Hello(_) => (0, SERVER_HELLO_BYTES),
            Message::Request(index) => {
                let request = &self.page.requests()[index as usize];
                (request.think, request.received)
            }
        }
    }

    fn send(&mut self, batch: Batch, now: Micros) {
        self.returning.push_back((self.inward.cross(now, batch.cells), batch));
    }
}

#[inline]
fn earlier(one: Option<Micros>, other: Option<Micros>) -> Option<Micros> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}
