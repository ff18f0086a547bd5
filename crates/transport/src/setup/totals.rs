//! Finds the totals that clients have kept, and the state folders of clients and bridges.

use std::path::{Path, PathBuf};

use super::running_tor::RunningTor;
use crate::platform::places;
use crate::pt::KEY_FILE;
use crate::pt::counts::totals::FILE_NAME;
use crate::pt::report::CLIENT_FILE;

/// Where the counts are that `cost` can show.
#[derive(Default)]
pub struct Counts {
    /// The files of clients' totals.
    pub totals: Vec<PathBuf>,
    /// The state folders in which clients have run.
    pub clients: Vec<PathBuf>,
    /// The state folders of the bridges that were named, or that are in the usual places.
    pub bridges: Vec<PathBuf>,
    /// Those of bridges that are known only from a running tor, which may be anybody's.
    pub other_bridges: Vec<PathBuf>,
}

impl Counts {
    /// `named` may be a file of totals, or any of the folders that a host keeps its state under.
    pub fn at(named: &Path) -> Self {
        if named.is_dir() {
            Self::under(&[named.to_owned()])
        } else {
            Self { totals: vec![named.to_owned()], ..Self::default() }
        }
    }

    /// Looks in the usual places, and in the data folders of the running tors.
    pub fn anywhere() -> Self {
        let mut folders = [places::tor_data_folders(), places::tor_browsers()].concat();
        folders.extend(places::arti_data());
        let usual = folders_with(&folders, KEY_FILE);
        folders.extend(RunningTor::all().filter_map(|tor| tor.config.path("DataDirectory")));
        let all = Self::under(&folders);
        let (bridges, other_bridges) = all.bridges.into_iter().partition(|it| usual.contains(it));
        Self { bridges, other_bridges, ..all }
    }

    fn under(folders: &[PathBuf]) -> Self {
        Self {
            totals: find(folders, FILE_NAME),
            clients: folders_with(folders, CLIENT_FILE),
            bridges: folders_with(folders, KEY_FILE),
            other_bridges: Vec::new(),
        }
    }
}

/// The state folders of the bridges under a host's folder.
pub fn find_bridges(folder: &Path) -> Vec<PathBuf> {
    folders_with(&[folder.to_owned()], KEY_FILE)
}

fn folders_with(folders: &[PathBuf], name: &str) -> Vec<PathBuf> {
    find(folders, name).iter().filter_map(|file| file.parent()).map(Path::to_owned).collect()
}

fn find(folders: &[PathBuf], name: &str) -> Vec<PathBuf> {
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
