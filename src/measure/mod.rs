//! Measurement on the wire.

mod replay;
mod tap;

pub use replay::{play, replay};
pub use tap::{Capture, Tap};
