//! Pages on their circuits, loaded unshaped and through the shaper in closed loop.

use std::iter::repeat_n;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Start;
use atamaraw_proto::shaper::{Cell, Direction, Micros, Oracle, milliseconds};
use rayon::prelude::*;

use super::circuit::{CELL_BYTES, Circuit, cells_for};
use super::load::PageLoad;
use super::page::Page;
use super::unshaped::{Access, Unshaped};
use crate::trace::format::{Frame, ReadLimits};
use crate::trace::{Carried, Defence, ReadyLink, Timing, Trace, Traffic};

/// Each of some pages, on each of its circuits.
pub struct Loads {
    /// Each load's cells as they enter the link unshaped. Sites are numbered from 0 in order of
    /// name, and a site's loads by page and then by circuit.
    pub traces: Vec<Trace>,
    pages: Vec<Page>,
    /// Beside `traces`.
    details: Vec<(Circuit, Unshaped)>,
    access: Access,
}

/// A load through the shaper.
pub struct Shaped {
    pub carried: Carried,
    /// Until the browser has the last answer.
    pub duration: Micros,
    /// The sum over cells of how long each waited, beyond the link's own delay.
    pub delay: u128,
    /// The same load on the same link and circuit.
    pub unshaped: Unshaped,
}

impl Loads {
    /// Loads each page unshaped on `circuits` circuits, which `seed` draws.
    pub fn new(
        mut pages: Vec<Page>,
        circuits: u64,
        seed: u64,
        timing: Timing,
        limits: &ReadLimits,
    ) -> Result<Self> {
        let (round_trip, rates) = timing.link().context(NO_PAPER)?;
        let requests = pages.iter().flat_map(Page::requests);
        let cells: u64 = requests.map(|r| cells_for(r.sent) + cells_for(r.received)).sum();
        ensure!(
            cells.saturating_mul(circuits) <= limits.max_total_cells,
            "over the limit of {} cells in all loads; lower --circuits, or raise --max-total-cells",
            limits.max_total_cells
        );
        pages.sort_by(|a, b| (&a.site, a.instance).cmp(&(&b.site, b.instance)));
        let mut wanted = Vec::new();
        for (site, pages) in (0..).zip(pages.chunk_by(|a, b| a.site == b.site)) {
            let loads = pages.iter().flat_map(|page| (0..circuits).map(move |load| (page, load)));
            wanted.extend((0..).zip(loads).map(|(instance, load)| (site, instance, load)));
        }
        let access = Access { round_trip, rates };
        let load = |(site, instance, (page, number))| {
            let (circuit, mut cells) = (Circuit::for_load(page, number, seed), Vec::new());
            let unshaped = Unshaped::observed(page, circuit, access, |time, direction, count| {
                cells.extend(repeat_n(Cell::new(time, direction), count as usize));
            });
            let name = format!("{site}-{instance}");
            (Trace { name, site: Some(site), instance, part: None, cells }, (circuit, unshaped))
        };
        let (traces, details) = wanted.into_par_iter().map(load).unzip();
        Ok(Self { traces, pages, details, access })
    }

    /// In the order of their loads.
    pub fn pages(&self) -> &[Page] {
        &self.pages
    }

    /// How many loads each page has.
    pub fn circuits(&self) -> usize {
        self.traces.len() / self.pages.len()
    }

    /// How these loads are simulated, for a report.
    pub fn method(&self) -> String {
        let round_trip = milliseconds(self.access.round_trip);
        let link = self.access.rates.map(|link| format!(", link of {link} Mbit/s"));
        let (link, circuits) = (link.unwrap_or_default(), self.circuits());
        let circuits =
            if circuits == 1 { "1 circuit".into() } else { format!("{circuits} circuits") };
        format!(
            "simulated in closed loop, {round_trip} ms round trip{link}, {circuits} for each page"
        )
    }

    /// Makes the load of which `trace`, one of `traces`, is the control.
    pub fn shape(
        &self,
        trace: &Trace,
        link: &ReadyLink,
        oracle: Option<&dyn Oracle>,
        observe: impl FnMut(Frame),
    ) -> Shaped {
        let key = |trace: &Trace| (trace.site, trace.instance);
        let index = self.traces.partition_point(|other| key(other) < key(trace));
        let page = &self.pages[index / self.circuits()];
        let (circuit, unshaped) = self.details[index];
        let mut traffic = ClosedLoop::new(PageLoad::new(page, circuit));
        let carried = link.carry(&mut traffic, oracle, observe);
        let crossing = u128::from(self.access.round_trip / 2) * both_ways(traffic.offered);
        Shaped {
            carried,
            duration: traffic.load.finished_at().expect("the shaper delivers everything"),
            delay: traffic.in_link.saturating_sub(crossing),
            unshaped,
        }
    }

    /// The frames of that load on a sleeping link, from the first on, as an observer sees them.
    pub fn frames(&self, trace: &Trace, defence: &Defence) -> Vec<Frame> {
        let link = ReadyLink::new(defence, Start::Asleep).expect(NO_PAPER);
        let mut frames = Vec::new();
        self.shape(trace, &link, defence.oracle.as_deref(), |frame| frames.push(frame));
        let first = frames.first().map_or(0, |frame| frame.time);
        frames.iter_mut().for_each(|frame| frame.time -= first);
        frames
    }
}

/// A page's load as the simulator's traffic.
struct ClosedLoop<'a> {
    load: PageLoad<'a>,
    now: Micros,
    /// Up and down, as is `delivered`.
    offered: [u64; 2],
    delivered: [u64; 2],
    /// The sum over cells of their time between being offered and delivered.
    in_link: u128,
}

impl<'a> ClosedLoop<'a> {
    fn new(load: PageLoad<'a>) -> Self {
        Self { load, now: 0, offered: [0; 2], delivered: [0; 2], in_link: 0 }
    }
}

impl Traffic for ClosedLoop<'_> {
    const CELL_BYTES: usize = CELL_BYTES as usize;

    fn offered(&mut self, direction: Direction, now: Micros, delivered: u64) -> u64 {
        let waiting = both_ways(self.offered) - both_ways(self.delivered);
        self.in_link += waiting * u128::from(now - self.now);
        self.now = now;
        self.delivered[1 - direction as usize] = delivered;
        self.offered = self.load.step(now, self.delivered[1], self.delivered[0]);
        self.offered[direction as usize]
    }

    fn next_offer(&self, _: Direction) -> Option<Micros> {
        self.load.next_event()
    }
}

fn both_ways([up, down]: [u64; 2]) -> u128 {
    u128::from(up + down)
}

const NO_PAPER: &str = "the paper's timing replays traces; pages need --timing live";
