//! Reads a data set from a folder.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result};
use atamaraw_profile::shown::{shown, shown_path};
use rayon::prelude::*;

use super::limits::Budget;
use super::listing::{Choice, Listing, is_hidden};
use super::sites::NamedFile;
use super::{naming, text, wflib};
use crate::trace::Trace;

/// Keeps a wrong path, such as a home folder, from starting a long search.
pub const DEEPEST_LEVEL: usize = 4;
/// Small enough that a bad file stops the work soon.
const FILES_PER_BATCH: usize = 512;

pub fn read(root: &Path, budget: &Budget) -> Result<Vec<Trace>> {
    match list(root, budget).and_then(Listing::choose).with_context(|| shown_path(root))? {
        Choice::Arrays(files) => wflib::read_all(&files, budget).with_context(|| shown_path(root)),
        Choice::Traces(files) => read_traces(&files, budget),
    }
}

/// Walks level by level, and no deeper than the traces lie.
fn list<'a>(root: &Path, budget: &'a Budget) -> Result<Listing<'a, PathBuf>> {
    let mut listing = Listing::new(naming::folder_name(root), budget);
    // Links may lead back to a folder that was already listed.
    let mut visited = HashSet::from([root.canonicalize()?]);
    let mut folders = vec![(root.to_owned(), String::new())];
    for level in 0..=DEEPEST_LEVEL {
        let mut subfolders = Vec::new();
        for (folder, prefix) in folders {
            let entries =
                entries(&folder).with_context(|| format!("cannot list ./{}", shown(&prefix)))?;
            for (path, is_folder) in entries {
                let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
                let relative = format!("{prefix}{name}");
                if is_folder {
                    listing.count_entry()?;
                    subfolders.push((path, name, relative + "/"));
                } else {
                    listing.offer(&relative, |_| Ok(path))?;
                }
            }
        }
        folders = Vec::new();
        for (path, name, relative) in subfolders {
            let may_hold_traces = match listing.level_of_traces() {
                None => level < DEEPEST_LEVEL && !is_hidden(&name),
                Some(found) => {
                    let parent = relative.rsplit('/').nth(2).unwrap_or_default();
                    let is_site = naming::is_number(&name) || naming::is_monitored(parent);
                    found == level && level < DEEPEST_LEVEL && is_site
                }
            };
            if may_hold_traces && visited.insert(path.canonicalize()?) {
                folders.push((path, relative));
            } else {
                listing.skip(shown(&relative));
            }
        }
    }
    Ok(listing)
}

/// Each entry's path and whether it is, or links to, a folder; sorted.
pub fn entries(folder: &Path) -> io::Result<Vec<(PathBuf, bool)>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (path, kind) = (entry.path(), entry.file_type()?);
        let is_folder = kind.is_dir() || (kind.is_symlink() && path.is_dir());
        entries.push((path, is_folder));
    }
    entries.sort_by(|a, b| a.0.as_os_str().cmp(b.0.as_os_str()));
    Ok(entries)
}

fn read_traces(files: &[NamedFile<PathBuf>], budget: &Budget) -> Result<Vec<Trace>> {
    let mut traces = Vec::with_capacity(files.len());
    for batch in files.chunks(FILES_PER_BATCH) {
        // Gathered before any is looked at, so that the first bad file is the one reported.
        let parsed: Vec<_> =
            batch.par_iter().map(|file| text::read(&file.handle, budget)).collect();
        for (file, cells) in batch.iter().zip(parsed) {
            traces.push(file.to_trace(cells.with_context(|| shown_path(&file.handle))?));
        }
    }
    Ok(traces)
}
