//! Forecasts what is still to come of a page, with a small network.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use atamaraw_proto::plan::CERTAIN;
use atamaraw_proto::shaper::{Forecast, Oracle, PAYLOAD, Recent, SENDME_CELLS, seconds};

use super::engine::{Engine, Network};
use super::failure::FirstFailure;

/// A network that is loaded to answer the shaper's questions.
pub struct Forecaster {
    network: Network,
    failure: FirstFailure,
}

/// A forecasting network as it is stored, in ONNX.
pub type ForecastModel = Arc<[u8]>;

impl Forecaster {
    /// Three for each window and for the whole page, and then the two backlogs and the page's age.
    pub const INPUTS: usize = 3 * Recent::WINDOWS.len() + 6;
    /// The log-odds that more is to come, and the logarithms of the two counts of frames.
    pub const OUTPUTS: usize = 3;

    /// Checks the network, and tries it once.
    pub fn load(onnx: &[u8], engine: &Engine) -> Result<Self> {
        let network = Network::load(onnx, [Self::INPUTS, 1, 1], engine)?;
        let forecaster = Self { network, failure: FirstFailure::default() };
        forecaster.outputs(&Self::inputs(&Recent::default())).map(|_| forecaster)
    }

    /// Fails if any inference has.
    pub fn check(&self) -> Result<()> {
        self.failure.check()
    }

    /// What the network reads. Each window is taken without the one before it, so that a lull shows.
    pub fn inputs(recent: &Recent) -> [f32; Self::INPUTS] {
        let scaled = |bytes: u64| (1.0 + bytes as f32 / PAYLOAD as f32).ln() / 3.0;
        let of =
            |[up, down]: [u64; 2]| [up, down, up.saturating_sub(down / SENDME_CELLS)].map(scaled);
        let (mut inputs, mut later) = ([0.0; Self::INPUTS], [0; 2]);
        let (groups, _) = inputs.as_chunks_mut();
        for (group, window) in groups[2..].iter_mut().zip(recent.windows) {
            *group = of([0, 1].map(|way| window[way].saturating_sub(later[way])));
            later = window;
        }
        let [up, down] = recent.backlog.map(scaled);
        groups[0] = [up, down, (1.0 + seconds(recent.age) as f32).ln() / 2.0];
        groups[1] = of(recent.page);
        inputs
    }

    /// Runs the network.
    pub fn outputs(&self, inputs: &[f32; Self::INPUTS]) -> Result<[f32; Self::OUTPUTS]> {
        let outputs = self.network.run([Self::INPUTS, 1, 1], inputs.to_vec())?;
        outputs.try_into().map_err(|_| anyhow!("the network does not give three forecasts"))
    }

    /// What the outputs mean. `None` if any is not a number.
    pub fn forecast_of(outputs: [f32; Self::OUTPUTS]) -> Option<Forecast> {
        let [odds, soon, left] = outputs;
        outputs.iter().all(|output| output.is_finite()).then(|| Forecast {
            more: (CERTAIN as f32 / (1.0 + (-odds).exp())) as u64,
            soon: soon.exp_m1() as u64,
            left: left.exp_m1() as u64,
        })
    }
}

impl Oracle for Forecaster {
    fn forecast(&self, recent: &Recent) -> Option<Forecast> {
        Self::forecast_of(self.failure.note(self.outputs(&Self::inputs(recent)))?)
    }
}
