//! Pages on their circuits, loaded unshaped and through the shaper in closed loop.

use std::iter::repeat_n;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Start;
use atamaraw_proto::shaper::{Cell, Direction, Micros, Oracle};
use rayon::prelude::*;

use super::circuit::{Circuit, cells_for};
use super::closed_loop::ClosedLoop;
use super::page::Page;
use super::session::Session;
use super::unshaped::{Access, Unshaped};
use crate::trace::format::{Frame, ReadLimits};
use crate::trace::{Carried, Defence, ReadyLink, Timing, Trace};

/// Each of some pages, on each of its circuits.
pub struct Loads {
    /// Each load's cells as they enter the link unshaped. Sites are numbered from 0 in order of
    /// name, and a site's loads by page and then by circuit.
    pub traces: Vec<Trace>,
    pages: Vec<Page>,
    /// Beside `traces`, with the place of each one's page.
    details: Vec<(usize, Circuit, Unshaped)>,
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
        pages: Vec<Page>,
        circuits: u64,
        seed: u64,
        timing: Timing,
        limits: &ReadLimits,
    ) -> Result<Self> {
        let turns = |pages: usize| {
            Vec::from_iter((0..pages).flat_map(|page| (0..circuits).map(move |load| (page, load))))
        };
        Self::of(pages, turns, "--circuits", seed, timing, limits)
    }

    /// Gives every site the same number of loads, of which its pages take turns.
    pub fn balanced(
        pages: Vec<Page>,
        loads: usize,
        seed: u64,
        timing: Timing,
        limits: &ReadLimits,
    ) -> Result<Self> {
        let turns = |pages| Vec::from_iter((0..loads).map(|load| (load % pages, load as u64)));
        Self::of(pages, turns, "--sites", seed, timing, limits)
    }

    /// `turns` takes a site's number of pages, and gives the page and the circuit of each load.
    fn of(
        mut pages: Vec<Page>,
        turns: impl Fn(usize) -> Vec<(usize, u64)>,
        option: &str,
        seed: u64,
        timing: Timing,
        limits: &ReadLimits,
    ) -> Result<Self> {
        let (round_trip, rates) = timing.link().context(NO_PAPER)?;
        pages.sort_by(|a, b| (&a.site, a.instance).cmp(&(&b.site, b.instance)));
        let cells_of = |page: &Page| -> u64 {
            page.requests().iter().map(|r| cells_for(r.sent) + cells_for(r.received)).sum()
        };
        let sizes = Vec::from_iter(pages.iter().map(cells_of));
        let (mut wanted, mut first, mut cells) = (Vec::new(), 0, 0u64);
        for (site, own) in (0..).zip(pages.chunk_by(|a, b| a.site == b.site)) {
            for (instance, (page, number)) in (0..).zip(turns(own.len())) {
                wanted.push((site, instance, first + page, number));
                cells = cells.saturating_add(sizes[first + page]);
            }
            first += own.len();
            ensure!(
                cells <= limits.max_total_cells,
                "over the limit of {} cells in all loads; lower {option}, or raise --max-total-cells",
                limits.max_total_cells
            );
        }
        let access = Access { round_trip, rates };
        let load = |(site, instance, index, number): (u64, u64, usize, u64)| {
            let page = &pages[index];
            let (circuit, mut cells) = (Circuit::for_load(page, number, seed), Vec::new());
            let unshaped = Unshaped::observed(
                Session::bare(page, circuit),
                access,
                |time, direction, count| {
                    cells.extend(repeat_n(Cell::new(time, direction), count as usize));
                },
            );
            let name = format!("{site}-{instance}");
            let trace = Trace { name, site: Some(site), instance, part: None, cells };
            (trace, (index, circuit, unshaped))
        };
        let (traces, details) = wanted.into_par_iter().map(load).unzip();
        Ok(Self { traces, pages, details, access })
    }

    /// In the order of their loads.
    pub fn pages(&self) -> &[Page] {
        &self.pages
    }

    pub fn access(&self) -> Access {
        self.access
    }

    /// How many loads each page has, unless they are balanced.
    pub fn circuits(&self) -> usize {
        self.traces.len() / self.pages.len()
    }

    /// How these loads are simulated, for a report.
    pub fn method(&self) -> String {
        let circuits = self.circuits();
        let circuits =
            if circuits == 1 { "1 circuit".into() } else { format!("{circuits} circuits") };
        format!("simulated in closed loop, {}, {circuits} for each page", self.access)
    }

    /// Makes the load of which `trace`, one of `traces`, is the control.
    pub fn shape(
        &self,
        trace: &Trace,
        link: &ReadyLink,
        oracle: Option<&dyn Oracle>,
        mut observe: impl FnMut(Frame),
    ) -> Shaped {
        self.shape_watched(trace, link, oracle, |frame, _| observe(frame))
    }

    fn shape_watched(
        &self,
        trace: &Trace,
        link: &ReadyLink,
        oracle: Option<&dyn Oracle>,
        observe: impl FnMut(Frame, bool),
    ) -> Shaped {
        let (mut traffic, unshaped) = self.begin(trace);
        let carried = link.carry_watched(&mut traffic, oracle, observe);
        Shaped {
            carried,
            duration: traffic.finished_at().expect("the shaper delivers everything"),
            delay: traffic.delay(self.access.round_trip / 2),
            unshaped,
        }
    }

    /// That load for any link to carry, and what it took unshaped.
    pub fn begin(&self, trace: &Trace) -> (ClosedLoop<'_>, Unshaped) {
        let (page, circuit, unshaped) = self.details_of(trace);
        (ClosedLoop::new(Session::bare(&self.pages[page], circuit)), unshaped)
    }

    /// The page of which `trace`, one of `traces`, is a load.
    pub fn page(&self, trace: &Trace) -> &Page {
        &self.pages[self.details_of(trace).0]
    }

    fn details_of(&self, trace: &Trace) -> (usize, Circuit, Unshaped) {
        let key = |trace: &Trace| (trace.site, trace.instance);
        self.details[self.traces.partition_point(|other| key(other) < key(trace))]
    }

    /// That load, with the frames that an observer can tell from rest, timed from the first.
    pub fn watch(
        &self,
        trace: &Trace,
        link: &ReadyLink,
        oracle: Option<&dyn Oracle>,
    ) -> (Shaped, Vec<Cell>) {
        let (mut cells, mut first) = (Vec::new(), None);
        let shaped = self.shape_watched(trace, link, oracle, |frame, shows| {
            if shows {
                let time = frame.time - *first.get_or_insert(frame.time);
                cells.push(Cell::new(time, frame.direction));
            }
        });
        // A trace is never empty, so one frame of rest stands for a load that opened nothing.
        if cells.is_empty() {
            cells.push(Cell::new(0, Direction::Down));
        }
        (shaped, cells)
    }

    /// Every frame of that load from the plan's usual start, timed from the first.
    pub fn frames(&self, trace: &Trace, defence: &Defence) -> Vec<Frame> {
        let link = ReadyLink::new(defence, Start::usual(&defence.plan)).expect(NO_PAPER);
        let mut frames = Vec::new();
        self.shape(trace, &link, defence.oracle.as_deref(), |frame| frames.push(frame));
        let first = frames.first().map_or(0, |frame| frame.time);
        frames.iter_mut().for_each(|frame| frame.time -= first);
        frames
    }
}

const NO_PAPER: &str = "the paper's timing replays traces; pages need --timing live";
