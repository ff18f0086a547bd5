//! The whole decision: Holmes names the site, that site's forest the pattern, and so the set.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow, ensure};
use atamaraw_proto::shaper::{Cell, Micros, Oracle};
use serde::{Deserialize, Serialize};

use super::{Engine, Forest, Holmes, HolmesModel, kfp};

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
    first_failure: OnceLock<String>,
}

impl Classifier {
    /// `models` must be valid.
    pub fn load(models: Arc<Models>, engine: &Engine) -> Result<Self> {
        let holmes = Holmes::load(&models.holmes, engine)?;
        Ok(Self { holmes, models, first_failure: OnceLock::new() })
    }

    /// A failed inference only means no switch, which would go unnoticed in a simulation.
    pub fn check(&self) -> Result<()> {
        self.first_failure.get().map_or(Ok(()), |cause| Err(anyhow!("inference failed: {cause}")))
    }
}

impl Oracle for Classifier {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
        let guess = self.holmes.predict(demand).inspect_err(|error| {
            self.first_failure.get_or_init(|| {
                tracing::warn!("inference failed, so some loads keep the global rates: {error:#}");
                format!("{error:#}")
            });
        });
        let guess = guess.ok().filter(|guess| guess.excess <= self.models.max_excess)?;
        let site = &self.models.sites[guess.site];
        Some(site.sets[site.forests.get(&safe_time)?.predict(&kfp::features(demand))])
    }
}
