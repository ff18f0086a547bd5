//! A browser that walks a page's graph, with one HTTP/2 connection to each origin.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use atamaraw_proto::shaper::Micros;

use super::circuit::cells_for;
use super::flow::{Flow, Message};
use super::page::Page;

/// With a post-quantum key share.
const CLIENT_HELLO_BYTES: u64 = 1900;

#[derive(Clone, Debug)]
pub struct Browser<'a> {
    page: &'a Page,
    /// Requests that are known, by when the browser makes them.
    due: BinaryHeap<Reverse<(Micros, u32)>>,
    connections: Vec<Connection>,
    unanswered: usize,
}

#[derive(Clone, Debug)]
enum Connection {
    Closed,
    /// With the requests that wait for it.
    Opening(Vec<u32>),
    Open,
}

impl<'a> Browser<'a> {
    pub fn new(page: &'a Page) -> Self {
        let roots = (0..).zip(page.requests()).filter(|(_, request)| request.parent.is_none());
        Self {
            page,
            due: roots.map(|(index, request)| Reverse((request.delay, index))).collect(),
            connections: vec![Connection::Closed; page.origins()],
            unanswered: page.requests().len(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.unanswered == 0
    }

    pub fn next_due(&self) -> Option<Micros> {
        self.due.peek().map(|Reverse((time, _))| *time)
    }

    /// Makes the requests that are due.
    #[inline]
    pub fn ask(&mut self, now: Micros, tor: &mut Flow) {
        while let Some(&Reverse((_, index))) = self.due.peek().filter(|due| due.0.0 <= now) {
            self.due.pop();
            let origin = self.page.requests()[index as usize].origin;
            match &mut self.connections[origin as usize] {
                Connection::Open => self.send(index, tor),
                Connection::Opening(waiting) => waiting.push(index),
                closed => {
                    *closed = Connection::Opening(vec![index]);
                    tor.push(Message::Connect(origin), 1);
                }
            }
        }
    }

    /// Takes the whole answer to a message.
    pub fn receive(&mut self, message: Message, now: Micros, tor: &mut Flow) {
        match message {
            // Firefox waits for the SOCKS reply, so opening takes two round trips.
            Message::Connect(origin) => {
                tor.push(Message::Hello(origin), cells_for(CLIENT_HELLO_BYTES));
            }
            Message::Hello(origin) => {
                tor.push(Message::Settings, 1);
                let connection = &mut self.connections[origin as usize];
                if let Connection::Opening(waiting) =
                    std::mem::replace(connection, Connection::Open)
                {
                    waiting.into_iter().for_each(|index| self.send(index, tor));
                }
            }
            Message::Settings => {}
            Message::Request(index) => {
                self.unanswered -= 1;
                for &child in self.page.children(index) {
                    let delay = self.page.requests()[child as usize].delay;
                    self.due.push(Reverse((now + delay, child)));
                }
            }
        }
    }

    fn send(&self, index: u32, tor: &mut Flow) {
        tor.push(Message::Request(index), cells_for(self.page.requests()[index as usize].sent));
    }
}
