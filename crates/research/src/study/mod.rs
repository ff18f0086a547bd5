//! The paper's experiments, on any data set.
//!
//! Where the authors' code and the paper differ, these follow the paper:
//!
//! - A load switches by the clock, even after its last real cell. A missing switch would show that
//!   the load had ended.
//! - Holmes sees the cells so far. Theirs is looked up by a share of the final duration, which no
//!   client knows.
//! - Attacks meet the classifier's real answers, and no choice depends on the test part.
//! - Local rates must beat the global pair on the set itself. Safe times refer to the recall on
//!   whole loads, and a set that is never recognised has none.
//! - CAST scales by the 7th neighbour, measures volume within the cluster, and allows a site 6
//!   patterns.
//! - A new set starts farthest from all others, holds at least two sites, and is judged by each
//!   direction's length, since an observer sees both.
//! - Every cell is kept. They cut traces at long gaps, and drop leading incoming cells.

mod catalogue;
mod experiments;
mod inputs;
mod options;
mod report;
mod scheme;
mod setup;
mod trial;

use std::path::Path;

use anyhow::{Context, Result};

pub use self::inputs::Study;
pub use self::options::Options;
use self::report::Report;
pub use self::report::{JSON_FILE, check_folder};
use self::setup::Setup;
use crate::offline::network::NetworkSource;
use crate::offline::stage_cache::StageCache;
use crate::offline::workspace::Key;
use crate::progress::{Progress, notice};
pub use crate::report::HTML_FILE;
use crate::trace::Part;

impl Study<'_> {
    /// Adds each experiment to the report in `out` as it finishes.
    pub fn run(&self, out: &Path) -> Result<()> {
        let identity = Key::of(&(self.corpus.identity(), &self.origin.options))?;
        let report = Report::new(out, identity, &self.origin)?;
        let stages = StageCache::new(self.workspace);
        let parts = &[Part::Training, Part::Validation, Part::Test];
        let holmes =
            self.holmes_of.map(NetworkSource::Reuse).or(self.trainer.map(NetworkSource::Train));
        let setup = Setup::new(self.corpus, parts, self.options, &stages, holmes)?;
        self.options.sets.anonymity().check(&setup.pipeline.patterns)?;
        report.write(None)?;

        for experiment in self.options.experiments() {
            notice(format_args!("== {}", experiment.title()));
            let progress = Progress::new(format!("Experiment {experiment}"), 1);
            let exhibits = experiment
                .run(self, &setup)
                .with_context(|| format!("the {experiment} experiment failed"))?;
            report.write(Some((experiment, exhibits)))?;
            progress.finish("in the report");
        }
        Ok(())
    }
}
