//! Measurement on the wire.

mod access;
mod arm;
mod baseline;
pub mod bed;
pub mod fidelity;
pub mod interrupt;
mod jobs;
pub mod load;
pub mod namespace;
pub mod record;
mod replay;
mod report;
mod route;
mod sites;
mod statistics;
mod summary;
mod survey;
mod system;
mod tasks;
pub mod tor;
pub mod wiring;

pub use access::{Access, CONTROL, Subject};
pub use arm::{Arm, Host};
pub use baseline::Baseline;
pub use replay::{play, replay};
pub use sites::built_in_urls;
pub(crate) use statistics::resampled;
pub use statistics::{Figure, Spread};
pub use summary::{Delay, Summary};
pub use survey::{Entry, Findings, Survey};
pub use system::tls_provider;
pub use wiring::{Capture, Tap};
