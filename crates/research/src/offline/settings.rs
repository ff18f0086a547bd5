//! The hyperparameters of Adaptive Tamaraw, as command-line options.

use atamaraw_proto::shaper::{Bulk, Micros, Rates, SECOND};
use clap::{Args, value_parser};

use super::cast::{Cast, Threshold};
use super::sets::Anonymity;
pub use crate::neural::share;

/// All that an adaptive profile depends on, but for its timing and its network.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None, allow_negative_numbers = true)]
pub struct Settings {
    #[command(flatten)]
    pub sets: SetSettings,

    /// The intervals before any switch, in milliseconds
    #[arg(long, value_name = "OUT-IN", default_value = "40-12")]
    pub global: Rates,

    #[command(flatten)]
    pub recognition: RecognitionSettings,

    #[command(flatten)]
    pub floor: RateFloor,

    #[command(flatten)]
    pub bulk: BulkChoice,

    /// The most that switching may add to plain Tamaraw's bound
    #[arg(long, value_name = "BOUND", default_value = "0.2", value_parser = non_negative)]
    pub max_leak: f64,

    /// The fewest points that a set must save for each 0.01 that it adds to the bound
    #[arg(long, value_name = "POINTS", default_value = "0.2", value_parser = non_negative)]
    pub min_gain: f64,

    /// Take a page for unfamiliar if it is farther from its site than this share of right guesses
    #[arg(long, value_name = "SHARE", default_value = "1", value_parser = share)]
    pub familiar: f64,
}

/// What anonymity sets and their safe times depend on.
#[derive(Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub struct SetSettings {
    /// The fewest patterns in an anonymity set
    #[arg(short = 'k', value_name = "N", default_value = "7", value_parser = count)]
    pub set_patterns: usize,

    /// The fewest sites in an anonymity set
    #[arg(short = 'l', value_name = "N", default_value = "2", value_parser = count)]
    pub set_sites: usize,

    /// Each direction ends on a multiple of this many frames
    #[arg(short = 'L', value_name = "FRAMES", default_value = "100")]
    #[arg(value_parser = value_parser!(u32).range(1..=100_000))]
    pub multiple: u32,

    /// A set is safe once it reaches this share of its accuracy on whole loads
    #[arg(long, default_value = "0.9", value_parser = share)]
    pub alpha: f64,
}

/// What patterns and their classifiers depend on.
#[derive(Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub struct RecognitionSettings {
    /// CAST scales distances by that to the K-th nearest load
    #[arg(short = 'K', long, value_name = "K", default_value = "7", value_parser = count)]
    pub neighbours: usize,

    /// CAST's threshold, as a share of the site's mean affinity; the paper's formula gives 0.5
    #[arg(long, value_name = "SHARE", default_value = "1", value_parser = non_negative)]
    pub affinity: f64,

    /// The most patterns in one site
    #[arg(long, value_name = "N", default_value = "6", value_parser = count)]
    pub max_patterns: usize,

    /// Trees in each kFP forest
    #[arg(long, value_name = "N", default_value = "100", value_parser = count)]
    pub trees: usize,

    /// The same seed gives the same result on one machine's CPU
    #[arg(long, default_value = "0")]
    pub seed: u64,
}

/// Replayed traces flatter slow rates, and a wrong match should not cripple a page.
#[derive(Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub struct RateFloor {
    /// The fewest frames a second to choose for the downstream
    #[arg(long, value_name = "PER_SECOND", default_value = "40", value_parser = frame_rate)]
    pub min_down_rate: f64,

    /// The fewest frames a second to choose for the upstream
    #[arg(long, value_name = "PER_SECOND", default_value = "8", value_parser = frame_rate)]
    pub min_up_rate: f64,
}

/// Whether a profile gets the bulk tier.
#[derive(Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub struct BulkChoice {
    /// Leave out the bulk tier, which speeds up long downloads in public steps
    #[arg(long)]
    pub no_bulk: bool,
}

impl BulkChoice {
    /// `None` if it is left out.
    pub fn tier(self) -> Option<Bulk> {
        (!self.no_bulk).then(Bulk::default)
    }

    /// As a user would type it.
    pub fn options(self) -> &'static str {
        if self.no_bulk { " --no-bulk" } else { "" }
    }
}

impl Settings {
    /// As a user would type them.
    pub fn options(&self) -> String {
        let Self { global, max_leak, min_gain, familiar, .. } = self;
        format!(
            "{} --global {global} {} {} \
             --max-leak {max_leak} --min-gain {min_gain} --familiar {familiar}{}",
            self.sets.options(),
            self.recognition.options(),
            self.floor.options(),
            self.bulk.options(),
        )
    }
}

impl SetSettings {
    /// The paper's k and l.
    pub fn anonymity(self) -> Anonymity {
        Anonymity { patterns: self.set_patterns, sites: self.set_sites }
    }

    /// As a user would type them.
    pub fn options(self) -> String {
        let Self { set_patterns, set_sites, multiple, alpha } = self;
        format!("-k {set_patterns} -l {set_sites} -L {multiple} --alpha {alpha}")
    }
}

impl RecognitionSettings {
    /// CAST with all of the paper's changes.
    pub fn cast(self) -> Cast {
        Cast {
            neighbours: self.neighbours,
            local_scaling: true,
            threshold: Threshold::ShareOfMean(self.affinity),
            cleaning: true,
            max_clusters: Some(self.max_patterns),
        }
    }

    /// As a user would type them.
    pub fn options(self) -> String {
        let Self { neighbours, affinity, max_patterns, trees, seed } = self;
        format!(
            "-K {neighbours} --affinity {affinity} --max-patterns {max_patterns} --trees {trees} \
             --seed {seed}"
        )
    }
}

impl RateFloor {
    /// The longest intervals that may be chosen.
    pub fn slowest(self) -> Rates {
        let interval = |rate: f64| (SECOND as f64 / rate) as Micros;
        Rates { up: interval(self.min_up_rate), down: interval(self.min_down_rate) }
    }

    /// As a user would type them.
    pub fn options(self) -> String {
        format!("--min-down-rate {} --min-up-rate {}", self.min_down_rate, self.min_up_rate)
    }
}

/// Parses an option that is a whole number from 1 to 10,000.
pub fn count(text: &str) -> Result<usize, &'static str> {
    let value = text.parse().ok().filter(|value| (1..=10_000).contains(value));
    value.ok_or("expected a whole number from 1 to 10000")
}

/// Parses an option that is a finite number from 0 up.
pub fn non_negative(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    value.ok_or("expected a number from 0 up")
}

fn frame_rate(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (2.0..=500.0).contains(value));
    value.ok_or("expected a number from 2 to 500")
}
