//! Finds the totals that clients have kept, and the state folders of clients and bridges.

use std::path::{Path, PathBuf};

use super::running_tor::RunningTor;
use crate::platform::places;
use crate::pt::KEY_FILE;
use crate::pt::counts::totals::FILE_NAME;
use crate::pt::report::CLIENT_FILE;

/// Finds the files of clients' totals. `named` may be such a file, or any of the folders that a
/// host keeps it under.
pub fn find_totals(named: Option<&Path>) -> Vec<PathBuf> {
    match named.filter(|file| !file.is_dir()) {
        Some(file) => vec![file.to_owned()],
        None => find(named, FILE_NAME),
    }
}

/// The state folders in which clients have run.
pub fn find_clients(named: Option<&Path>) -> Vec<PathBuf> {
    folders_with(named, CLIENT_FILE)
}

/// The state folders of bridges.
pub fn find_bridges(named: Option<&Path>) -> Vec<PathBuf> {
    folders_with(named, KEY_FILE)
}

fn folders_with(named: Option<&Path>, name: &str) -> Vec<PathBuf> {
    find(named, name).iter().filter_map(|file| file.parent()).map(Path::to_owned).collect()
}

fn find(named: Option<&Path>, name: &str) -> Vec<PathBuf> {
    let folders = match named {
        Some(folder) => vec![folder.to_owned()],
        None => [places::tor_data_folders(), places::tor_browsers()]
            .into_iter()
            .flatten()
            .chain(places::arti_data())
            .chain(RunningTor::all().filter_map(|tor| tor.config.path("DataDirectory")))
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
