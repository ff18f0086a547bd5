//! Watches ever more visits under one defence, and attacks what it has seen.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;

use anyhow::{Context, Result};
use atamaraw_profile::Estimate;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::contender::Contender;
use super::sites::Sample;
use crate::evaluate::attack::{Attack, Packed, kfp_features, switches};
use crate::evaluate::{Sight, by_paths};
use crate::forest;
use crate::neural::{Observations, Observed, Outline, Trainer};
use crate::progress::Progress;
use crate::trace::Part;

/// Each site's first visits are scored, the next pick a network's epoch, and the rest are learned
/// from. So every amount of training data is scored on the same visits.
pub struct Observer<'a, 'b> {
    pub sample: &'a Sample,
    pub contender: &'a Contender<'b>,
    /// The visits to each site that are scored.
    pub scored: usize,
    pub attacks: &'a [Attack],
    /// By the visit's number, and then by site.
    pub visits: Vec<Visit>,
}

/// Only as much of it as the attacks read.
pub struct Visit {
    sight: Sight,
    /// A digest of the changes of rate.
    switches: Option<u64>,
    frames: Option<(Outline, Packed)>,
}

/// What one attack learns from.
#[derive(Clone, Copy, serde::Serialize)]
pub struct Lesson {
    pub attack: Attack,
    /// Of each site.
    pub loads: usize,
    /// Whether the labels are dealt out at random.
    pub is_shuffled: bool,
}

impl Observer<'_, '_> {
    /// Only a network needs `trainer`, and keeps files in `work`.
    pub fn attack(
        &mut self,
        lesson: Lesson,
        trainer: Option<&Trainer>,
        work: &Path,
    ) -> Result<Estimate> {
        let (sites, seed) = (self.sample.sites(), self.sample.conditions.seed);
        let tested = sites * self.scored;
        let validated = tested + sites * self.scored.div_ceil(5);
        let count = validated + sites * lesson.loads;
        self.watch(count);
        let visits = &self.visits[..count];
        let mut labels = Vec::from_iter(visits.iter().map(|visit| visit.sight.site));
        if lesson.is_shuffled {
            labels[tested..].shuffle(&mut ChaCha8Rng::seed_from_u64(!seed));
        }
        let hits =
            |guesses: Vec<usize>| guesses.iter().zip(&labels).filter(|(a, b)| a == b).count();
        let hits = match (lesson.attack.network(), lesson.attack) {
            (Some(network), _) => {
                let frames =
                    |index: usize| visits[index].frames.as_ref().expect("networks were announced");
                let observed = |index| Observed {
                    part: match index {
                        _ if index < tested => Part::Test,
                        _ if index < validated => Part::Validation,
                        _ => Part::Training,
                    },
                    class: (index >= tested).then_some(labels[index]),
                    outline: frames(index).0,
                };
                let loads = (0..count).map(observed).collect();
                let observations =
                    Observations { loads, classes: sites, cells: &|index| frames(index).1.cells() };
                let trainer = trainer.with_context(|| format!("{network} needs PyTorch"))?;
                hits(trainer.attack(network, &observations, seed, work)?)
            }
            (None, Attack::Kfp) => {
                let rows = Vec::from_iter(visits.iter().map(|visit| visit.sight.features));
                hits(forest::guess(
                    &rows[validated..],
                    &labels[validated..],
                    &rows[..tested],
                    TREES,
                    seed,
                ))
            }
            (None, attack) => {
                let sight = |index: usize| {
                    let Visit { sight, switches, .. } = &visits[index];
                    let switches = switches.filter(|_| attack == Attack::TauAware);
                    let paths =
                        switches.map_or_else(|| sight.paths.clone(), |digest| vec![(0, digest)]);
                    Sight { site: labels[index], paths, ..*sight }
                };
                by_paths(&Vec::from_iter((0..tested).chain(validated..count).map(sight)), sites)
            }
        };
        Estimate::new(hits, tested).context("no visit is scored")
    }

    /// Makes fresh visits until there are so many.
    fn watch(&mut self, count: usize) {
        let Self { sample, contender, scored, attacks, .. } = *self;
        let fresh = self.visits.len()..count;
        let progress = Progress::new("Visits", fresh.len());
        let visit = |index: usize| {
            let (site, number) = (index % sample.sites(), index / sample.sites());
            let seen = sample.watch(contender, &sample.visit(site, number));
            let (cells, hasher) = (&seen.cells, BuildHasherDefault::<DefaultHasher>::new());
            let has_network = attacks.iter().any(|attack| attack.is_neural());
            progress.step();
            Visit {
                switches: attacks
                    .contains(&Attack::TauAware)
                    .then(|| hasher.hash_one(switches(cells))),
                frames: has_network.then(|| (Outline::of(cells), Packed::new(cells))),
                sight: Sight {
                    site,
                    is_test: number < scored,
                    features: kfp_features(cells),
                    paths: seen.paths,
                },
            }
        };
        self.visits.par_extend(fresh.into_par_iter().with_max_len(16).map(visit));
    }
}

const TREES: usize = 200;
