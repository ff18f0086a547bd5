//! Finds the totals that clients have kept, and the counts of bridges.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::platform::places;
use crate::pt::KEY_FILE;
use crate::pt::counts::totals::FILE_NAME;

/// Finds the files of clients' totals. `named` may be such a file, or any of the folders that a
/// host keeps it under.
pub fn find_totals(named: Option<&Path>) -> Result<Vec<PathBuf>> {
    if let Some(file) = named.filter(|file| !file.is_dir()) {
        return Ok(vec![file.to_owned()]);
    }
    let found = find(named, FILE_NAME);
    ensure!(
        !found.is_empty(),
        "found no totals and no bridge. A client keeps totals once `setup` has been run with \
         --keep-totals. The system's tor needs sudo, and any other tor its data folder named"
    );
    Ok(found)
}

/// The state folders of bridges.
pub fn find_bridges(named: Option<&Path>) -> Vec<PathBuf> {
    find(named, KEY_FILE).iter().filter_map(|keys| keys.parent()).map(Path::to_owned).collect()
}

fn find(named: Option<&Path>, name: &str) -> Vec<PathBuf> {
    let folders = match named {
        Some(folder) => vec![folder.to_owned()],
        None => [places::tor_data_folders(), places::tor_browsers()]
            .into_iter()
            .flatten()
            .chain(places::arti_data())
            .collect(),
    };
    let data = folders.iter().flat_map(|top| places::DATA_IN_BROWSER.map(|data| top.join(data)));
    let folders = data.flat_map(|data| STATE_IN_DATA.map(|state| data.join(state)));
    // The file itself may be a link to elsewhere.
    let files = folders.filter_map(|folder| Some(folder.canonicalize().ok()?.join(name)));
    let mut found: Vec<PathBuf> = files.filter(|file| file.exists()).collect();
    found.sort();
    found.dedup();
    found
}

/// tor's, arti's, and the state folder itself.
const STATE_IN_DATA: [&str; 3] = ["pt_state", "pt_state/atamaraw", ""];
