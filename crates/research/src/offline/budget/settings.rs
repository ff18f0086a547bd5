//! What a budget plan must meet, as command-line options.

use atamaraw_proto::shaper::{MAX_QUIET, seconds};
use clap::{Args, value_parser};

use crate::offline::settings::{BulkChoice, RateFloor, non_negative, share};

/// The limits that a plan must meet, and how long to search.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None, allow_negative_numbers = true)]
pub struct Settings {
    /// The most that an attacker may score, on the training and validation parts together
    #[arg(long, value_name = "B", value_parser = share)]
    pub bound: f64,

    /// What a point of time overhead costs, in points of bandwidth overhead
    #[arg(long, value_name = "W", default_value = "1", value_parser = weight)]
    pub weight: f64,

    /// The longest mean delay of a cell
    #[arg(long, value_name = "SECONDS", default_value = "8.9", value_parser = non_negative)]
    pub max_delay: f64,

    #[command(flatten)]
    pub floor: RateFloor,

    /// The shortest silence that may end a segment; live pages pause where replayed ones do not
    #[arg(long, value_name = "SECONDS", default_value = "0.5", value_parser = quiet)]
    pub min_quiet: f64,

    /// Let a silence run on through a lone cell of tor's link padding, which else puts off some stops
    #[arg(long)]
    pub ignore_lone_cells: bool,

    /// The longest that a paused segment may leave between chances to resume
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = value_parser!(u32).range(1..=20))]
    pub max_resume_wait: u32,

    #[command(flatten)]
    pub bulk: BulkChoice,

    /// Plans to try
    #[arg(long, value_name = "N", default_value = "80000", value_parser = value_parser!(u32).range(1..))]
    pub steps: u32,

    /// The same seed gives the same plan
    #[arg(long, default_value = "0")]
    pub seed: u64,
}

impl Settings {
    /// How far above the bound a table learned on the training part may score on validation.
    pub const TABLE_MARGIN: f64 = 0.02;

    /// As a user would type them.
    pub fn options(&self) -> String {
        let Self { bound, weight, max_delay, min_quiet, max_resume_wait, steps, seed, .. } = self;
        format!(
            "--bound {bound} --weight {weight} --max-delay {max_delay} {} --min-quiet {min_quiet} \
             --max-resume-wait {max_resume_wait} --steps {steps} --seed {seed}{}{}",
            self.floor.options(),
            if self.ignore_lone_cells { " --ignore-lone-cells" } else { "" },
            self.bulk.options()
        )
    }

    /// Points, with the weights scaled to keep their sum.
    pub fn price(&self, [bandwidth, time]: [f64; 2]) -> f64 {
        200.0 * (bandwidth + self.weight * time) / (1.0 + self.weight)
    }
}

fn weight(text: &str) -> Result<f64, &'static str> {
    non_negative(text)
        .ok()
        .filter(|value| *value <= 1000.0)
        .ok_or("expected a number from 0 to 1000")
}

fn quiet(text: &str) -> Result<f64, &'static str> {
    non_negative(text)
        .ok()
        .filter(|value| *value <= seconds(MAX_QUIET))
        .ok_or("expected 0 to 3 seconds")
}
