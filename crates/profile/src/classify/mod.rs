//! Names a page's anonymity set from its demand so far.

mod calibration;
mod decide;
mod elapsed;
mod engine;
mod forest;
mod holmes;
pub mod kfp;
pub mod taf;

pub use calibration::{Calibration, Odds};
pub use decide::{Classifier, Models, SiteModels};
pub use elapsed::elapsed;
pub use engine::{Engine, disable_onnx_runtime_telemetry};
pub use forest::{Forest, Node, Tree};
pub use holmes::{Holmes, HolmesModel, SiteGuess, cosine_distance};
