//! A comparison's folder: the page, its main plot and its table, and the finished stages.

mod html;
mod plots;
mod spreadsheet;
mod tables;
mod verdict;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::write_atomic;

pub use self::tables::summary;
pub use self::verdict::verdicts;
use super::results::Results;
use crate::offline::workspace::{self, Workspace};

/// The page.
pub const HTML_FILE: &str = "report.html";
/// A row for each defence.
pub const CSV_FILE: &str = "compare.csv";
/// Overhead against the best attack's accuracy.
pub const PLOT_FILE: &str = "compare.svg";
/// Also tells a comparison's folder from any other.
const WORK_FOLDER: &str = "compare-work";

/// A folder that is new, empty, or an earlier comparison's.
pub struct Folder(PathBuf);

impl Folder {
    /// Writes nothing yet.
    pub fn new(path: &Path) -> Result<Self> {
        workspace::check_folder(path)?;
        if path.exists() && !path.join(WORK_FOLDER).is_dir() {
            let shown = path.display();
            let mut entries = fs::read_dir(path).with_context(|| format!("cannot read {shown}"))?;
            ensure!(
                entries.next().is_none(),
                "{shown} is not empty and holds no comparison; name another"
            );
        }
        Ok(Self(path.to_owned()))
    }

    pub(in crate::compare) fn workspace(&self) -> Result<Workspace> {
        let work = self.0.join(WORK_FOLDER);
        fs::create_dir_all(&work).with_context(|| format!("cannot create {}", work.display()))?;
        Workspace::new(Some(&work), &self.0)
    }

    pub(in crate::compare) fn write(&self, results: &Results) -> Result<()> {
        write_atomic(&self.0.join(CSV_FILE), &spreadsheet::csv(results)?)?;
        write_atomic(&self.0.join(PLOT_FILE), plots::POINTS.svg(results)?.as_bytes())?;
        write_atomic(&self.0.join(HTML_FILE), html::page(results)?.as_bytes())
    }
}
