//! A defence of any kind, and what it makes of one session.

use std::borrow::Cow;
use std::iter::repeat_n;

use anyhow::{Context, Result};
use atamaraw_profile::Start;
use atamaraw_proto::shaper::{Cell, Direction, Micros, SECOND};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::costs::Spent;
use super::machines::{Machines, Tunnel};
use crate::pages::{Access, CELL_BYTES, ClosedLoop, Session, Unshaped};
use crate::trace::format::Frame;
use crate::trace::{Defence, ReadyLink, Timing, Trace};

pub enum Contender<'a> {
    Undefended,
    Shaper(Defence, Box<ReadyLink>),
    Maybenot(Dealer<'a>),
}

/// Gives each page its machines, which run from its click until the next.
pub struct Dealer<'a> {
    pub deal: Box<Deal<'a>>,
    /// A session that does not finish is dealt other machines, up to this many times in all.
    pub deals: u32,
    pub patience: Patience,
}

type Deal<'a> = dyn Fn(&mut ChaCha8Rng) -> Cow<'a, Machines> + Send + Sync + 'a;

/// The events after which an end gives a page up.
#[derive(Clone, Copy)]
pub struct Patience {
    pub for_each_cell: u64,
    pub besides: u64,
}

/// What all defences share in one comparison.
#[derive(Clone, Copy, serde::Serialize)]
pub struct Conditions {
    pub timing: Timing,
    /// How long machines run on after a page's last answer, if not until the next click.
    pub tail: Option<Micros>,
    pub seed: u64,
}

/// One session under one defence.
#[derive(Default)]
pub struct Seen {
    /// From the first on. A shaper's resting frames are the same for any traffic, and are left out.
    pub cells: Vec<Cell>,
    /// Each opening of a shaper, with a digest of its path.
    pub paths: Vec<(Micros, u64)>,
    pub spent: Spent,
}

impl<'a> Contender<'a> {
    /// Fails if loads such as `traces` would take too long to simulate.
    pub fn shaper(defence: Defence, traces: &[Trace]) -> Result<Self> {
        defence.check_frames(traces)?;
        let link = ReadyLink::new(&defence, Start::usual(&defence.plan))
            .context("pages need --timing live")?;
        Ok(Self::Shaper(defence, Box::new(link)))
    }

    pub fn dealing(deal: impl Fn(&mut ChaCha8Rng) -> Cow<'a, Machines> + Send + Sync + 'a) -> Self {
        Self::Maybenot(Dealer { deal: Box::new(deal), deals: 1, patience: Patience::USUAL })
    }

    /// Each page is dealt one of these.
    pub fn one_of(defences: &'a [Machines]) -> Self {
        Self::dealing(|chance| Cow::Borrowed(&defences[chance.random_range(0..defences.len())]))
    }

    /// Runs a session to its end. Its own seed decides the machines that it is dealt.
    pub fn run(&self, session: &Session, access: Access, tail: Option<Micros>) -> Seen {
        let mut seen = match self {
            Self::Undefended => {
                let mut cells = Vec::new();
                let unshaped = Unshaped::observed(session.clone(), access, |time, way, count| {
                    cells.extend(repeat_n(Cell::new(time, way), count as usize));
                });
                Seen { cells, paths: Vec::new(), spent: unshaped.into() }
            }
            Self::Shaper(defence, link) => {
                let (mut traffic, mut cells) = (ClosedLoop::new(session.clone()), Vec::new());
                let observe = |frame: Frame| cells.push(Cell::new(frame.time, frame.direction));
                let oracle = defence.oracle.as_deref();
                let watched =
                    link.watch(&mut traffic, oracle, |it| it.browsing().ends_at(), observe);
                let (bytes, duration) = (watched.wire_bytes, traffic.browsing().load_time());
                Seen {
                    cells,
                    paths: watched.paths,
                    spent: Spent { bytes, duration, unfinished: 0 },
                }
            }
            Self::Maybenot(dealer) => {
                let mut chance = ChaCha8Rng::seed_from_u64(!session.chatter.unwrap_or(0));
                let mut run = || dealer.run(session, access, tail, &mut chance);
                (1..dealer.deals).fold(run(), |seen, _| match seen.spent.unfinished {
                    0 => seen,
                    _ => run(),
                })
            }
        };
        let first = seen.cells.first().map_or(0, |cell| cell.time());
        for cell in &mut seen.cells {
            *cell = Cell::new(cell.time() - first, cell.direction());
        }
        seen
    }

    /// What an observer sees of a lone visit.
    pub fn watch(&self, visit: &Session, access: Access, tail: Option<Micros>) -> Seen {
        let mut seen = self.run(visit, access, tail);
        // The simulation stops a fixed time after the last answer, which must not give that away.
        // A shaper's does not, since it stops only at rest.
        if !matches!(self, Self::Shaper(..)) {
            seen.cells.truncate(seen.cells.partition_point(|cell| cell.time() <= WATCHED));
        }
        // A network needs a frame to read, so one of rest stands for a visit that opened nothing.
        if seen.cells.is_empty() {
            seen.cells.push(Cell::new(0, Direction::Down));
        }
        seen
    }
}

impl Dealer<'_> {
    fn run(
        &self,
        session: &Session,
        access: Access,
        tail: Option<Micros>,
        chance: &mut ChaCha8Rng,
    ) -> Seen {
        let dealt = Vec::from_iter(session.clicks.iter().map(|_| (self.deal)(chance)));
        let (none, mut traffic) = (Machines::default(), ClosedLoop::new(session.clone()));
        let (mut tunnel, mut cells) = (Tunnel::new(&none, access, 0, 1), Vec::new());
        let mut observe = |frame: Frame| cells.push(Cell::new(frame.time, frame.direction));
        let mut clicked = 0;
        for (number, (click, machines)) in session.clicks.iter().zip(&dealt).enumerate() {
            let size = click.page.received() / CELL_BYTES;
            let events = self.patience.for_each_cell * size + self.patience.besides;
            tunnel.restart(machines, clicked, chance.random(), events);
            let answered = |traffic: &ClosedLoop| Some(traffic.browsing().loads().get(number)?.end);
            let limit = clicked + LONGEST_LOAD;
            while answered(&traffic).is_none() && tunnel.step(&mut traffic, limit, &mut observe) {}
            let Some(end) = answered(&traffic) else { break };
            clicked = end + click.pause;
            if let Some(stop) = tail.map(|tail| end + tail).filter(|&stop| stop < clicked) {
                while tunnel.step(&mut traffic, stop, &mut observe) {}
                tunnel.restart(&none, stop, 0, u64::MAX);
            }
            while tunnel.step(&mut traffic, clicked.saturating_sub(1), &mut observe) {}
            if tunnel.has_given_up() {
                break;
            }
        }
        let has_failed = traffic.browsing().ends_at().is_none() || tunnel.has_given_up();
        let left = (session.clicks.len() - traffic.browsing().loads().len()) as u64;
        let spent = Spent {
            bytes: cells.len() as u64 * CELL_BYTES,
            duration: traffic.browsing().load_time() + left * LONGEST_LOAD,
            unfinished: has_failed.into(),
        };
        Seen { cells, paths: Vec::new(), spent }
    }
}

impl Patience {
    /// A packet takes two events at each end, so this allows for any overhead worth comparing.
    pub const USUAL: Self = Self { for_each_cell: 100, besides: 3_000_000 };
}

/// A page that machines hold up for longer is given up.
const LONGEST_LOAD: Micros = 600 * SECOND;
/// From the click. A visit's session lasts this long after its last answer.
const WATCHED: Micros = 180 * SECOND;
