//! A session in progress: the browser and its tor on one side of the link, and the circuits and the
//! servers on the other. Its driver supplies the link, with or without a shaper.

use std::collections::VecDeque;
use std::ops::Range;

use atamaraw_proto::shaper::{Direction, Micros};

use super::beyond::{Beyond, earlier};
use super::browser::Browser;
use super::chatter::{Chatter, Exchange};
use super::circuit::Circuit;
use super::flow::{Batch, Flow};
use super::session::{Session, Site};

/// It begins with a click at time 0, and counts in cells. Pairs are upstream and then downstream.
#[derive(Clone, Debug)]
pub struct Browsing<'a> {
    session: Session<'a>,
    /// From each finished page's click to its last answer.
    loads: Vec<Range<Micros>>,
    /// The time of the latest click while its page loads, and after that of the next click.
    click: Micros,
    is_loading: bool,
    /// Counts the sites, so that a cell of an earlier one's circuit is known as such.
    site: usize,
    browser: Browser<'a>,
    client: Flow,
    beyond: Beyond<'a>,
    chatter: Option<Chatter>,
    /// When the chatter next has work, at the earliest.
    chatter_due: Micros,
    /// What has been offered and has not yet crossed, each with the count of cells at its end.
    crossing: [VecDeque<(u64, Parcel)>; 2],
    offered: [u64; 2],
    last_cell: Micros,
}

#[derive(Clone, Copy, Debug)]
enum Parcel {
    /// Cells of the circuit of the site with this number.
    Circuit(usize, Batch),
    Chatter(Exchange),
}

impl<'a> Browsing<'a> {
    /// If the first click stays on a site, that gets a typical circuit and new connections.
    pub fn new(session: Session<'a>) -> Self {
        let page = session.clicks[0].page;
        let mut chatter = session.chatter.map(Chatter::new);
        if let Some((chatter, background)) = chatter.as_mut().zip(session.background) {
            chatter.begin(background.gap, background);
        }
        Self {
            session,
            loads: Vec::new(),
            click: 0,
            is_loading: false,
            site: 0,
            browser: Browser::new(page, false, 0),
            client: Flow::new(),
            beyond: Beyond::new(page, Circuit::TYPICAL),
            chatter,
            chatter_due: 0,
            crossing: Default::default(),
            offered: [0; 2],
            last_cell: 0,
        }
    }

    /// Takes how many cells the link has delivered so far, and returns how many have been offered
    /// to it. `now` never falls. Steps may be of any length: only what crosses the link waits for one.
    #[inline]
    pub fn step(&mut self, now: Micros, delivered: [u64; 2]) -> [u64; 2] {
        if !self.is_loading && self.click <= now {
            self.open_next_page(now);
        }
        self.run_client(now, delivered[1]);
        self.run_bridge(now, delivered[0]);
        if self.chatter_due <= now {
            self.chat(now);
        }
        self.offered
    }

    /// When a step next has work, unless the link delivers something first.
    #[inline]
    pub fn next_event(&self) -> Option<Micros> {
        let has_click = !self.is_loading && self.loads.len() < self.session.clicks.len();
        let chatter = Some(self.chatter_due).filter(|&due| due < self.ends_at().unwrap_or(NEVER));
        let at_client = earlier(self.browser.next_due(), has_click.then_some(self.click));
        earlier(earlier(at_client, chatter), self.beyond.next_event())
    }

    /// From each finished page's click to its last answer.
    pub fn loads(&self) -> &[Range<Micros>] {
        &self.loads
    }

    /// The time that the finished pages took, added up.
    pub fn load_time(&self) -> Micros {
        self.loads.iter().map(|load| load.end - load.start).sum()
    }

    /// When the last pause ends, once the last page has finished.
    pub fn ends_at(&self) -> Option<Micros> {
        (self.loads.len() == self.session.clicks.len()).then_some(self.click)
    }

    /// Whether a page has been clicked and has not finished.
    pub fn is_loading(&self) -> bool {
        self.is_loading
    }

    fn open_next_page(&mut self, now: Micros) {
        let Some(&click) = self.session.clicks.get(self.loads.len()) else { return };
        (self.click, self.is_loading) = (now, true);
        match click.site {
            Site::Same(_) if self.loads.is_empty() => {}
            Site::Same(cache) => self.browser.load(Some(cache), now),
            Site::New(circuit) => {
                let chatter = self.chatter.as_mut();
                let needs_status = chatter.is_some_and(|it| it.begin_site(now, circuit.round_trip));
                self.browser = Browser::new(click.page, needs_status, now);
                (self.client, self.beyond) = (Flow::new(), Beyond::new(click.page, circuit));
                (self.site, self.chatter_due) = (self.site + 1, now);
            }
        }
    }

    #[inline]
    fn run_client(&mut self, now: Micros, delivered: u64) {
        while let Some(batch) = self.take_crossed(Direction::Down, delivered, now) {
            if let Some(sendme) = self.client.receive(&batch, now) {
                self.offer(Direction::Up, sendme.cells, Parcel::Circuit(self.site, sendme), now);
            }
            if let Some(message) = batch.completes {
                self.browser.receive(message, now, &mut self.client);
            }
        }
        self.browser.ask(now, &mut self.client);
        while let Some(batch) = self.client.next_batch(now) {
            self.offer(Direction::Up, batch.cells, Parcel::Circuit(self.site, batch), now);
        }
        if self.is_loading && self.browser.is_done() {
            self.finish_page(now);
        }
    }

    #[inline]
    fn run_bridge(&mut self, now: Micros, delivered: u64) {
        while let Some(batch) = self.take_crossed(Direction::Up, delivered, now) {
            self.beyond.enter(batch, now);
        }
        self.beyond.run(now);
        while let Some(batch) = self.beyond.take(now) {
            self.offer(Direction::Down, batch.cells, Parcel::Circuit(self.site, batch), now);
        }
    }

    fn finish_page(&mut self, now: Micros) {
        let pause = self.session.clicks[self.loads.len()].pause;
        self.loads.push(self.click..now);
        (self.click, self.is_loading) = (now + pause, false);
        let Some(chatter) = &mut self.chatter else { return };
        // Another page of the site uses the connections again, and then gives them a new echo.
        let next = self.session.clicks.get(self.loads.len()).map(|click| click.site);
        let until = if matches!(next, Some(Site::Same(_))) { self.click } else { NEVER };
        for (time, cells) in self.browser.echo().filter(|(time, _)| (now..until).contains(time)) {
            chatter.begin(time, Exchange::once(cells, self.beyond.round_trip()));
        }
        self.chatter_due = now;
    }

    /// The next batch of the present circuit that has crossed the link.
    #[inline]
    fn take_crossed(&mut self, direction: Direction, delivered: u64, now: Micros) -> Option<Batch> {
        loop {
            let crossing = &mut self.crossing[direction as usize];
            match crossing.pop_front_if(|(total, _)| *total <= delivered)?.1 {
                Parcel::Circuit(site, batch) if site == self.site => return Some(batch),
                Parcel::Circuit(..) => {}
                Parcel::Chatter(exchange) => {
                    self.chatter.iter_mut().for_each(|it| it.arrive(direction, exchange, now));
                    self.chatter_due = now;
                }
            }
        }
    }

    fn chat(&mut self, now: Micros) {
        let is_over = self.ends_at().is_some_and(|end| end <= now);
        while let Some(chatter) = self.chatter.as_mut().filter(|_| !is_over) {
            let Some((direction, exchange)) = chatter.take(now, self.last_cell) else {
                self.chatter_due = chatter.next_due(self.last_cell);
                return;
            };
            let cells = exchange.cells[direction as usize].into();
            self.offer(direction, cells, Parcel::Chatter(exchange), now);
        }
        self.chatter_due = NEVER;
    }

    #[inline]
    fn offer(&mut self, direction: Direction, cells: u64, parcel: Parcel, now: Micros) {
        let way = direction as usize;
        (self.offered[way], self.last_cell) = (self.offered[way] + cells, now);
        self.crossing[way].push_back((self.offered[way], parcel));
    }
}

const NEVER: Micros = Micros::MAX;
