//! The options that a search has whatever it scores.

use clap::{Args, value_parser};

use crate::offline::settings::non_negative;

/// What a search minimises, and for how long.
#[derive(Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None, allow_negative_numbers = true)]
pub struct Settings {
    /// What a point of time overhead costs, in points of bandwidth overhead
    #[arg(long, value_name = "W", default_value = "1", value_parser = weight)]
    pub weight: f64,

    /// Plans to try
    #[arg(long, value_name = "N", default_value = "80000", value_parser = value_parser!(u32).range(1..))]
    pub steps: u32,

    /// The same seed gives the same plan
    #[arg(long, default_value = "0")]
    pub seed: u64,
}

impl Settings {
    /// As a user would type them.
    pub fn options(self) -> String {
        format!("--weight {} --steps {} --seed {}", self.weight, self.steps, self.seed)
    }

    /// The points of these overheads, with the weights scaled to keep their sum.
    pub fn price(self, [bandwidth, time]: [f64; 2]) -> f64 {
        200.0 * (bandwidth + self.weight * time) / (1.0 + self.weight)
    }
}

/// Parses `--weight`.
pub fn weight(text: &str) -> Result<f64, &'static str> {
    non_negative(text)
        .ok()
        .filter(|value| *value <= 1000.0)
        .ok_or("expected a number from 0 to 1000")
}
