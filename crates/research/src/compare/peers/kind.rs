//! Each peer's parameters, and the defence that their values make.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Result, bail};
use atamaraw_profile::Profile;
use atamaraw_profile::classify::Engine;
use atamaraw_proto::shaper::SECOND;
use clap::ValueEnum;
use maybenot_machines::{StaticMachine, get_machine};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_xoshiro::Xoshiro256StarStar;
use rand_xoshiro::rand_core::SeedableRng;
use serde::Serialize;

use super::generated::{Limits, Pool};
use super::search::Parameter;
use crate::compare::contender::Contender;
use crate::compare::machines::{Machines, Side};
use crate::pages::Loads;
use crate::trace::Timing;

/// A family of defences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
pub enum Peer {
    /// Plain Tamaraw in records, in our own shaper
    Tamaraw,
    /// Maybenot's FRONT: random padding early in a load
    Front,
    /// Maybenot's RegulaTor: surges at a decaying rate
    Regulator,
    /// Generated machines that pad, dealt anew to each load, as in DAITA
    Padding,
    /// Generated machines that pad and block
    Blocking,
}

impl Peer {
    /// Where FRONT and RegulaTor begin is what their authors published.
    pub(super) fn parameters(self) -> &'static [Parameter] {
        match self {
            Self::Tamaraw => &TAMARAW,
            Self::Front => &FRONT,
            Self::Regulator => &REGULATOR,
            Self::Padding => &GENERATED[..4],
            Self::Blocking => &GENERATED,
        }
    }

    /// `values` are those of its parameters. Only generated machines come from the pool.
    pub(super) fn contender<'a>(
        self,
        values: &[f64],
        pool: &'a Pool,
        loads: &Loads,
        timing: Timing,
    ) -> Result<Contender<'a>> {
        Ok(match (self, values) {
            (Self::Tamaraw, _) => {
                let profile = Profile::load(&self.describe(values), 0)?.start(&Engine::BuiltIn)?;
                Contender::shaper(&profile, loads, timing)?
            }
            (Self::Front, &[client, server, least, spread, states]) => {
                let front = move |budget: f64| StaticMachine::Front {
                    padding_budget_max: budget as u32,
                    window_min: least * SECOND as f64,
                    window_max: (least + spread) * SECOND as f64,
                    num_states: states as usize,
                };
                Contender::dealing(move |chance| made([client, server].map(front), chance))
            }
            (Self::Regulator, &[r, half_life, t, n, bins, u, c]) => {
                let (d, b) = (0.5f64.powf(half_life.recip()), bins as usize);
                let client = StaticMachine::RegulatorClient { u, c };
                let server = StaticMachine::RegulatorServer { r, d, t, n, b };
                Contender::dealing(move |chance| made([client, server], chance))
            }
            (Self::Padding | Self::Blocking, &[height, free, client, server, ref rest @ ..]) => {
                let [blockers, blocked] = rest.try_into().unwrap_or([0.0; 2]);
                let [height, blockers] = [height, blockers].map(|count| count as usize);
                pool.contender(Limits {
                    height,
                    blockers,
                    free,
                    padding: [client, server],
                    blocked,
                })
            }
            _ => bail!("{self} has no such parameters"),
        })
    }

    /// For a report.
    pub(super) fn describe(self, values: &[f64]) -> String {
        if let (Self::Tamaraw, &[down, ratio, multiple]) = (self, values) {
            let up = (1000.0 * down * ratio).round() / 1000.0;
            return format!("tamaraw-{up}-{down}-{multiple}@10");
        }
        let named = self.parameters().iter().zip(values);
        Vec::from_iter(named.map(|(parameter, value)| format!("{} {value}", parameter.name)))
            .join(", ")
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tamaraw => "Tamaraw",
            Self::Front => "FRONT",
            Self::Regulator => "RegulaTor",
            Self::Padding => "Generated padding",
            Self::Blocking => "Generated blocking",
        })
    }
}

/// FRONT draws its budget and its window as it is made, so each load needs its own.
fn made(kinds: [StaticMachine; 2], chance: &mut ChaCha8Rng) -> Cow<'static, Machines> {
    let mut chance = Xoshiro256StarStar::seed_from_u64(chance.random());
    Cow::Owned(kinds.map(|kind| Side::unlimited(get_machine(&[kind], &mut chance))))
}

const TAMARAW: [Parameter; 3] = [
    Parameter::real("down ms", 0.5, 6.0, 2.0),
    Parameter::real("up to down", 1.5, 12.0, 4.0),
    Parameter::whole("L", 100.0, 50_000.0, 2000.0),
];

const FRONT: [Parameter; 5] = [
    Parameter::whole("client budget", 500.0, 100_000.0, 1700.0),
    Parameter::whole("server budget", 1000.0, 200_000.0, 1700.0),
    Parameter::real("least window s", 0.5, 10.0, 1.0),
    Parameter::real("window spread s", 1.0, 40.0, 13.0),
    Parameter::whole("states", 2.0, 50.0, 30.0),
];

const REGULATOR: [Parameter; 7] = [
    Parameter::whole("R", 200.0, 4000.0, 277.0),
    Parameter::real("half-life s", 1.0, 60.0, 11.2),
    Parameter::real("T", 0.3, 30.0, 3.55),
    Parameter::whole("N", 2000.0, 100_000.0, 3550.0),
    Parameter::whole("bins", 10.0, 100.0, 20.0),
    Parameter::real("U", 2.0, 16.0, 3.95),
    Parameter::real("C s", 0.05, 3.0, 1.77),
];

const GENERATED: [Parameter; 6] = [
    Parameter::whole("machines", 1.0, 8.0, 2.0),
    Parameter::whole("free packets", 300.0, 50_000.0, 3000.0),
    Parameter::real("client padding", 0.5, 40.0, 19.0),
    Parameter::real("server padding", 0.2, 20.0, 19.0),
    Parameter::whole("blocking machines", 1.0, 4.0, 1.0),
    Parameter::real("blocked share", 0.1, 1.0, 0.75),
];
