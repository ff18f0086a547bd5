//! Measurement on the wire.

mod access;
mod arm;
pub mod bed;
pub mod fidelity;
pub mod interrupt;
mod jobs;
pub mod load;
pub mod namespace;
pub mod record;
mod replay;
mod route;
mod statistics;
mod summary;
mod survey;
mod system;
mod tasks;
pub mod tor;
pub mod wiring;

pub use access::{Access, CONTROL, Subject};
pub use arm::{Arm, Host};
pub use replay::{play, replay};
pub(crate) use statistics::resampled;
pub use statistics::{Figure, Spread};
pub use summary::Summary;
pub use survey::{Entry, Findings, Survey};
pub use system::tls_provider;
pub use wiring::{Capture, Tap};
