//! A defence of any kind, and what it makes of one load.

use std::borrow::Cow;

use anyhow::{Context, Result};
use atamaraw_profile::{Loaded, Start};
use atamaraw_proto::shaper::{Cell, Micros, SECOND};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::costs::Cost;
use super::machines::{Machines, Tunnel};
use crate::pages::{CELL_BYTES, Loads};
use crate::trace::format::Frame;
use crate::trace::{Defence, ReadyLink, Signature, Timing, Trace};

pub enum Contender<'a> {
    Undefended,
    Shaper(Defence, Box<ReadyLink>),
    Maybenot(Dealer<'a>),
}

/// Gives each load its machines.
pub struct Dealer<'a> {
    pub deal: Box<Deal<'a>>,
    /// A load that does not finish is dealt other machines, up to this many in all.
    pub deals: u32,
    pub patience: Patience,
}

type Deal<'a> = dyn Fn(&mut ChaCha8Rng) -> Cow<'a, Machines> + Sync + 'a;

/// The events after which an end gives a load up.
#[derive(Clone, Copy)]
pub struct Patience {
    pub for_each_cell: u64,
    pub besides: u64,
}

/// What all defences share in one comparison.
#[derive(Clone, Copy, serde::Serialize)]
pub struct Conditions {
    pub timing: Timing,
    /// How long machines run on after the last answer.
    pub tail: Micros,
    pub seed: u64,
}

/// One load under one defence.
pub struct Seen {
    /// From the first frame on.
    pub cells: Vec<Cell>,
    pub signature: Option<Signature>,
    pub cost: Cost,
}

impl<'a> Contender<'a> {
    /// Fails if the loads would take too long to simulate.
    pub fn shaper(profile: &Loaded, loads: &Loads, timing: Timing) -> Result<Self> {
        let defence = Defence::new(profile, timing)?;
        defence.check_frames(&loads.traces)?;
        let link = ReadyLink::new(&defence, Start::usual(&defence.plan))
            .context("pages need --timing live")?;
        Ok(Self::Shaper(defence, Box::new(link)))
    }

    pub fn dealing(deal: impl Fn(&mut ChaCha8Rng) -> Cow<'a, Machines> + Sync + 'a) -> Self {
        Self::Maybenot(Dealer { deal: Box::new(deal), deals: 1, patience: Patience::USUAL })
    }

    /// Each load is dealt one of these.
    pub fn one_of(defences: &'a [Machines]) -> Self {
        Self::dealing(|chance| Cow::Borrowed(&defences[chance.random_range(0..defences.len())]))
    }

    /// Makes the load of which `trace` is the control.
    pub fn load(&self, loads: &Loads, trace: &Trace, conditions: Conditions) -> Seen {
        match self {
            Self::Undefended => {
                let (cells, (_, unshaped)) = (trace.cells.clone(), loads.begin(trace));
                let cost = Cost::new(&cells, unshaped.bytes(), unshaped.duration, unshaped);
                Seen { cells, signature: None, cost }
            }
            Self::Shaper(defence, link) => {
                let (load, cells) = loads.watch(trace, link, defence.oracle.as_deref());
                let cost = Cost::new(&cells, load.carried.wire_bytes, load.duration, load.unshaped);
                Seen { cells, signature: Some(load.carried.signature), cost }
            }
            Self::Maybenot(dealer) => {
                let mut chance = ChaCha8Rng::seed_from_u64(conditions.seed);
                chance.set_stream(trace.site.unwrap_or(0) << 32 | trace.instance);
                let mut load = || dealer.load(loads, trace, conditions.tail, &mut chance);
                (1..dealer.deals).fold(load(), |seen, _| match seen.cost.unfinished {
                    0 => seen,
                    _ => load(),
                })
            }
        }
    }
}

impl Dealer<'_> {
    fn load(&self, loads: &Loads, trace: &Trace, tail: Micros, chance: &mut ChaCha8Rng) -> Seen {
        let (machines, (mut traffic, unshaped)) = ((self.deal)(chance), loads.begin(trace));
        let events = self.patience.for_each_cell * trace.cells.len() as u64 + self.patience.besides;
        let mut tunnel = Tunnel::new(&machines, loads.access(), chance.random(), events);
        let (mut cells, limit) = (Vec::new(), unshaped.duration + LONGEST_DELAY);
        loop {
            let last = traffic.finished_at().map_or(limit, |end| end + tail);
            let mut observe = |frame: Frame| cells.push(Cell::new(frame.time, frame.direction));
            if !tunnel.step(&mut traffic, last, &mut observe) {
                break;
            }
        }
        let (bytes, finished_at) = (cells.len() as u64 * CELL_BYTES, traffic.finished_at());
        let mut cost = Cost::new(&cells, bytes, finished_at.unwrap_or(limit), unshaped);
        cost.unfinished = finished_at.is_none().into();
        let first = cells.first().map_or(0, |cell| cell.time());
        cells.iter_mut().for_each(|cell| *cell = Cell::new(cell.time() - first, cell.direction()));
        Seen { cells, signature: None, cost }
    }
}

impl Patience {
    /// A packet takes two events at each end, so this allows for any overhead worth comparing.
    pub const USUAL: Self = Self { for_each_cell: 100, besides: 3_000_000 };
}

/// A load that machines hold up for longer is given up.
const LONGEST_DELAY: Micros = 600 * SECOND;
