//! The hyperparameters of Adaptive Tamaraw, as command-line options.

use anyhow::ensure;
use atamaraw_profile::build::Bulk;
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{Micros, SECOND};
use clap::{Args, Command, FromArgMatches, ValueEnum, value_parser};
use serde::Serialize;

use super::cast::{Cast, Threshold};
use super::sets::Anonymity;
pub use crate::neural::share;
use crate::trace::Part;
use crate::trace::corpus::Corpus;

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

    #[command(flatten)]
    pub trust: Trust,
}

/// When the classifier's answer counts.
#[derive(Args, Clone, Copy, Debug, Serialize)]
#[command(about = None, long_about = None)]
pub struct Trust {
    /// A set is safe once it reaches this share of its accuracy on whole loads
    #[arg(long, default_value = "0.9", value_parser = share)]
    pub alpha: f64,

    /// How safe times are found
    #[arg(long, value_enum, default_value = "calibrated")]
    pub rule: Rule,

    /// The most validation loads that may be given a wrong set, as a share; and likewise the most
    /// unmonitored ones that may be given any
    #[arg(long, value_name = "R", default_value = "0.1", value_parser = rate)]
    pub max_wrong: f64,
}

/// How safe times are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
pub enum Rule {
    /// A set is named only above a confidence that keeps mistakes within --max-wrong
    Calibrated,
    /// A set's own loads must be recognised, and every guess then counts
    Paper,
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

    /// The most patterns in one site [default: one for each 30 training loads of a site, from 2 to 6]
    #[arg(long, value_name = "N", value_parser = count)]
    pub max_patterns: Option<usize>,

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
        let Self { max_leak, min_gain, familiar, global, .. } = self;
        let (sets, recognition) = (self.sets.options(), self.recognition.options());
        let (multiple, floor, bulk) =
            (self.sets.multiple, self.floor.options(), self.bulk.options());
        format!(
            "{sets} {recognition} --max-leak {max_leak} --min-gain {min_gain} --familiar {familiar} \
             -L {multiple} --global {global} {floor}{bulk}"
        )
    }

    /// Fails if any but the seed was changed, since the others mean nothing to pages.
    pub fn check_for_pages(&self) -> anyhow::Result<()> {
        let unset = Self::augment_args(Command::new("")).try_get_matches_from([""])?;
        let mut unset = Self::from_arg_matches(&unset)?;
        unset.recognition.seed = self.recognition.seed;
        ensure!(
            self.options() == unset.options(),
            "the options for anonymity sets, safe times and rates are for traces, and these are pages"
        );
        Ok(())
    }
}

impl SetSettings {
    /// The paper's k and l.
    pub fn anonymity(self) -> Anonymity {
        Anonymity { patterns: self.set_patterns, sites: self.set_sites }
    }

    /// As a user would type them, but for L.
    pub fn options(self) -> String {
        let Self { set_patterns, set_sites, trust, .. } = self;
        let rule = match trust.rule {
            Rule::Calibrated => format!("--max-wrong {}", trust.max_wrong),
            Rule::Paper => "--rule paper".into(),
        };
        format!("-k {set_patterns} -l {set_sites} --alpha {} {rule}", trust.alpha)
    }
}

impl RecognitionSettings {
    /// CAST with all of the paper's changes.
    pub fn cast(self, corpus: &Corpus) -> Cast {
        // A forest cannot learn a pattern from a dozen loads. The paper has 800 for its 6 at most.
        let loads = corpus.select(&[Part::Training]).len() / corpus.sites.len();
        Cast {
            neighbours: self.neighbours,
            local_scaling: true,
            threshold: Threshold::ShareOfMean(self.affinity),
            cleaning: true,
            max_clusters: Some(self.max_patterns.unwrap_or((loads / 30).clamp(2, 6))),
        }
    }

    /// As a user would type them.
    pub fn options(self) -> String {
        let Self { neighbours, affinity, max_patterns, trees, seed } = self;
        let patterns =
            max_patterns.map(|most| format!(" --max-patterns {most}")).unwrap_or_default();
        format!("-K {neighbours} --affinity {affinity}{patterns} --trees {trees} --seed {seed}")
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

fn rate(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (0.0..=1.0).contains(value));
    value.ok_or("expected a share from 0 to 1, such as 0.05 for 5%")
}

fn frame_rate(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (2.0..=500.0).contains(value));
    value.ok_or("expected a number from 2 to 500")
}
