//! The paper's experiments, on any data set.

mod catalogue;
mod experiments;
mod lab;
mod options;
mod report;
mod scheme;
mod stages;
mod trial;

use std::path::Path;

use anyhow::{Context, Result};
use atamaraw_profile::Origin;
use atamaraw_proto::shaper::Micros;

use self::lab::Lab;
pub use self::options::Options;
use self::report::Report;
pub use self::report::{HTML_FILE, JSON_FILE, check_folder};
use self::stages::Stages;
use crate::neural::Trainer;
use crate::offline::workspace::{Key, Workspace};
use crate::progress::{Progress, notice};
use crate::trace::corpus::Corpus;
use crate::trace::{Part, Trace};

pub struct Study<'a> {
    pub corpus: &'a Corpus<'a>,
    /// Its options are all those that every experiment of one report must share.
    pub origin: Origin,
    /// A second data set, and its name.
    pub unseen: Option<(String, &'a [Trace])>,
    pub options: &'a Options,
    /// Of the comparison under live timing.
    pub round_trip: Micros,
    /// `None` will do unless [`Options::needs_networks`].
    pub trainer: Option<&'a Trainer>,
    pub workspace: &'a Workspace,
}

impl Study<'_> {
    /// Adds each experiment to the report in `out` as it finishes.
    pub fn run(&self, out: &Path) -> Result<()> {
        let identity = Key::of(&(self.corpus.identity(), &self.origin.options))?;
        let report = Report::new(out, identity, &self.origin)?;
        let stages = Stages::new(self.workspace);
        let parts = &[Part::Training, Part::Validation, Part::Test];
        let lab = Lab::new(self.corpus, parts, self.options, &stages, self.trainer)?;
        self.options.sets.anonymity().check(&lab.patterns)?;
        report.write(None)?;

        for experiment in self.options.experiments() {
            notice(format_args!("== {}", experiment.title()));
            let progress = Progress::new(format!("Experiment {experiment}"), 1);
            let exhibits = experiment
                .run(self, &lab)
                .with_context(|| format!("the {experiment} experiment failed"))?;
            report.write(Some((experiment, exhibits)))?;
            progress.finish("in the report");
        }
        Ok(())
    }
}
