//! The parts of which plans are made. Each reads the client's view and proposes public decisions,
//! and none knows another.

mod bulk;
mod fixed_rates;
mod part;
mod stages;
mod stop_rule;
mod switch;
mod version_1;

pub use self::bulk::Bulk;
pub use self::part::{Moment, Part, Proposal, View};
pub use self::stages::{Fork, Stage, StageStop, Staged, Track};
pub use self::stop_rule::StopRule;
pub use self::switch::{INFERENCE_ALLOWANCE, Switch, Switches};
pub use self::version_1::Version1Limit;
