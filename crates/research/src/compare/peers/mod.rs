//! The defences that ours stand beside, and their tuning.

mod generated;
mod kind;
mod plans;
mod search;
mod stand_in;
mod tuning;

pub use self::kind::Peer;
pub use self::tuning::{Tuning, TuningScore};
