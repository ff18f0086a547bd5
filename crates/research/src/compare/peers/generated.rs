//! Ephemeral defences: random machines from `maybenot-gen`, of which each page is dealt a few.
//!
//! That crate would keep machines by their overheads on its own replayed traces. Here they are kept
//! by their overheads on the tuning pages, in closed loop.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::Direction;
use maybenot::Machine;
use maybenot_gen::random_machine::RandomMachineConfig;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_xoshiro::Xoshiro256StarStar;
use rand_xoshiro::rand_core::SeedableRng as _;
use rayon::prelude::*;
use serde::Serialize;

use crate::compare::contender::{Contender, Dealer, Patience, Seen};
use crate::compare::costs;
use crate::compare::machines::{Machines, Side};
use crate::compare::sites::Sample;
use crate::compare::stages::Stages;
use crate::pages::Session;
use crate::progress::Progress;

/// Pairs are the client's machines and the bridge's. Few random machines both pad enough and delay
/// enough, so each is kept for one of the two.
#[derive(Default, Serialize)]
pub struct Pool {
    padding: [Vec<Machine>; 2],
    blocking: [Vec<Machine>; 2],
}

/// The most that a page is dealt. It draws its own limits below these, which blurs its size.
#[derive(Clone, Copy)]
pub struct Limits {
    /// Machines that pad, at each end.
    pub height: usize,
    /// Machines that block, at each end.
    pub blockers: usize,
    /// The bridge's packets of padding before any limit holds. The client has half as many.
    pub free: f64,
    /// Packets of padding for each cell, at the client and at the bridge.
    pub padding: [f64; 2],
    /// The share of the time that is blocked.
    pub blocked: f64,
}

impl Pool {
    /// Draws machines until each end has `size` of each kind that is wanted.
    pub fn derive(blocks: bool, size: usize, sample: &Sample, stages: &Stages) -> Result<Self> {
        let mut typical = Vec::from_iter((0..sample.sites()).map(|site| sample.visit(site, 0)));
        typical.sort_by_key(|visit| visit.clicks[0].page.received());
        let visits = &[1, 2, 3].map(|fifth| {
            let visit = typical[fifth * typical.len() / 5].clone();
            (sample.watch(&Contender::Undefended, &visit), visit)
        });
        let size = size.min(LARGEST_POOL);
        let of_kind = |blocks| {
            stages.get("generating", &(sample.key, size, blocks), || {
                let progress = Progress::new("Generating machines", 2 * size);
                let find =
                    |direction| Screen { sample, visits, direction, blocks }.find(size, &progress);
                let kept = [find(Direction::Up)?, find(Direction::Down)?];
                progress.finish(format_args!("{} kept", kept[0].len() + kept[1].len()));
                Ok(kept)
            })
        };
        // The other peer begins with the machines that pad, so they may be ready by then.
        let blocking = if blocks { of_kind(true)? } else { Default::default() };
        Ok(Self { padding: of_kind(false)?, blocking })
    }

    pub fn contender(&self, limits: Limits) -> Contender<'_> {
        let deal = move |chance: &mut ChaCha8Rng| {
            Cow::Owned([0, 1].map(|side| self.deal(side, limits, chance)))
        };
        // Machines that are sound alone may loop together. `maybenot-gen` drops such stacks too.
        Contender::Maybenot(Dealer { deal: Box::new(deal), deals: 8, patience: Patience::USUAL })
    }

    fn deal(&self, side: usize, limits: Limits, chance: &mut ChaCha8Rng) -> Side {
        let height = chance.random_range(limits.height.div_ceil(2)..=limits.height);
        let mut machines = Vec::from_iter(self.padding[side].sample(chance, height).cloned());
        if limits.blockers > 0 {
            let blockers = chance.random_range(1..=limits.blockers);
            machines.extend(self.blocking[side].sample(chance, blockers).cloned());
        }
        let mut below = |most: f64| most * chance.random_range(0.1..=1.0);
        let free = below(limits.free) * [0.5, 1.0][side] / machines.len() as f64;
        machines.iter_mut().for_each(|machine| machine.allowed_padding_packets = free as u64);
        let padding = below(limits.padding[side]);
        let max_blocking_share = below(limits.blocked);
        Side { machines, max_padding_share: padding / (1.0 + padding), max_blocking_share }
    }
}

/// Today's pages are faster than the traces for which the crate's timers were chosen, so each
/// machine draws its own scale of time.
fn draw(direction: Direction, blocks: bool, seed: u64, number: usize) -> Machine {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    chance.set_stream((number as u64) << 1 | direction as u64);
    let micros = 10f64.powf(chance.random_range(3.0..6.0)).round();
    let config = RandomMachineConfig {
        num_states: 3..=4,
        allow_blocking_client: Some(blocks),
        allow_blocking_server: Some(blocks),
        allow_expressive: Some(false),
        allow_fixed_budget: Some(false),
        allow_frac_limits: Some(false),
        duration_point: Some(micros..=micros),
        count_point: Some(100..=1000),
        min_action_timeout: None,
        circpad_compatible: None,
    };
    let mut chance = Xoshiro256StarStar::seed_from_u64(chance.random());
    config.get_random_machine(direction == Direction::Up, &mut chance)
}

/// Tries one end's machine alone.
struct Screen<'a> {
    sample: &'a Sample,
    /// Each after what it is without a defence.
    visits: &'a [(Seen, Session<'a>); 3],
    direction: Direction,
    blocks: bool,
}

impl Screen<'_> {
    /// The first `size` machines that pass, or all that do before the attempts run out.
    fn find(&self, size: usize, progress: &Progress) -> Result<Vec<Machine>> {
        let attempt = |number| {
            let machine = draw(self.direction, self.blocks, self.sample.conditions.seed, number);
            self.passes(&machine).then_some(machine)
        };
        let batch = |first| -> Vec<_> {
            (first..first + AT_ONCE).into_par_iter().filter_map(attempt).collect()
        };
        let passed = (0..ATTEMPTS_FOR_EACH * size).step_by(AT_ONCE).flat_map(batch);
        let kept = Vec::from_iter(passed.take(size).inspect(|_| progress.step()));
        ensure!(!kept.is_empty(), "no generated machine suits these pages; name other --peers");
        Ok(kept)
    }

    fn passes(&self, machine: &Machine) -> bool {
        let mut machines = Machines::default();
        machines[self.direction as usize] = Side {
            machines: vec![machine.clone()],
            max_padding_share: 0.95,
            max_blocking_share: 0.0,
        };
        let patience = Patience { for_each_cell: 20, besides: 20_000 };
        let deal = Box::new(|_: &mut ChaCha8Rng| Cow::Borrowed(&machines));
        let contender = Contender::Maybenot(Dealer { deal, deals: 1, patience });
        let sent = |seen: &Seen| {
            seen.cells.iter().filter(|cell| cell.direction() == self.direction).count()
        };
        let (mut costs, mut packets, mut cells) = (Vec::new(), 0, 0);
        self.visits.iter().all(|(plain, visit)| {
            let seen = self.sample.watch(&contender, visit);
            costs.push([seen.spent, plain.spent]);
            (packets, cells) = (packets + sent(&seen), cells + sent(plain));
            let (wanted, padding) =
                (&PADDING[self.direction as usize], packets as f64 / cells as f64 - 1.0);
            let does_its_part = if self.blocks {
                DELAY.contains(&costs::time(&costs))
            } else {
                wanted.contains(&padding)
            };
            seen.spent.unfinished == 0 && does_its_part && padding <= *wanted.end()
        })
    }
}

/// The packets that a machine must add for each cell of its own end: the client's, and the bridge's.
const PADDING: [RangeInclusive<f64>; 2] = [0.6..=12.0, 0.4..=4.0];
/// The time overhead of a machine that blocks.
const DELAY: RangeInclusive<f64> = 0.03..=0.5;
const LARGEST_POOL: usize = 32;
const ATTEMPTS_FOR_EACH: usize = 400;
const AT_ONCE: usize = 32;
