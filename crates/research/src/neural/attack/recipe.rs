//! The presets of each attacker's network. `docs/evaluating.md` says why there are several.

use serde::Serialize;

use super::input::Reach;
use super::network::Network;
use crate::neural::{Options, Preset};

#[derive(Clone, Debug, Serialize)]
pub struct Recipe {
    pub reach: Reach,
    network: Shape,
    regime: Regime,
}

/// `Shape` in each network's file under `offline/`.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
enum Shape {
    /// Tik-Tok took its network from DF.
    Df {
        channels: [u32; 4],
        dense: u32,
        block_dropout: f64,
        dense_dropouts: [f64; 2],
    },
    Rf {
        log_counts: bool,
        width: u32,
    },
    Laserbeak {
        stem: u32,
        widths: &'static [u32],
        expansion: u32,
        blocks: u32,
        head_size: u32,
        dense: u32,
        block_dropout: f64,
        dense_dropouts: [f64; 2],
    },
}

/// `Regime` in `offline/supervised.py`.
#[derive(Clone, Debug, Serialize)]
struct Regime {
    optimizer: Optimizer,
    epochs: u32,
    batch_size: u32,
    learning_rate: f64,
    weight_decay: f64,
    /// The share of training over which the rate rises, before it falls along a cosine.
    warm_up: Option<f64>,
    /// The factor by which the rate falls over the whole training, in a step for each epoch.
    decay: f64,
    label_smoothing: f64,
    /// Keep the epoch of the least validation loss, not of the best accuracy.
    judge_by_loss: bool,
    /// Stop after this many epochs that are no better.
    patience: Option<u32>,
}

#[derive(Clone, Copy, Debug, Serialize)]
enum Optimizer {
    Adam,
    Adamax,
    AdamW,
}

impl Recipe {
    /// `rows` is the size of the training part.
    pub fn new(network: Network, options: &Options, rows: usize) -> Self {
        let mut recipe = match options.preset {
            Preset::Cpu => cpu(network, rows),
            Preset::Paper => paper(network),
            Preset::Whole => whole(network, rows),
        };
        let Regime { epochs, batch_size, learning_rate, .. } = &mut recipe.regime;
        *epochs = options.epochs.unwrap_or(*epochs);
        *batch_size = options.batch_size.unwrap_or(*batch_size);
        *learning_rate = options.learning_rate.unwrap_or(*learning_rate);
        recipe
    }
}

fn paper(network: Network) -> Recipe {
    let tik_tok = Regime {
        optimizer: Optimizer::Adamax,
        epochs: 40,
        batch_size: 32,
        learning_rate: 2e-3,
        weight_decay: 0.0,
        warm_up: None,
        decay: 1.0,
        label_smoothing: 0.0,
        judge_by_loss: true,
        patience: Some(3),
    };
    let df = |dense_dropouts| Shape::Df {
        channels: [32, 64, 128, 256],
        dense: 512,
        block_dropout: 0.1,
        dense_dropouts,
    };
    let (network, regime) = match network {
        Network::Df => (
            df([0.7, 0.5]),
            Regime { epochs: 30, batch_size: 128, judge_by_loss: false, patience: None, ..tik_tok },
        ),
        Network::TikTok => (df([0.5, 0.7]), tik_tok),
        Network::Rf => (
            Shape::Rf { log_counts: false, width: 32 },
            Regime {
                optimizer: Optimizer::Adam,
                epochs: 30,
                batch_size: 200,
                learning_rate: 5e-4,
                weight_decay: 1e-3,
                decay: 0.2,
                judge_by_loss: false,
                patience: None,
                ..tik_tok
            },
        ),
        Network::Laserbeak => (
            Shape::Laserbeak {
                stem: 108,
                widths: &[54, 70, 91, 118, 154],
                expansion: 3,
                blocks: 2,
                head_size: 10,
                dense: 1024,
                block_dropout: 0.1,
                dense_dropouts: [0.7, 0.5],
            },
            Regime {
                optimizer: Optimizer::AdamW,
                epochs: 50,
                batch_size: 64,
                weight_decay: 1e-3,
                warm_up: Some(0.2),
                label_smoothing: 0.1,
                patience: None,
                ..tik_tok
            },
        ),
    };
    Recipe { reach: Reach::Published, network, regime }
}

/// The published network, with the input and the short schedule of `cpu`. A GPU takes about as long
/// for a step of any small size, so a large data set gets larger steps and not more of them.
fn whole(network: Network, rows: usize) -> Recipe {
    let Recipe { reach, regime, .. } = cpu(network, rows);
    let mut network = paper(network).network;
    if let Shape::Rf { log_counts, .. } = &mut network {
        *log_counts = true;
    }
    let batch_size = (rows / 100).clamp(64, 256) as u32;
    Recipe {
        reach,
        network,
        regime: Regime { epochs: regime.epochs.max(20), batch_size, ..regime },
    }
}

fn cpu(network: Network, rows: usize) -> Recipe {
    let (network, columns, epochs) = match network {
        Network::Df | Network::TikTok => (
            Shape::Df {
                channels: [16, 32, 48, 64],
                dense: 256,
                block_dropout: 0.0,
                dense_dropouts: [0.2, 0.3],
            },
            768,
            20,
        ),
        Network::Rf => (Shape::Rf { log_counts: true, width: 16 }, 384, 15),
        Network::Laserbeak => (
            Shape::Laserbeak {
                stem: 24,
                widths: &[32, 32, 48, 64],
                expansion: 1,
                blocks: 1,
                head_size: 16,
                dense: 256,
                block_dropout: 0.0,
                dense_dropouts: [0.3, 0.2],
            },
            512,
            12,
        ),
    };
    let regime = Regime {
        optimizer: Optimizer::AdamW,
        epochs: CPU_ROWS_SEEN.div_ceil(rows.max(1)).min(epochs) as u32,
        batch_size: 64,
        learning_rate: 5e-3,
        weight_decay: 0.05,
        warm_up: Some(0.1),
        decay: 1.0,
        label_smoothing: 0.1,
        judge_by_loss: false,
        patience: None,
    };
    Recipe { reach: Reach::Whole { columns }, network, regime }
}

/// A large data set gets fewer epochs, so that it too trains in minutes.
const CPU_ROWS_SEEN: usize = 450_000;
