//! Trains networks by handing arrays to PyTorch.

mod attack;
mod forecast;
mod holmes;
mod job;
mod options;
mod python;
mod rows;
mod work;

use std::path::Path;

use anyhow::Result;
use atamaraw_proto::shaper::Cell;
pub use attack::{Network, Observations, Observed, Outline};
pub use forecast::{Lesson, TrainedForecaster, Weights};
pub use options::{Device, Options, Preset, share};
use python::Python;

use crate::progress::notice;

/// A page load, and the class that a network should give it.
#[derive(Clone, Copy, Debug)]
pub struct Example<'a> {
    pub cells: &'a [Cell],
    pub class: usize,
}

/// A Python that can train, and the settings to train with.
#[derive(Debug)]
pub struct Trainer {
    options: Options,
    python: Python,
    /// As PyTorch names it.
    device: String,
}

impl Trainer {
    /// Fails unless it finds PyTorch and the device.
    pub fn new(options: &Options) -> Result<Self> {
        let python = Python::find(options.python.as_deref())?;
        let device = python.resolve(options.device)?;
        notice(format_args!("Preset {}, device {device} ({python})", options.preset));
        Ok(Self { options: options.clone(), python, device })
    }

    /// The interpreter that was found.
    pub fn python(&self) -> &Path {
        &self.python.program
    }
}
