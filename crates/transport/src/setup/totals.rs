//! Finds the totals that clients have kept.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::platform::places;
use crate::pt::totals::FILE;

/// `named` may be the file, or any of the folders that a host keeps it under.
pub fn find_totals(named: Option<&Path>) -> Result<Vec<PathBuf>> {
    let folders = match named {
        Some(file) if !file.is_dir() => return Ok(vec![file.to_owned()]),
        Some(folder) => vec![folder.to_owned()],
        None => [places::tor_data_folders(), places::tor_browsers()]
            .into_iter()
            .flatten()
            .chain(places::arti_data())
            .collect(),
    };
    let data = folders.iter().flat_map(|top| places::DATA_IN_BROWSER.map(|data| top.join(data)));
    let files = data.flat_map(|data| STATE_IN_DATA.map(|state| data.join(state).join(FILE)));
    let mut found: Vec<PathBuf> = files.filter_map(|file| file.canonicalize().ok()).collect();
    found.sort();
    found.dedup();
    ensure!(
        !found.is_empty(),
        "found no totals. A client keeps them once `setup` has been run with --keep-totals; those \
         of the system's tor need sudo, and any other tor's need its data folder named"
    );
    Ok(found)
}

/// tor's, arti's, and the state folder itself.
const STATE_IN_DATA: [&str; 3] = ["pt_state", "pt_state/atamaraw", ""];
