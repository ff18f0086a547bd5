//! A browser on one site. It walks a page's graph, with one HTTP/2 connection to each origin.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use atamaraw_proto::shaper::{Micros, SECOND};

use super::circuit::cells_for;
use super::flow::{Flow, Message};
use super::page::Page;

/// With a post-quantum key share.
const CLIENT_HELLO_BYTES: u64 = 1900;
/// Firefox pings an idle connection after 58 s and again, and closes it after 170 s. Each is given
/// with its cells up and down.
const ECHO: [(Micros, [u16; 2]); 3] =
    [(58 * SECOND, [1, 1]), (116 * SECOND, [1, 1]), (CLOSE, [2, 1])];
const CLOSE: Micros = 170 * SECOND;

#[derive(Clone, Debug)]
pub struct Browser<'a> {
    page: &'a Page,
    /// Seeds what the cache holds, if it holds anything.
    cache: Option<u64>,
    /// Whether the first origin's certificate is still to be checked by OCSP.
    needs_status: bool,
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
    /// With the time of its latest use.
    Open(Micros),
}

impl<'a> Browser<'a> {
    /// Begins a new site's page.
    pub fn new(page: &'a Page, needs_status: bool, now: Micros) -> Self {
        let connections = vec![Connection::Closed; page.origins()];
        let due = BinaryHeap::new();
        let mut browser = Self { page, cache: None, needs_status, due, connections, unanswered: 0 };
        browser.load(None, now);
        browser
    }

    /// Begins the page again, on the connections that are still open.
    pub fn load(&mut self, cache: Option<u64>, now: Micros) {
        let roots = (0..).zip(self.page.requests()).filter(|(_, request)| request.parent.is_none());
        self.due.extend(roots.map(|(index, request)| Reverse((now + request.delay, index))));
        (self.cache, self.unanswered) = (cache, self.page.requests().len());
        for connection in &mut self.connections {
            if matches!(connection, Connection::Open(used) if *used + CLOSE <= now) {
                *connection = Connection::Closed;
            }
        }
    }

    pub fn is_done(&self) -> bool {
        self.unanswered == 0
    }

    pub fn next_due(&self) -> Option<Micros> {
        self.due.peek().map(|Reverse((time, _))| *time)
    }

    /// When the idle connections are pinged and closed, with the cells of each. Firefox looks at all
    /// of them together, once a second.
    pub fn echo(&self) -> impl Iterator<Item = (Micros, [u16; 2])> {
        let used = self.connections.iter().filter_map(|connection| match connection {
            Connection::Open(used) => Some(*used),
            _ => None,
        });
        used.flat_map(|used| {
            ECHO.map(|(after, cells)| ((used + after).next_multiple_of(SECOND), cells))
        })
    }

    /// Makes the requests that are due.
    #[inline]
    pub fn ask(&mut self, now: Micros, tor: &mut Flow) {
        while let Some(&Reverse((time, index))) = self.due.peek().filter(|due| due.0.0 <= now) {
            self.due.pop();
            if self.cache.is_some_and(|seed| self.page.is_cached(index, seed)) {
                self.answer(index, time);
                continue;
            }
            let origin = self.page.requests()[index as usize].origin;
            match &mut self.connections[origin as usize] {
                Connection::Open(_) => self.send(index, tor),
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
            Message::Hello(origin) if std::mem::take(&mut self.needs_status) => {
                tor.push(Message::Responder(origin), 1);
            }
            Message::Responder(origin) => tor.push(Message::Status(origin), 1),
            Message::Hello(origin) | Message::Status(origin) => {
                tor.push(Message::Settings, 1);
                let connection = &mut self.connections[origin as usize];
                if let Connection::Opening(waiting) =
                    std::mem::replace(connection, Connection::Open(now))
                {
                    waiting.into_iter().for_each(|index| self.send(index, tor));
                }
            }
            Message::Settings => {}
            Message::Request(index) => {
                let origin = self.page.requests()[index as usize].origin;
                self.connections[origin as usize] = Connection::Open(now);
                self.answer(index, now);
            }
        }
    }

    fn answer(&mut self, index: u32, now: Micros) {
        self.unanswered -= 1;
        for &child in self.page.children(index) {
            let delay = self.page.requests()[child as usize].delay;
            self.due.push(Reverse((now + delay, child)));
        }
    }

    fn send(&self, index: u32, tor: &mut Flow) {
        tor.push(Message::Request(index), cells_for(self.page.requests()[index as usize].sent));
    }
}
