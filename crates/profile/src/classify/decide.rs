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

/// What each stage of the classifier made of a page at one safe time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Judgement {
    /// The site that Holmes finds nearest.
    pub guess: SiteGuess,
    /// Whether the page is near enough to be taken for that site.
    pub is_familiar: bool,
    /// Present if it is, and the site has a forest for this safe time.
    pub vote: Option<Vote>,
}

/// The pattern that a site's forest names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vote {
    pub pattern: usize,
    /// The pattern's share of the forest's votes.
    pub share: f32,
    /// The anonymity set that holds the pattern.
    pub set: usize,
    /// Only a calibrated profile has one.
    pub confidence: Option<f32>,
    /// Whether the set may be named.
    pub is_sure: bool,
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

    /// Judges a page by its demand up to `safe_time`. It gives `None` if the inference fails.
    pub fn judge(&self, demand: &[Cell], safe_time: Micros) -> Option<Judgement> {
        let excesses = self.failure.note(self.holmes.excesses(demand))?;
        let guess = SiteGuess::nearest(&excesses);
        let is_familiar = guess.excess <= self.models.max_excess;
        let site = &self.models.sites[guess.site];
        let vote = site.forests.get(&safe_time).filter(|_| is_familiar).map(|forest| {
            let (pattern, share) = forest.vote(&kfp::features(demand));
            let (set, calibration) = (site.sets[pattern], self.calibration.as_ref());
            let confidence = calibration.map(|it| it.odds.of(guess.site, &excesses) * share);
            let is_sure = calibration.zip(confidence).is_none_or(|(it, odds)| it.admits(set, odds));
            Vote { pattern, share, set, confidence, is_sure }
        });
        Some(Judgement { guess, is_familiar, vote })
    }
}

impl Oracle for Classifier {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
        self.judge(demand, safe_time)?.set()
    }
}

impl Judgement {
    /// The set that the classifier names, if it is sure of one.
    pub fn set(&self) -> Option<usize> {
        self.vote.filter(|vote| vote.is_sure).map(|vote| vote.set)
    }
}
