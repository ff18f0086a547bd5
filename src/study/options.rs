//! What a study runs, and the setting that its experiments vary.

use clap::{Args, ValueEnum, value_parser};

use super::catalogue::Experiment;
use crate::offline::sets::Anonymity;
use crate::offline::settings::{RateFloor, RecognitionSettings, count, share};
use crate::shaper::Rates;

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

    /// The fewest patterns in an anonymity set, where an experiment does not vary it
    #[arg(short = 'k', value_name = "N", default_value = "7", value_parser = count)]
    pub set_patterns: usize,

    /// The fewest sites in an anonymity set
    #[arg(short = 'l', value_name = "N", default_value = "2", value_parser = count)]
    pub set_sites: usize,

    /// Each direction ends on a multiple of this many frames, where an experiment does not vary it
    #[arg(short = 'L', value_name = "FRAMES", default_value = "100")]
    #[arg(value_parser = value_parser!(u32).range(1..=100_000))]
    pub multiple: u32,

    /// A set is safe once it reaches this share of its accuracy on whole loads
    #[arg(long, default_value = "0.9", value_parser = share)]
    pub alpha: f64,

    /// The global intervals for the savings per load, in milliseconds
    #[arg(long, value_name = "OUT-IN", default_value = "40-12")]
    pub global: Rates,

    #[command(flatten)]
    pub recognition: RecognitionSettings,

    #[command(flatten, next_help_heading = "The comparison under live timing")]
    pub floor: RateFloor,
}

impl Options {
    pub fn needs_networks(&self) -> bool {
        self.experiments().any(Experiment::needs_networks)
    }

    pub(super) fn experiments(&self) -> impl Iterator<Item = Experiment> {
        let all = Experiment::value_variants().iter().copied();
        all.filter(|experiment| self.only.is_empty() || self.only.contains(experiment))
    }

    pub(super) fn anonymity(&self) -> Anonymity {
        Anonymity { patterns: self.set_patterns, sites: self.set_sites }
    }

    /// Those that bear on several experiments, as a user would type them.
    pub fn shared(&self) -> String {
        let Self { set_patterns, set_sites, multiple, alpha, .. } = self;
        let RecognitionSettings { neighbours, affinity, max_patterns, trees, seed } =
            self.recognition;
        format!(
            "-k {set_patterns} -l {set_sites} -L {multiple} --alpha {alpha} -K {neighbours} \
             --affinity {affinity} --max-patterns {max_patterns} --trees {trees} --seed {seed}"
        )
    }
}
