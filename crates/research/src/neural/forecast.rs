//! Trains the small network that forecasts what is still to come of a page.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::classify::{Engine, ForecastModel, Forecaster};
use atamaraw_profile::files::read_limited;
use atamaraw_proto::shaper::{Forecast, Oracle, Recent};
use serde::Deserialize;
use serde_json::json;

use super::job::{Job, Schedule};
use super::{Trainer, work};

/// The demand at one time, and what came after it.
#[derive(Clone, Debug)]
pub struct Lesson {
    pub inputs: [f32; Forecaster::INPUTS],
    /// 1 if more came and otherwise 0, and then the two counts as the network should give them.
    pub targets: [f32; Forecaster::OUTPUTS],
}

/// One network in two forms.
pub struct TrainedForecaster {
    pub onnx: ForecastModel,
    pub weights: Weights,
}

/// The network as plain numbers. A search asks it millions of times, for which an engine is too slow.
#[derive(Deserialize)]
pub struct Weights(Vec<Layer>);

#[derive(Deserialize)]
struct Layer {
    /// A row for each input.
    weights: Vec<Vec<f32>>,
    biases: Vec<f32>,
}

impl Trainer {
    /// Keeps its files in `folder` while it trains.
    pub fn train_forecaster(
        &self,
        lessons: &[Lesson],
        seed: u64,
        folder: &Path,
    ) -> Result<TrainedForecaster> {
        ensure!(
            !lessons.is_empty(),
            "no page opened the plan, so a model has nothing to learn from"
        );
        let schedule = Schedule {
            epochs: self.options.epochs.unwrap_or(8),
            batch_size: self.options.batch_size.unwrap_or(512),
            learning_rate: self.options.learning_rate.unwrap_or(0.01),
            weight_decay: 0.01,
            anneal: true,
        };
        let settings =
            json!({ "schedule": schedule, "inputs": Forecaster::INPUTS, "hidden": HIDDEN });
        work::within(folder, || {
            let values =
                lessons.iter().flat_map(|lesson| lesson.inputs.iter().chain(&lesson.targets));
            let bytes = Vec::from_iter(values.flat_map(|value| value.to_le_bytes()));
            fs::write(folder.join("lessons"), bytes).context("cannot write the model's lessons")?;
            let weights: Weights =
                Job { name: "forecast", settings, seed, folder }.run(self, |_, _| Ok(()))?;
            let onnx = read_limited(&folder.join("forecast.onnx"), 1 << 20)?;

            let exported = Forecaster::load(&onnx, &Engine::BuiltIn)?;
            for Lesson { inputs, .. } in lessons.iter().step_by(lessons.len().div_ceil(100)) {
                let mut pairs = exported.outputs(inputs)?.into_iter().zip(weights.outputs(inputs));
                ensure!(
                    pairs.all(|(engine, own)| (engine - own).abs() < 0.01),
                    "the exported network does not compute what its weights do"
                );
            }
            Ok(TrainedForecaster { onnx: onnx.into(), weights })
        })
    }
}

impl Weights {
    /// What the network gives for these inputs.
    pub fn outputs(&self, inputs: &[f32; Forecaster::INPUTS]) -> [f32; Forecaster::OUTPUTS] {
        let mut values = [0.0; WIDEST];
        values[..inputs.len()].copy_from_slice(inputs);
        for layer in &self.0 {
            let mut sums = [0.0; WIDEST];
            sums.iter_mut().zip(&layer.biases).for_each(|(sum, bias)| *sum = *bias);
            // No input is negative, so skipping what is not positive is each layer's ReLU.
            for (row, value) in layer.weights.iter().zip(values).filter(|(_, value)| *value > 0.0) {
                sums.iter_mut().zip(row).for_each(|(sum, weight)| *sum += weight * value);
            }
            values = sums;
        }
        std::array::from_fn(|output| values[output])
    }
}

impl Oracle for Weights {
    fn forecast(&self, recent: &Recent) -> Option<Forecast> {
        Forecaster::forecast_of(self.outputs(&Forecaster::inputs(recent)))
    }
}

const HIDDEN: [usize; 2] = [WIDEST, 24];
const WIDEST: usize = 48;
