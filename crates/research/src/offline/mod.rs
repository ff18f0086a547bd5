//! Builds profiles from traces.

pub mod adaptive;
pub mod budget;
pub(crate) mod cast;
pub mod grid;
pub(crate) mod local_rates;
pub(crate) mod patterns;
pub(crate) mod pipeline;
pub(crate) mod prefixes;
mod rate_pairs;
pub(crate) mod recognition;
pub(crate) mod replay;
mod safe_times;
mod selection;
pub(crate) mod sets;
pub mod settings;
pub(crate) mod stage_cache;
pub mod web;
pub mod workspace;
