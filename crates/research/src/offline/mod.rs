//! Builds profiles from traces and pages.

pub mod adaptive;
pub(crate) mod calibration;
pub(crate) mod cast;
pub mod grid;
pub(crate) mod local_rates;
pub mod network;
pub(crate) mod patterns;
pub(crate) mod pipeline;
pub(crate) mod prefixes;
mod rate_pairs;
pub(crate) mod recognition;
pub(crate) mod replay;
pub(crate) mod safe_sets;
pub(crate) mod safe_times;
pub mod search;
mod selection;
pub(crate) mod sets;
pub mod settings;
pub(crate) mod stage_cache;
pub mod tamaraw;
mod trained;
pub mod unmonitored;
pub mod workspace;
