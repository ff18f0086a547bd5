//! The shaper's promises, on a virtual clock.

#![allow(clippy::unwrap_used)]

mod bulk;
mod counts;
mod interruptions;
mod limits;
mod link;
mod loads;
mod properties;
mod records;
mod schedule;
mod slow_links;
mod streams;
mod subtrees;
mod trees;
