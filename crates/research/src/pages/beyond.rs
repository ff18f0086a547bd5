//! All that lies beyond the bridge: a circuit, its exit, and a page's servers.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use atamaraw_proto::shaper::Micros;

use super::circuit::{Circuit, Pipe, cells_for};
use super::flow::{Batch, Flow, Message};
use super::page::Page;

/// The server's first flight of TLS, with a key share and a chain of certificates.
pub const SERVER_HELLO_BYTES: u64 = 4800;
const OCSP_BYTES: u64 = 1400;

#[derive(Clone, Debug)]
pub(super) struct Beyond<'a> {
    page: &'a Page,
    circuit: Circuit,
    outward: Pipe,
    /// By time of arrival, as is `returning`.
    to_exit: VecDeque<(Micros, Batch)>,
    /// By when each reaches the exit, with its cells.
    answers: BinaryHeap<Reverse<(Micros, Message, u64)>>,
    exit: Flow,
    inward: Pipe,
    returning: VecDeque<(Micros, Batch)>,
}

impl<'a> Beyond<'a> {
    pub fn new(page: &'a Page, circuit: Circuit) -> Self {
        let pipe = Pipe::new(circuit.round_trip / 2, circuit.rate as f64);
        let (to_exit, answers, returning) = Default::default();
        let (outward, exit) = (pipe.clone(), Flow::new());
        Self { page, circuit, outward, to_exit, answers, exit, inward: pipe, returning }
    }

    /// From the bridge to a server and back.
    pub fn round_trip(&self) -> Micros {
        self.circuit.round_trip + self.circuit.server_round_trip
    }

    /// A batch leaves the bridge.
    #[inline]
    pub fn enter(&mut self, batch: Batch, now: Micros) {
        self.to_exit.push_back((self.outward.cross(now, batch.cells), batch));
    }

    /// Runs the exit and the servers up to `now`.
    #[inline]
    pub fn run(&mut self, now: Micros) {
        while let Some(time) = self.next_at_exit().filter(|time| *time <= now) {
            self.run_exit(time);
        }
    }

    /// The next batch that has come back to the bridge by `now`.
    #[inline]
    pub fn take(&mut self, now: Micros) -> Option<Batch> {
        self.returning.pop_front_if(|(time, _)| *time <= now).map(|(_, batch)| batch)
    }

    #[inline]
    pub fn next_event(&self) -> Option<Micros> {
        earlier(self.returning.front().map(|(time, _)| *time), self.next_at_exit())
    }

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
                let time = now + self.circuit.server_round_trip + wait;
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
            Message::Connect(_) | Message::Responder(_) | Message::Settings => (0, 0),
            Message::Hello(_) => (0, SERVER_HELLO_BYTES),
            Message::Status(_) => (0, OCSP_BYTES),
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
pub(super) fn earlier(one: Option<Micros>, other: Option<Micros>) -> Option<Micros> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}
