//! A profile in memory, and ready to decide.

use std::sync::Arc;

use anyhow::{Context, Result};
use atamaraw_proto::plan::{Plan, parse_milliseconds};
use atamaraw_proto::shaper::Oracle;

use crate::build::Tamaraw;
use crate::classify::{Classifier, Engine, ForecastModel, Forecaster, Models};
use crate::manifest::Manifest;
use crate::shown::printable;

/// A plan, any models, and the figures measured when it was built.
#[derive(Clone, Debug)]
pub struct Profile {
    pub manifest: Manifest,
    pub models: Option<Arc<Models>>,
    pub forecaster: Option<ForecastModel>,
    /// Sorted fingerprints of the loads that shaped the plan or the models.
    pub learned_from: Vec<u64>,
}

impl Profile {
    /// A profile without models, which has learned from no load.
    pub fn of(manifest: Manifest) -> Self {
        Self { manifest, models: None, forecaster: None, learned_from: Vec::new() }
    }

    /// Loads the model that the plan asks, if it asks one.
    pub fn start(self, engine: &Engine) -> Result<Loaded> {
        let plan = Arc::new(self.manifest.plan.clone());
        let models = self.models.clone().filter(|_| plan.asks_for_sets());
        let calibration = self.manifest.calibration().cloned();
        let classifier =
            models.map(|models| Classifier::load(models, calibration, engine).map(Arc::new));
        let classifier = classifier.transpose().map_err(printable)?;
        let onnx = self.forecaster.as_deref().filter(|_| plan.asks_for_forecasts());
        let forecaster = onnx.map(|onnx| Forecaster::load(onnx, engine).map(Arc::new));
        let forecaster = forecaster.transpose().map_err(printable)?;
        Ok(Loaded { profile: self, plan, classifier, forecaster })
    }

    /// Whether the load with this fingerprint shaped the plan or the models.
    pub fn was_learned_from(&self, fingerprint: u64) -> bool {
        self.learned_from.binary_search(&fingerprint).is_ok()
    }

    /// From `OUT-IN-L` or `OUT-IN-L@SLOT`.
    pub(crate) fn plain_tamaraw(parameters: &str) -> Result<Self> {
        let (parameters, slot) = match parameters.split_once('@') {
            Some((parameters, slot)) => (parameters, Some(parse_milliseconds(slot)?)),
            None => (parameters, None),
        };
        let fields = parameters.rsplit_once('-').filter(|(rates, _)| rates.contains('-'));
        let (rates, multiple) =
            fields.context("it needs three numbers, as in tamaraw-40-12-100")?;
        let multiple = multiple.parse().ok().with_context(|| {
            format!("L must be a whole number of frames from 1 to 100000, not {multiple:?}")
        })?;
        let tamaraw = Tamaraw::plain(rates.parse()?, multiple);
        let plan = slot.into_iter().fold(tamaraw, Tamaraw::in_records).plan()?;
        Ok(Self::of(Manifest::new("Plain Tamaraw", plan)))
    }
}

/// A profile that is ready to decide.
pub struct Loaded {
    pub profile: Profile,
    pub plan: Arc<Plan>,
    classifier: Option<Arc<Classifier>>,
    forecaster: Option<Arc<Forecaster>>,
}

impl Loaded {
    /// `None` if the plan asks no model.
    pub fn oracle(&self) -> Option<Arc<dyn Oracle>> {
        let forecaster = self.forecaster.clone().map(|forecaster| forecaster as _);
        self.classifier.clone().map(|classifier| classifier as _).or(forecaster)
    }

    /// `None` if the plan asks for no sets.
    pub fn classifier(&self) -> Option<Arc<Classifier>> {
        self.classifier.clone()
    }

    /// Fails if any inference has failed.
    pub fn check(&self) -> Result<()> {
        let checks = self.classifier.iter().map(|classifier| classifier.check());
        let mut checks = checks.chain(self.forecaster.iter().map(|forecaster| forecaster.check()));
        checks.try_for_each(|check| check.map_err(printable))
    }
}
