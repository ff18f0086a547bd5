//! What a study runs, and the setting that its experiments vary.

use atamaraw_proto::plan::Rates;
use clap::{Args, ValueEnum};

use super::catalogue::Experiment;
use crate::offline::settings::{RateFloor, RecognitionSettings, SetSettings, count};

/// The command-line options of a study.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None, allow_negative_numbers = true)]
pub struct Options {
    /// Run only these experiments [default: all]
    #[arg(long, value_enum, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<Experiment>,

    /// Leave out the attacks that train a network
    #[arg(long)]
    pub no_neural_attacks: bool,

    /// How many global pairs the attacks that train a model are run on
    #[arg(long, value_name = "N", default_value = "4", value_parser = count)]
    pub attack_pairs: usize,

    /// Take means over only so many global pairs, spread evenly along the front [default: all]
    #[arg(long, value_name = "N", value_parser = count)]
    pub front_pairs: Option<usize>,

    /// The global intervals for the savings per load, in milliseconds
    #[arg(long, value_name = "OUT-IN", default_value = "40-12")]
    pub global: Rates,

    #[command(flatten, next_help_heading = "The setting, where an experiment does not vary it")]
    pub sets: SetSettings,

    #[command(flatten)]
    pub recognition: RecognitionSettings,

    #[command(flatten, next_help_heading = "The comparison under live timing")]
    pub floor: RateFloor,
}

impl Options {
    /// Whether any chosen experiment trains a network, and so needs PyTorch. `has_holmes` says that
    /// a profile lends its Holmes.
    pub fn needs_networks(&self, has_holmes: bool) -> bool {
        self.experiments().any(|experiment| match experiment {
            Experiment::Front | Experiment::Cast | Experiment::Purity => false,
            // It trains a Holmes of its own, on half of the sites.
            Experiment::Unseen => true,
            Experiment::Attacks if !self.no_neural_attacks => true,
            _ => !has_holmes,
        })
    }

    pub(super) fn experiments(&self) -> impl Iterator<Item = Experiment> {
        let all = Experiment::value_variants().iter().copied();
        all.filter(|experiment| self.only.is_empty() || self.only.contains(experiment))
    }

    /// Those that bear on several experiments, as a user would type them.
    pub fn shared(&self) -> String {
        let pairs =
            self.front_pairs.map(|most| format!(" --front-pairs {most}")).unwrap_or_default();
        format!(
            "{} -L {} {}{pairs}",
            self.sets.options(),
            self.sets.multiple,
            self.recognition.options()
        )
    }
}
