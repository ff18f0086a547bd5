//! Builds profiles from traces.

pub mod adaptive;
pub mod budget;
pub mod cast;
pub mod grid;
mod ladder;
pub mod local_rates;
pub mod patterns;
pub mod recognition;
pub mod replay;
pub mod safe_times;
pub mod selection;
pub mod sets;
pub mod settings;
pub mod sight;
pub mod workspace;
