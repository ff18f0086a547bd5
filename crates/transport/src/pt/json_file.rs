//! Reads and writes the JSON files of a state folder, and takes the locks on that folder.
//!
//! Each file is described by a [`JsonFile`]. It carries the version of its format, has a limit on
//! its size, and names a remedy for the operator in case it is damaged.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{self, Access, StagedFile};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::state;

/// Describes one JSON file of a state folder. The fields of its content stand beside `version`.
pub struct JsonFile {
    pub name: &'static str,
    pub max_bytes: u64,
    /// What to do if it is damaged.
    pub remedy: &'static str,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl JsonFile {
    /// Reads the file in `folder`, or returns `None` if there is none. A link to nowhere is an error.
    pub fn read<T: DeserializeOwned>(&self, folder: &Path) -> Result<Option<T>> {
        let path = folder.join(self.name);
        if fs::symlink_metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            return Ok(None);
        }
        self.read_at(&path).map(Some)
    }

    /// Reads a file of this kind that may have any name.
    pub fn read_at<T: DeserializeOwned>(&self, path: &Path) -> Result<T> {
        let bytes = files::read_limited(path, self.max_bytes)?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let parse = || {
            ensure!(!text.contains(&0), "it is in UTF-16 or is no text; save it as UTF-8");
            ensure!(str::from_utf8(text).is_ok(), "it is not in UTF-8; save it as that");
            let Versioned { version, content: () } = serde_json::from_slice(text)?;
            ensure!(version == FORMAT, "its format is {version}, and this atamaraw reads {FORMAT}");
            Ok(serde_json::from_slice(text)?)
        };
        parse().with_context(|| self.unusable_at(path))
    }

    /// Replaces the file in `folder` with a private one that holds `content`.
    pub fn write(&self, folder: &Path, content: &impl Serialize) -> Result<()> {
        state::replace(folder, self.name, &self.encode(content)?)
    }

    /// Writes the first part of what `change` returns. Commands that do so take turns, and leave
    /// the file to the owner of the keys, since root may run them.
    pub fn edit<C: Serialize, T>(
        &self,
        folder: &Path,
        change: impl FnOnce() -> Result<(C, T)>,
    ) -> Result<T> {
        state::require_keys(folder)?;
        let failed = || format!("cannot write {}", folder.join(self.name).display());
        let lock = lock(folder, EDIT_LOCK, EDIT_PATIENCE).with_context(failed)?;
        let _lock = lock.context("another command is changing this bridge; try again")?;
        let (content, result) = change()?;
        let text = self.encode(&content)?;
        let write = || {
            let staged = StagedFile::new(&folder.join(self.name), Access::Private)?;
            give_to_owner(folder, staged.file())?;
            staged.file().write_all(&text)?;
            staged.commit()
        };
        write().with_context(failed)?;
        Ok(result)
    }

    /// The message for a damaged file in `folder`, with its remedy.
    pub fn unusable(&self, folder: &Path) -> String {
        self.unusable_at(&folder.join(self.name))
    }

    fn unusable_at(&self, path: &Path) -> String {
        format!("cannot use {} ({})", path.display(), self.remedy)
    }

    fn encode(&self, content: &impl Serialize) -> Result<Vec<u8>> {
        let text = serde_json::to_string_pretty(&Versioned { version: FORMAT, content })? + "\n";
        ensure!(text.len() as u64 <= self.max_bytes, "{} would be too large", self.name);
        Ok(text.into_bytes())
    }
}

/// Holds the lock of that name until the file is dropped or the process ends. `None` if another
/// process has kept it for all of `patience`.
pub fn lock(folder: &Path, name: &str, patience: Duration) -> io::Result<Option<File>> {
    let path = folder.join(name);
    // Creation never follows a link, so root gives away no other file.
    let file = match File::create_new(&path) {
        Ok(file) => {
            give_to_owner(folder, &file)?;
            file
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => File::open(&path)?,
        Err(error) => return Err(error),
    };
    let deadline = Instant::now() + patience;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(Some(file)),
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) if Instant::now() >= deadline => return Ok(None),
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(20)),
        }
    }
}

fn give_to_owner(folder: &Path, file: &File) -> io::Result<()> {
    match files::copy_access(&fs::metadata(folder.join(state::KEY_FILE))?, file) {
        // Not root, so the owner already, but outside the keys' group.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        outcome => outcome,
    }
}

const FORMAT: u32 = 1;
const EDIT_LOCK: &str = "atamaraw_edit_lock";
const EDIT_PATIENCE: Duration = Duration::from_secs(30);
