//! Finds the torrc that tor is started with, given any file of its configuration.
//!
//! Some systems tell their users to edit only a drop-in file. What tor does then follows from all of
//! its files, and no command may go by that one alone.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::config_file::{BACKUP, is_same};
use super::torrc::{Config, Sources};
use crate::platform::places;

/// The sources of the tor that reads `file`, going by the files around it and in the usual places.
///
/// It fails for a file in a folder of drop-ins that no torrc is seen to include.
pub fn sources_of(file: &Path) -> Result<Sources> {
    let mut torrc = file.to_owned();
    for candidate in candidates(file) {
        let includes =
            || Config::read(&Sources::of(&candidate), &[]).is_ok_and(|it| it.reads(&torrc));
        if !is_same(&candidate, &torrc) && includes() {
            torrc = candidate;
        }
    }
    let is_drop_in = torrc.parent().and_then(Path::extension).is_some_and(|it| it == "d");
    (!is_drop_in).then(|| Sources { defaults: places::tor_defaults(Some(&torrc)), ..Sources::of(&torrc) }).with_context(|| {
        format!(
            "{} is a drop-in file, and no torrc that includes it was found, so the rest of tor's \
             settings is not known; name the torrc with --config, or start that tor first",
            file.display()
        )
    })
}

/// The files that may be a main torrc. Of two that include the same file, the earlier is taken.
fn candidates(file: &Path) -> Vec<PathBuf> {
    let folders = || file.ancestors().skip(1);
    let named = folders()
        .flat_map(|folder| ["torrc", "tor/torrc", "etc/tor/torrc"].map(|it| folder.join(it)));
    let beside =
        folders().take(NEAR).filter_map(|folder| fs::read_dir(folder).ok()).flatten().flatten();
    let mut others = Vec::from_iter(beside.map(|entry| entry.path()).filter(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        (name.contains("torrc") || name.ends_with(".conf"))
            && !name.starts_with('.')
            && !name.ends_with(BACKUP)
    }));
    others.sort();
    places::torrcs().into_iter().chain(named).chain(others).filter(|path| path.is_file()).collect()
}

/// How many folders, from the file's own upwards, are searched for a torrc of any name.
const NEAR: usize = 3;
