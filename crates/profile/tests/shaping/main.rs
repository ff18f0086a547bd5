//! The shaper's promises, on a virtual clock.

#![allow(clippy::unwrap_used)]

mod bulk;
mod counts;
mod forecasts;
mod hostile;
mod ladder;
mod limits;
mod link;
mod loads;
mod look_alike;
mod properties;
mod records;
mod rest;
mod roaming;
mod schedule;
mod slow_links;
mod streams;
mod subtrees;
mod trees;
