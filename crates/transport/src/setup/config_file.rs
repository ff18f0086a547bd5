//! Finds a host's configuration, and replaces it without a change of owner or mode.

use std::fs::{self, File, TryLockError};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::files::{self, Access};

use super::host::Host;
use crate::platform::{self, places};

/// The place of a host's configuration. The file need not exist yet.
pub struct ConfigFile {
    path: PathBuf,
    /// The path by which the host knows it, which may be a link.
    named: PathBuf,
}

impl ConfigFile {
    /// Finds the configuration. `named` may be the file, its folder, or Tor Browser's folder.
    pub fn find(host: Host, named: Option<&Path>) -> Result<Self> {
        let path = match (named, host) {
            (Some(file), _) if !file.is_dir() => {
                // A mistyped name would otherwise give a file that nothing reads.
                ensure!(host == Host::Arti || file.exists(), "there is no {}", file.display());
                file.to_owned()
            }
            (Some(folder), Host::Arti) => folder.join("arti.toml"),
            (Some(folder), Host::Tor) => first_of(&[folder.join("torrc")])?,
            (Some(folder), Host::TorBrowser) => browser_torrc(&[folder.to_owned()])?,
            (None, Host::Arti) => places::arti_config().context(NO_HOME)?,
            (None, Host::Tor) => first_of(&places::torrcs())?,
            (None, Host::TorBrowser) => browser_torrc(&places::tor_browsers())?,
        };
        // A link stays one, and the file behind it is edited.
        let cannot_follow = || format!("cannot follow {}", path.display());
        let named = path::absolute(&path).with_context(cannot_follow)?;
        let path = if path.is_symlink() {
            path.canonicalize().with_context(cannot_follow)?
        } else {
            named.clone()
        };
        ensure!(
            host != Host::TorBrowser || !is_unread(&path),
            "Tor Browser does not read {}; name the browser's folder with --config",
            path.display()
        );
        Ok(Self { path, named })
    }

    /// The configurations that exist in the usual places.
    pub(super) fn usual(host: Host) -> Vec<Self> {
        let named = match host {
            Host::Tor => places::torrcs(),
            Host::TorBrowser => places::tor_browsers(),
            Host::Arti => Vec::from_iter(places::arti_config()),
        };
        named
            .iter()
            .filter(|path| path.exists())
            .filter_map(|path| Self::find(host, Some(path)).ok())
            .collect()
    }

    /// As [`Self::find`], for a file that is to be changed.
    pub fn find_to_edit(host: Host, named: Option<&Path>) -> Result<Self> {
        let file = Self::find(host, named)?;
        ensure!(
            host != Host::TorBrowser || !has_running_tor(file.folder()),
            "Tor Browser is running, and would overwrite the change; close it first"
        );
        Ok(file)
    }

    /// The file itself.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn named(&self) -> &Path {
        &self.named
    }

    /// Where its text from before the first edit is kept.
    pub fn backup_path(&self) -> PathBuf {
        self.backup_at(self.backup_at(true).exists())
    }

    pub(super) fn read(&self) -> Result<Vec<u8>> {
        Ok(read(&self.path)?.unwrap_or_default())
    }

    pub(super) fn read_backup(&self) -> Result<Option<Vec<u8>>> {
        read(&self.backup_path())
    }

    pub(super) fn write(&self, text: &[u8]) -> Result<()> {
        self.write_alike(&self.path, text)
    }

    /// Writes the backup, and takes away one at the other place. tor reads no hidden file of an
    /// included folder.
    pub(super) fn write_backup(&self, text: &[u8], is_hidden: bool) -> Result<()> {
        self.write_alike(&self.backup_at(is_hidden), text)?;
        let other = self.backup_at(!is_hidden);
        if other.exists() { remove(&other) } else { Ok(()) }
    }

    pub(super) fn backup_at(&self, is_hidden: bool) -> PathBuf {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        self.path.with_file_name(format!("{}{name}{BACKUP}", if is_hidden { "." } else { "" }))
    }

    pub(super) fn remove_backup(&self) -> Result<()> {
        remove(&self.backup_path())
    }

    /// Writes with this file's owner and mode. A new one is private, since it may hold passwords.
    fn write_alike(&self, path: &Path, text: &[u8]) -> Result<()> {
        platform::create_private_folder(self.folder())
            .with_context(|| format!("cannot write {}", path.display()))?;
        let model = fs::metadata(&self.path);
        files::write_atomic_as(path, model.as_ref().map_or(Access::Private, Access::Like), text)
    }

    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }
}

/// Whether two paths lead to one file or folder.
pub fn is_same(a: &Path, b: &Path) -> bool {
    a == b || a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

fn remove(path: &Path) -> Result<()> {
    fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))
}

/// A running tor holds the lock in its data folder.
pub fn has_running_tor(data: &Path) -> bool {
    let lock = File::open(data.join("lock"));
    lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// Tor Browser 16 has a torrc beside its tor, but gives tor the one in the data folder.
fn is_unread(torrc: &Path) -> bool {
    torrc.ends_with("TorBrowser/Tor/torrc")
}

/// Reads a file of plain text, or returns `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    if !path.try_exists().with_context(|| format!("cannot read {}", path.display()))? {
        return Ok(None);
    }
    let text = files::read_limited(path, MAX_SIZE)?;
    ensure!(!text.contains(&0), "{} is not plain text; save it as UTF-8", path.display());
    let is_one_line = text.trim_ascii_end().contains(&b'\r') && !text.contains(&b'\n');
    ensure!(
        !is_one_line,
        "{} ends its lines with CR alone, which tor takes for one line; save it with LF",
        path.display()
    );
    Ok(Some(text))
}

fn first_of(candidates: &[PathBuf]) -> Result<PathBuf> {
    let found = candidates.iter().find(|path| path.is_file()).cloned();
    found.with_context(|| format!("found no {}; name the file with --config", any_of(candidates)))
}

fn browser_torrc(folders: &[PathBuf]) -> Result<PathBuf> {
    let inside = |folder: &PathBuf| {
        places::DATA_IN_BROWSER
            .iter()
            .map(|data| folder.join(data).join("torrc"))
            .find(|path| path.is_file() && !is_unread(path))
    };
    let mut found: Vec<PathBuf> = folders.iter().filter_map(inside).collect();
    match found.len() {
        0 => bail!("found no Tor Browser; start it once, or name its folder with --config"),
        1 => Ok(found.remove(0)),
        _ => bail!("found more than one Tor Browser; give --config with {}", any_of(&found)),
    }
}

fn any_of(paths: &[PathBuf]) -> String {
    paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(" or ")
}

/// The end of a backup's name.
pub const BACKUP: &str = ".atamaraw-backup";
const NO_HOME: &str = "found no home folder; name the file with --config";
const MAX_SIZE: u64 = 1 << 20;
