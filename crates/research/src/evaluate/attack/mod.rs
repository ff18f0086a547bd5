//! Trains attackers on what an observer sees, and scores them on loads that they have not seen.

mod experiment;
mod forest;
mod kind;
mod observation;
mod packed;
mod score;
mod switches;

use std::path::Path;

use anyhow::Result;
use atamaraw_profile::Estimate;

pub use self::experiment::{Experiment, Split};
pub(crate) use self::forest::features as kfp_features;
pub use self::kind::Attack;
pub(crate) use self::packed::Packed;
pub use self::score::{Bounds, Leak, Score, World};
pub(crate) use self::switches::switches;
use crate::neural::Trainer;
use crate::trace::{Defence, Trace};

/// An experiment in a closed world, where one accuracy says all.
pub struct Closed<'a>(Experiment<'a>);

impl<'a> Closed<'a> {
    /// Without a defence, the attacker sees the traces as they are.
    pub fn new(
        traces: &[&'a Trace],
        defence: Option<&Defence>,
        split: Split,
        seed: u64,
    ) -> Result<Self> {
        Experiment::new(traces, defence, World::Closed, split, seed).map(Self)
    }

    /// Over all the loads.
    pub fn bound(&self) -> f64 {
        self.0.bounds().bound
    }

    /// Only a network needs `trainer`, and keeps files in `work`.
    pub fn run(&self, attack: Attack, trainer: Option<&Trainer>, work: &Path) -> Result<Estimate> {
        Ok(self.0.run(attack, trainer, work)?.named_rightly())
    }
}
