//! The client's recent memory of the traffic, from which it reads the plan's gauges.

use std::collections::VecDeque;

use super::header::Header;
use super::oracle::Recent;
use super::stream::Stream;
use crate::plan::Gauge;
use crate::units::{Direction, Micros, SENDME_CELLS, frames_for};

/// Running totals of bytes, with their history. Pairs are indexed by direction.
#[derive(Clone, Debug, Default)]
pub(super) struct Gauges {
    /// The time on the plan's clock. It never runs backwards, though that clock may be set back.
    time: Micros,
    longest_window: Micros,
    data: [Total; 2],
    capacity: [Total; 2],
    demand: [Total; 2],
    demand_before_page: [u64; 2],
    burst: u64,
}

/// A count that only grows.
#[derive(Clone, Debug, Default)]
struct Total {
    value: u64,
    /// The times at which it was added to, each with its value just before.
    history: VecDeque<(Micros, u64)>,
}

impl Gauges {
    /// Gauges that can look back as far as `longest_window`.
    pub(super) fn new(longest_window: Micros) -> Self {
        Self { longest_window, ..Self::default() }
    }

    /// What is noted and read from now on belongs to this time.
    pub(super) fn advance_to(&mut self, time: Micros) {
        self.time = self.time.max(time);
    }

    /// A record has left or arrived. The work is the same with data and without.
    pub(super) fn note_record(&mut self, direction: Direction, header: &Header) {
        let (time, keep) = (self.time, self.longest_window);
        self.data[direction as usize].add(header.length.into(), time, keep);
        self.capacity[direction as usize].add(header.capacity() as u64, time, keep);
    }

    /// Data has entered a queue.
    pub(super) fn note_demand(&mut self, direction: Direction, bytes: u64) {
        self.demand[direction as usize].add(bytes, self.time, self.longest_window);
    }

    /// The client's queue has grown or shrunk.
    pub(super) fn note_queue(&mut self, stream: &Stream) {
        self.burst = if stream.sendable() == 0 { 0 } else { self.burst.max(stream.sendable()) };
    }

    /// A page begins, with so many bytes waiting in each queue.
    pub(super) fn begin_page(&mut self, backlog: [u64; 2]) {
        self.demand_before_page = [0, 1].map(|way| self.demand[way].value - backlog[way]);
    }

    /// What a forecast is made from, for a page of this age.
    pub(super) fn recent(&self, age: Micros, stream: &Stream) -> Recent {
        let within = |window| self.demand.each_ref().map(|total| total.within(window, self.time));
        Recent {
            age,
            backlog: [stream.sendable(), stream.sendable_at_peer()],
            page: self.page_demand(),
            windows: Recent::WINDOWS.map(within),
        }
    }

    fn page_demand(&self) -> [u64; 2] {
        [0, 1].map(|way| self.demand[way].value - self.demand_before_page[way])
    }

    /// The value of a gauge. The model's answer is not among them.
    pub(super) fn read(&self, gauge: Gauge, window: Micros, stream: &Stream) -> Option<u64> {
        use Direction::{Down, Up};
        let recent = |total: &Total| total.within(window, self.time);
        let data = |direction: Direction| recent(&self.data[direction as usize]);
        let used = |direction: Direction| {
            100 * data(direction) / recent(&self.capacity[direction as usize]).max(1)
        };
        let bytes = match gauge {
            Gauge::UpBacklog => stream.sendable(),
            Gauge::DownBacklog => stream.sendable_at_peer(),
            Gauge::UpBurst => self.burst,
            Gauge::UpData => data(Up),
            Gauge::DownData => data(Down),
            Gauge::UpSurplus => data(Up).saturating_sub(data(Down)),
            Gauge::Requests => data(Up).saturating_sub(data(Down) / SENDME_CELLS),
            Gauge::Busier => {
                (data(Up) + stream.sendable()).max(data(Down) + stream.sendable_at_peer())
            }
            Gauge::Demand => self.demand.iter().map(recent).sum(),
            Gauge::PageDemand => self.page_demand().into_iter().sum(),
            Gauge::UpUse => return Some(used(Up)),
            Gauge::DownUse => return Some(used(Down)),
            Gauge::Set | Gauge::More | Gauge::Soon | Gauge::Left | Gauge::NoForecast => {
                return None;
            }
        };
        Some(frames_for(bytes))
    }
}

impl Total {
    fn add(&mut self, amount: u64, time: Micros, keep: Micros) {
        while self.history.pop_front_if(|(earlier, _)| *earlier + keep <= time).is_some() {}
        if self.history.back().is_none_or(|&(latest, _)| latest < time) {
            self.history.push_back((time, self.value));
        }
        self.value += amount;
    }

    /// What was added in the `window` that ends at `time`.
    fn within(&self, window: Micros, time: Micros) -> u64 {
        let first = self.history.partition_point(|&(earlier, _)| earlier + window <= time);
        self.history.get(first).map_or(0, |&(_, before)| self.value - before)
    }
}
