//! Tells how a running process was started. Only Linux is asked, so elsewhere there seem to be none.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A process of this machine, outside any container that this one is not in.
#[derive(Clone)]
pub struct Process {
    pub id: u32,
    parent: u32,
    /// Its command line, from the program's name on.
    pub words: Vec<String>,
    /// When it began, or up to a second earlier.
    pub started: SystemTime,
}

impl Process {
    /// All that this user may see.
    pub fn all() -> impl Iterator<Item = Self> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        entries.filter_map(|entry| Self::of(entry.file_name().to_str()?.parse().ok()?))
    }

    pub fn of(id: u32) -> Option<Self> {
        let read = |path: String| {
            let bytes = cfg!(target_os = "linux").then(|| fs::read(path).ok())??;
            Some(String::from_utf8_lossy(&bytes).into_owned())
        };
        let words = read(format!("/proc/{id}/cmdline"))?;
        let status = read(format!("/proc/{id}/status"))?;
        // A container's paths are not ours.
        if field(&status, "NSpid:").is_some_and(|ids| ids.contains(char::is_whitespace)) {
            return None;
        }
        let stat = read(format!("/proc/{id}/stat"))?;
        let ticks: u64 = stat.rsplit_once(')')?.1.split_whitespace().nth(19)?.parse().ok()?;
        let booted = field(&read("/proc/stat".into())?, "btime ")?.parse().ok()?;
        Some(Self {
            id,
            parent: field(&status, "PPid:")?.parse().ok()?,
            words: words.split_terminator('\0').map(str::to_owned).collect(),
            started: SystemTime::UNIX_EPOCH
                + Duration::from_secs(booted)
                + Duration::from_millis(ticks * TICK_MS),
        })
    }

    /// The nearest process above this one that runs `program`.
    pub fn ancestor(&self, program: &str) -> Option<Self> {
        std::iter::successors(Self::of(self.parent), |it| Self::of(it.parent))
            .find(|it| it.runs(program))
    }

    /// Whether its program has this name, whatever extension follows.
    pub fn runs(&self, program: &str) -> bool {
        self.words
            .first()
            .and_then(|path| Path::new(path).file_stem())
            .is_some_and(|name| name == program)
    }

    /// Only root may learn that of a tor, which shields itself from debuggers.
    pub fn working_folder(&self) -> Option<PathBuf> {
        fs::read_link(format!("/proc/{}/cwd", self.id)).ok()
    }
}

fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(name)).map(str::trim)
}

/// Linux gives programs 100 ticks a second, whatever its own timer does.
const TICK_MS: u64 = 10;
