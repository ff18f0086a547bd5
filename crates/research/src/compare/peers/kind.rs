//! Each peer's parameters, and the defence that their values make.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use anyhow::{Result, bail};
use atamaraw_proto::shaper::{MILLISECOND, SECOND};
use clap::ValueEnum;
use maybenot_machines::{StaticMachine, get_machine};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_xoshiro::Xoshiro256StarStar;
use rand_xoshiro::rand_core::SeedableRng;
use serde::Serialize;

use super::generated::{Limits, Pool};
use super::plans::{Flow, Regular};
use super::search::Parameter;
use crate::compare::contender::Contender;
use crate::compare::machines::{Machines, Side};
use crate::compare::sites::Sample;
use crate::trace::Defence;

/// A family of defences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
pub enum Peer {
    /// Plain Tamaraw in our own shaper, with a tuned rest between pages
    Tamaraw,
    /// DynaFlow in the same way: two rates, and stops that lie ever further apart
    Dynaflow,
    /// Maybenot's FRONT: random padding early in a load
    Front,
    /// Maybenot's RegulaTor: surges at a decaying rate
    Regulator,
    /// Generated machines that pad, dealt anew to each page, as in DAITA
    Padding,
    /// Generated machines that pad and block
    Blocking,
}

impl Peer {
    /// Where FRONT and RegulaTor begin is what their authors published.
    pub(super) fn parameters(self) -> &'static [Parameter] {
        match self {
            Self::Tamaraw => &TAMARAW,
            Self::Dynaflow => &DYNAFLOW,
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
        sample: &Sample,
    ) -> Result<Contender<'a>> {
        Ok(match (self, values) {
            (
                Self::Tamaraw | Self::Dynaflow,
                &[down, ratio, quiet, rest, backlog, ref own @ ..],
            ) => {
                let [down, quiet, rest] = [down, quiet, rest].map(|ms| ms * MILLISECOND as f64);
                let regular = Regular { down, ratio, quiet, rest, backlog: backlog as u16 };
                let plan = match *own {
                    [multiple] => regular.tamaraw(multiple as u32),
                    [slower, spacing, switches, first_stop, growth] => {
                        let [spacing, switches, first_stop] =
                            [spacing, switches, first_stop].map(|count| count as u64);
                        regular.dynaflow(&Flow { slower, spacing, switches, first_stop, growth })
                    }
                    _ => bail!("{self} has no such parameters"),
                };
                let defence = Defence {
                    plan: Arc::new(plan?),
                    oracle: None,
                    timing: sample.conditions.timing,
                };
                Contender::shaper(defence, &sample.loads.traces)?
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
        let named = self.parameters().iter().zip(values);
        Vec::from_iter(named.map(|(parameter, value)| format!("{} {value}", parameter.name)))
            .join(", ")
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tamaraw => "Tamaraw",
            Self::Dynaflow => "DynaFlow",
            Self::Front => "FRONT",
            Self::Regulator => "RegulaTor",
            Self::Padding => "Generated padding",
            Self::Blocking => "Generated blocking",
        })
    }
}

/// FRONT draws its budget and its window as it is made, so each page needs its own.
fn made(kinds: [StaticMachine; 2], chance: &mut ChaCha8Rng) -> Cow<'static, Machines> {
    let mut chance = Xoshiro256StarStar::seed_from_u64(chance.random());
    Cow::Owned(kinds.map(|kind| Side::unlimited(get_machine(&[kind], &mut chance))))
}

const DOWN: Parameter = Parameter::real("down ms", 0.4, 6.0, 1.5);
const RATIO: Parameter = Parameter::real("up to down", 2.0, 16.0, 6.0);
const QUIET: Parameter = Parameter::whole("quiet ms", 200.0, 3000.0, 1000.0);
const REST: Parameter = Parameter::whole("rest ms", 50.0, 1000.0, 80.0);
const BACKLOG: Parameter = Parameter::whole("opening backlog", 2.0, 32.0, 8.0);

const TAMARAW: [Parameter; 6] =
    [DOWN, RATIO, QUIET, REST, BACKLOG, Parameter::whole("L", 100.0, 30_000.0, 2000.0)];

const DYNAFLOW: [Parameter; 10] = [
    DOWN,
    RATIO,
    QUIET,
    REST,
    BACKLOG,
    Parameter::real("slower by", 1.2, 6.0, 3.0),
    Parameter::whole("switch every", 400.0, 8000.0, 1600.0),
    Parameter::whole("switches", 1.0, 8.0, 4.0),
    Parameter::whole("first stop", 400.0, 10_000.0, 1000.0),
    Parameter::real("stop growth", 1.1, 3.0, 1.5),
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
