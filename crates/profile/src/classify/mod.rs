//! The models that judge a page while it loads, from its traffic so far.
//!
//! A profile for today's web asks a [`Forecaster`] what is still to come.
//!
//! The paper's profile asks for the page's anonymity set, and may change to that set's rates.
//! The [`Classifier`] decides in two
//! stages. [`Holmes`], a neural network that an [`Engine`] runs on [`taf`] features, names the
//! site. That site's [`Forest`] then names the pattern from [`kfp`] features, and each pattern
//! belongs to one set. A [`Calibration`] withholds guesses that are not sure enough.
//!
//! Only inference is here, and training is in the research crate. A profile may come from anyone,
//! so each model is validated before it runs.

mod calibration;
mod decide;
mod elapsed;
mod engine;
mod failure;
mod forecaster;
mod forest;
mod holmes;
pub mod kfp;
pub mod taf;

pub use calibration::{Calibration, Odds};
pub use decide::{Classifier, Judgement, Models, SiteModels, Vote};
pub use elapsed::elapsed;
pub use engine::{Engine, disable_onnx_runtime_telemetry};
pub use forecaster::{ForecastModel, Forecaster};
pub use forest::{DecisionNode, DecisionTree, Forest};
pub use holmes::{Holmes, HolmesModel, SiteGuess, cosine_distance};
