//! Finds the tors that are running, and what each was told on its command line.

use std::path::{Path, PathBuf};

use super::torrc::{Config, Entry, Sources};
use crate::platform::places;
use crate::platform::processes::Process;

/// A tor's process, with the settings that its command line and its files hold now.
pub struct RunningTor {
    pub process: Process,
    pub config: Config,
}

impl RunningTor {
    /// Those whose files can be found and read.
    pub fn all() -> impl Iterator<Item = Self> {
        Process::all().filter(|process| process.runs("tor")).filter_map(|process| {
            let folder = process.working_folder();
            Self::of(process, folder, None)
        })
    }

    /// The tor that has started this transport. `near` is a file that it probably reads.
    pub fn above(transport: &Process, near: &Path) -> Option<Self> {
        // A transport inherits the folder, and does not hide it.
        Self::of(transport.ancestor("tor")?, transport.working_folder(), Some(near))
    }

    fn of(process: Process, folder: Option<PathBuf>, near: Option<&Path>) -> Option<Self> {
        let told = parse(process.words.get(1..)?)?;
        let read = |start: &Path, working_folder: Option<PathBuf>| {
            let (torrc, defaults) =
                (start.join(&told.torrc), told.defaults.as_ref().map(|it| start.join(it)));
            let is_found = torrc.is_absolute() && torrc.exists();
            let sources = Sources { torrc, defaults, working_folder, ..told.clone() };
            is_found.then(|| Config::read(&sources, &[]).ok())?
        };
        // A daemon leaves the folder in which it has read its files.
        let exact = folder.and_then(|folder| read(&folder, Some(folder.clone())));
        let config = exact.filter(|config| !config.is_on("RunAsDaemon")).or_else(|| {
            let starts =
                [Path::new("")].into_iter().chain(near.into_iter().flat_map(Path::ancestors));
            starts.into_iter().find_map(|start| read(start, None))
        })?;
        Some(Self { process, config })
    }
}

/// Reads tor's arguments. `None` if it only answers a question, or takes its torrc from a pipe.
fn parse(words: &[String]) -> Option<Sources> {
    let (mut torrc, mut defaults, mut command_line) = (None, None, Vec::new());
    let mut words = words.iter();
    while let Some(word) = words.next() {
        let key = word.trim_start_matches('-');
        match key {
            "f" | "torrc-file" => torrc = Some(words.next().filter(|path| *path != "-")?.into()),
            "defaults-torrc" => defaults = Some(words.next()?.into()),
            "verify-config" | "dump-config" | "list-fingerprint" | "keygen" => return None,
            "quiet" | "hush" | "allow-missing-torrc" | "ignore-missing-torrc" => {}
            _ if key.starts_with('/') => command_line.push(Entry::given(key, String::new())),
            _ => command_line.push(Entry::given(key, words.next()?.clone())),
        }
    }
    let torrc = torrc.or_else(|| places::torrcs().into_iter().find(|torrc| torrc.is_file()))?;
    let defaults = defaults.or_else(|| places::tor_defaults(None));
    Some(Sources { defaults, torrc, command_line, working_folder: None })
}
