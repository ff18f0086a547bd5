//! The parts of which plans are made. Each reads the client's view and proposes public decisions,
//! and none knows another.

mod bulk;
mod fixed_rates;
mod idle;
mod part;
mod stages;
mod steady;
mod stop_rule;
mod subtrees;
mod switch;
mod tree;
mod version_1;
mod window;

pub use self::bulk::Bulk;
pub use self::idle::{Idle, Streaming};
pub use self::part::{Handover, Moment, Part, Proposal, Tier, View};
pub use self::stages::{Fork, Stage, StageStop, Staged, Track};
pub use self::steady::Steady;
pub use self::stop_rule::StopRule;
pub use self::subtrees::{Subtree, Subtrees};
pub use self::switch::{INFERENCE_ALLOWANCE, Switch, Switches};
pub use self::tree::{Branch, Node, Tree};
pub use self::version_1::Version1Limit;
pub use self::window::Gauge;
