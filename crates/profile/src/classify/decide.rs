//! Makes the whole decision: Holmes names the site, and that site's forest names the pattern.
//!
//! [`Models`] is what a profile stores, and [`Classifier`] is the same once it is ready to run.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::{Cell, Micros, Oracle};
use serde::{Deserialize, Serialize};

use super::failure::FirstFailure;
use super::{Calibration, Engine, Forest, Holmes, HolmesModel, SiteGuess, kfp};

/// Every model of an adaptive profile, as it is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Models {
    pub holmes: HolmesModel,
    /// A page whose excess distance is greater is taken for none of the sites.
    pub max_excess: f32,
    /// In the order of Holmes's classes.
    pub sites: Vec<SiteModels>,
}

/// The forests of one site, which name its patterns.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SiteModels {
    pub label: u64,
    /// The anonymity set of each of the site's patterns.
    pub sets: Vec<usize>,
    /// Only for the safe times of those of its sets that switch.
    pub forests: BTreeMap<Micros, Forest>,
    /// Names the pattern of a whole undefended load. Only the theorem's bound uses it.
    pub whole: Forest,
}

impl Models {
    /// Checks all that a decision relies on, without running the network.
    pub fn validate(&self) -> Result<()> {
        self.holmes.validate()?;
        ensure!(!self.max_excess.is_nan(), "the open-world threshold is not a number");
        ensure!(self.sites.len() == self.holmes.radii.len(), "the models disagree on the sites");
        for site in &self.sites {
            for forest in site.forests.values().chain([&site.whole]) {
                forest.validate()?;
                ensure!(forest.classes() == site.sets.len(), "a forest has the wrong classes");
            }
        }
        Ok(())
    }

    /// The set that a whole load of a known site belongs to.
    pub fn right_set(&self, label: u64, cells: &[Cell]) -> Option<usize> {
        let site = self.sites.iter().find(|site| site.label == label)?;
        Some(site.sets[site.whole.predict(&kfp::features(cells))])
    }
}

/// A profile's models, loaded to answer the shaper's questions.
pub struct Classifier {
    holmes: Holmes,
    models: Arc<Models>,
    calibration: Option<Calibration>,
    failure: FirstFailure,
}

impl Classifier {
    /// Loads `models`, which must be valid. Without a `calibration` every guess counts, as in the
    /// paper.
    pub fn load(
        models: Arc<Models>,
        calibration: Option<Calibration>,
        engine: &Engine,
    ) -> Result<Self> {
        let holmes = Holmes::load(&models.holmes, engine)?;
        Ok(Self { holmes, models, calibration, failure: FirstFailure::default() })
    }

    /// Fails if any inference has. A failure only means no switch, which would go unnoticed in a
    /// simulation.
    pub fn check(&self) -> Result<()> {
        self.failure.check()
    }
}

impl Oracle for Classifier {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
        let excesses = self.failure.note(self.holmes.excesses(demand))?;
        let nearest = SiteGuess::nearest(&excesses);
        let site =
            (nearest.excess <= self.models.max_excess).then(|| &self.models.sites[nearest.site])?;
        let (pattern, share) = site.forests.get(&safe_time)?.vote(&kfp::features(demand));
        let is_sure = |calibration: &Calibration| {
            calibration
                .admits(site.sets[pattern], calibration.odds.of(nearest.site, &excesses) * share)
        };
        self.calibration.as_ref().is_none_or(is_sure).then_some(site.sets[pattern])
    }
}
