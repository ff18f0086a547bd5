//! The two presets of Holmes.
//!
//! `paper` is the published recipe. `cpu` is small enough to train on two cores, and also departs
//! from it in these ways:
//!
//! - It takes logarithms of counts, so that one burst does not drown the rest.
//! - It draws prefixes by the clock and stretches their timing, since a client does not know a
//!   load's duration, and circuits differ in speed.
//! - It learns a vector for each site, since a small batch holds few pairs of one site.
//! - It places centroids by the training loads, since the validation loads choose the safe times.

use atamaraw_profile::classify::taf::Windows;
use atamaraw_proto::shaper::MILLISECOND;
use serde::Serialize;

use crate::neural::job::Schedule;
use crate::neural::{Options, Preset};

#[derive(Clone, Debug, Serialize)]
pub struct Recipe {
    pub input: Windows,
    network: Encoder,
    schedule: Schedule,
    temperature: f64,
    /// For the training steps only. The weights, and every use of them, keep 32 bits.
    bfloat16: bool,
    /// Also contrast each embedding with a learned vector for every site.
    proxies: bool,
    /// Only this many last epochs are candidates for keeping.
    judged_epochs: u32,
    /// Draw new, early and time-warped prefixes for each epoch.
    pub early_prefixes: bool,
    /// Place the centroids by the validation loads, not the training loads.
    pub calibrate_on_validation: bool,
    pub attribution: Attribution,
}

/// `Shape` in `offline/holmes.py`.
#[derive(Clone, Debug, Serialize)]
struct Encoder {
    log_counts: bool,
    planar_channels: [u32; 2],
    planar_kernel: u32,
    planar_dropout: f64,
    linear_channels: [u32; 5],
    linear_pool: u32,
    linear_dropout: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Attribution {
    /// Equal parts of a load's duration in which its cells are counted.
    pub parts: usize,
    network: Rf,
    schedule: Schedule,
    /// Baselines drawn from the background for each explained load, or all of them.
    baselines: Option<u32>,
}

/// `Shape` in `offline/rf.py`.
#[derive(Clone, Debug, Serialize)]
struct Rf {
    log_counts: bool,
    width: u32,
}

impl Recipe {
    pub fn new(options: &Options) -> Self {
        let mut recipe = match options.preset {
            Preset::Cpu => CPU,
            Preset::Paper | Preset::Whole => PAPER,
        };
        let schedule = &mut recipe.schedule;
        schedule.epochs = options.epochs.unwrap_or(schedule.epochs);
        schedule.batch_size = options.batch_size.unwrap_or(schedule.batch_size);
        schedule.learning_rate = options.learning_rate.unwrap_or(schedule.learning_rate);
        recipe.temperature = options.temperature.unwrap_or(recipe.temperature);
        recipe.bfloat16 = options.bfloat16;
        let schedule = &mut recipe.attribution.schedule;
        schedule.epochs = options.attribution_epochs.unwrap_or(schedule.epochs);
        recipe
    }
}

const PAPER: Recipe = Recipe {
    input: Windows { span: 40 * MILLISECOND, count: 2000 },
    network: Encoder {
        log_counts: false,
        planar_channels: [32, 64],
        planar_kernel: 7,
        planar_dropout: 0.1,
        linear_channels: [16, 128, 256, 512, 128],
        linear_pool: 3,
        linear_dropout: 0.3,
    },
    schedule: Schedule {
        epochs: 80,
        batch_size: 256,
        learning_rate: 5e-4,
        weight_decay: 0.01,
        anneal: false,
    },
    temperature: 0.1,
    bfloat16: false,
    proxies: false,
    judged_epochs: u32::MAX,
    early_prefixes: false,
    calibrate_on_validation: true,
    attribution: Attribution {
        parts: 1000,
        network: Rf { log_counts: false, width: 32 },
        schedule: Schedule {
            epochs: 30,
            batch_size: 200,
            learning_rate: 5e-4,
            weight_decay: 0.0,
            anneal: false,
        },
        baselines: None,
    },
};

const CPU: Recipe = Recipe {
    input: Windows { span: 40 * MILLISECOND, count: 432 },
    network: Encoder {
        log_counts: true,
        planar_channels: [16, 32],
        planar_kernel: 5,
        planar_dropout: 0.0,
        linear_channels: [32, 64, 96, 128, 128],
        linear_pool: 2,
        linear_dropout: 0.1,
    },
    schedule: Schedule {
        epochs: 40,
        batch_size: 128,
        learning_rate: 4e-3,
        weight_decay: 0.05,
        anneal: true,
    },
    temperature: 0.1,
    bfloat16: false,
    proxies: true,
    judged_epochs: 3,
    early_prefixes: true,
    calibrate_on_validation: false,
    attribution: Attribution {
        parts: 200,
        network: Rf { log_counts: true, width: 8 },
        schedule: Schedule {
            epochs: 8,
            batch_size: 64,
            learning_rate: 5e-3,
            weight_decay: 0.0,
            anneal: true,
        },
        baselines: Some(8),
    },
};
