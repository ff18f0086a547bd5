//! A comparison's folder: the page, its main plots and its table, and the finished stages.

mod exhibits;
mod html;
mod verdict;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::write_atomic;

pub use self::exhibits::summary;
pub use self::verdict::verdicts;
use super::results::{Entry, Results};
use crate::offline::workspace::{self, Workspace};
use crate::report::HTML_FILE;

/// A row for each defence.
pub const CSV_FILE: &str = "compare.csv";
/// Overhead against the best attack's accuracy.
pub const PLOT_FILE: &str = "compare.svg";
/// That accuracy against training data.
pub const CURVE_FILE: &str = "learning.svg";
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

    fn write(&self, results: &Results) -> Result<()> {
        write_atomic(&self.0.join(CSV_FILE), &exhibits::spreadsheet(results).csv()?)?;
        for (file, exhibit) in
            [(PLOT_FILE, exhibits::standings(results)), (CURVE_FILE, exhibits::curves(results))]
        {
            write_atomic(&self.0.join(file), exhibit.svg(&exhibit.charts[0])?.as_bytes())?;
        }
        write_atomic(&self.0.join(HTML_FILE), html::page(results)?.as_bytes())
    }
}

/// Gathers entries from any thread, and writes the report after each.
pub(in crate::compare) struct Writer<'a> {
    folder: &'a Folder,
    /// With the place of each entry.
    so_far: Mutex<(Results, Vec<Place>)>,
}

/// Orders the entries, whichever is finished first.
type Place = (usize, u32);

impl<'a> Writer<'a> {
    pub fn new(folder: &'a Folder, blank: Results) -> Self {
        Self { folder, so_far: Mutex::new((blank, Vec::new())) }
    }

    /// Replaces any entry that has this place.
    pub fn add(&self, place: Place, entry: &Entry) -> Result<()> {
        let (results, places) = &mut *self.so_far.lock().unwrap_or_else(PoisonError::into_inner);
        match places.binary_search(&place) {
            Ok(index) => results.defences[index] = entry.clone(),
            Err(index) => {
                places.insert(index, place);
                results.defences.insert(index, entry.clone());
            }
        }
        self.folder.write(results)
    }

    pub fn finish(self, is_complete: bool, unusable: Vec<String>) -> Result<Results> {
        let (results, _) = self.so_far.into_inner().unwrap_or_else(PoisonError::into_inner);
        ensure!(
            !results.defences.is_empty(),
            "the time was up before any defence was attacked; raise --minutes"
        );
        let results = Results { is_complete, unusable, ..results };
        self.folder.write(&results)?;
        Ok(results)
    }
}
