//! Names a page's anonymity set from its demand so far.

mod decide;
mod engine;
mod forest;
mod holmes;
pub mod kfp;
pub mod taf;
pub mod tam;

pub use decide::{Classifier, Models, SiteModels};
pub use engine::{Engine, disable_onnx_runtime_telemetry};
pub use forest::Forest;
pub use holmes::{Holmes, HolmesModel, SiteGuess};
