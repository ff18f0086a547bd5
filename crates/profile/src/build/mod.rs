//! Builders that write out a plan's graph from a few parameters.
//!
//! The shaper knows no kinds of plan, so this is where the kinds are: [`Tamaraw`] with the paper's
//! switches, a [`TreePlan`] for today's pages, a [`BudgetPlan`] for traces, and [`constant`].
//! Staged plans are built only to migrate stored profiles.
//! A builder need not be trusted further than its result, which is checked and counted like any
//! other plan.

mod beat;
mod budget_plan;
mod bulk;
mod constant;
mod explore;
mod ladder;
mod rest;
mod stages;
mod switch;
mod tamaraw;
mod tree;
mod tree_plan;

pub use self::beat::Pause;
pub use self::budget_plan::BudgetPlan;
pub use self::bulk::Bulk;
pub use self::constant::constant;
pub use self::ladder::Ladder;
pub use self::rest::{Rest, Streaming};
pub(crate) use self::stages::{Staged, StagedPlan};
pub use self::switch::{Switch, Switches};
pub use self::tamaraw::Tamaraw;
pub use self::tree::{Fork, Node, Tree};
pub use self::tree_plan::{Subtree, TreePlan};
