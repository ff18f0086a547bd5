//! Trains an attacker's network, and returns its guesses.

mod axis;
mod input;
mod network;
mod outline;
mod recipe;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{read_limited, write_atomic};
use atamaraw_proto::shaper::Cell;
use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};

use self::input::Input;
pub use self::network::Network;
pub use self::outline::Outline;
use self::recipe::Recipe;
use super::job::Job;
use super::{Trainer, python, rows, work};
use crate::progress::{Progress, notice};
use crate::trace::Part;

/// The loads that an attacker has watched.
pub struct Observations<'a> {
    pub loads: Vec<Observed>,
    pub classes: usize,
    /// Makes the cells of the load with this index, so that few loads are in memory at once.
    pub cells: &'a (dyn Fn(usize) -> Vec<Cell> + Sync),
}

/// One load that an attacker has watched.
#[derive(Serialize)]
pub struct Observed {
    pub part: Part,
    /// `None` in the test part.
    pub class: Option<usize>,
    pub outline: Outline,
}

impl Trainer {
    /// Whether networks train on the cores, and not on a GPU.
    pub fn uses_the_cpu(&self) -> bool {
        self.device == "cpu"
    }

    /// The class that the network gives each load of the test part. It learns from the training
    /// part, and the validation part picks its epoch. An earlier call's files in `work` are taken up.
    pub fn attack(
        &self,
        network: Network,
        observations: &Observations,
        seed: u64,
        work: &Path,
    ) -> Result<Vec<usize>> {
        let recipe = Recipe::new(network, &self.options, observations.of(Part::Training).len());
        let outlines: Vec<_> = observations.loads.iter().map(|load| load.outline).collect();
        let input = Input::new(network, recipe.reach, &outlines);
        let cut = outlines.iter().filter(|outline| input.cuts(outline)).count();
        if cut > 0 {
            notice(format_args!(
                "warning: the published input of {network} cuts short {cut} of the {} loads; \
                 the cpu networks see the whole of each",
                outlines.len()
            ));
        }
        let run = Run { trainer: self, network, recipe, input, observations, seed };
        run.resume(work).with_context(|| format!("cannot train {network}"))
    }
}

struct Run<'a> {
    trainer: &'a Trainer,
    network: Network,
    recipe: Recipe,
    input: Input,
    observations: &'a Observations<'a>,
    seed: u64,
}

impl Run<'_> {
    fn resume(&self, work: &Path) -> Result<Vec<usize>> {
        let name = format!("attack-{}", self.fingerprint());
        let folder = work.join(&name);
        let finished = folder.with_extension("guesses");
        let _lock = work::lock(work, &name)?;
        let stored = read_limited(&finished, MAX_GUESSES_BYTES).ok();
        let stored = stored.and_then(|bytes| serde_json::from_slice::<Vec<usize>>(&bytes).ok());
        if let Some(guesses) = stored.filter(|guesses| self.answers_all(guesses)) {
            notice(format_args!("{}: already trained on these loads", self.network));
            return Ok(guesses);
        }
        work::within(&folder, || {
            let guesses = self.train(&folder)?;
            ensure!(self.answers_all(&guesses), "PyTorch did not answer for every load");
            write_atomic(&finished, &serde_json::to_vec(&guesses)?)?;
            Ok(guesses)
        })
    }

    /// Names everything that the result depends on, so that no other run's files are taken up.
    fn fingerprint(&self) -> String {
        let code = (env!("CARGO_PKG_VERSION"), python::SOURCES, python::OTHER_SOURCES);
        let Observations { loads, classes, cells } = self.observations;
        // One row stands for the code that makes them.
        let sample = self.input.row(&cells(0));
        let all = json!([
            code,
            self.network.to_string(),
            sample,
            self.recipe,
            self.trainer.device,
            self.seed,
            classes,
            loads
        ]);
        work::name(Sha256::new_with_prefix(all.to_string()))
    }

    fn train(&self, folder: &Path) -> Result<Vec<usize>> {
        let Observations { loads, classes, cells } = self.observations;
        let progress = Progress::new(format!("Describing loads for {}", self.network), loads.len());
        let row = |&index: &usize| {
            progress.step();
            (self.input.row(&cells(index)), loads[index].class.unwrap_or(0))
        };
        for part in [Part::Training, Part::Validation, Part::Test] {
            let indices = self.observations.of(part);
            let batch = |indices: &[usize]| indices.par_iter().map(row).collect::<Vec<_>>();
            rows::write(&folder.join(part.to_string()), indices.chunks(AT_ONCE).flat_map(batch))?;
        }
        drop(progress);

        let settings = json!({
            "name": self.network.to_string(),
            "recipe": self.recipe,
            "classes": classes,
            "input_shape": self.input.shape(),
        });
        Job { name: "attack", settings, seed: self.seed, folder }.run(self.trainer, |_, _| Ok(()))
    }

    fn answers_all(&self, guesses: &[usize]) -> bool {
        guesses.len() == self.observations.of(Part::Test).len()
            && guesses.iter().all(|&class| class < self.observations.classes)
    }
}

impl Observations<'_> {
    fn of(&self, part: Part) -> Vec<usize> {
        (0..self.loads.len()).filter(|&index| self.loads[index].part == part).collect()
    }
}

/// Loads whose rows are in memory at one time.
const AT_ONCE: usize = 1024;
const MAX_GUESSES_BYTES: u64 = 1 << 30;
