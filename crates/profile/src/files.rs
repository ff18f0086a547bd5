//! Size-limited reads, and writes that leave either the whole result or nothing.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

/// Reads a whole file, or refuses one of more than `limit` bytes without reading it.
pub fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let context = || format!("cannot read {}", path.display());
    let metadata = fs::metadata(path).with_context(context)?;
    ensure!(metadata.is_file(), "{} is not a regular file", path.display());
    ensure!(
        metadata.len() <= limit,
        "{} is larger than the limit of {limit} bytes",
        path.display()
    );
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    File::open(path)
        .and_then(|file| file.take(limit).read_to_end(&mut bytes))
        .with_context(context)?;
    Ok(bytes)
}

/// Fails now if `write_atomic` would fail after some long work.
pub fn check_writable(path: &Path) -> Result<()> {
    ensure!(!path.is_dir(), "{} is a folder", path.display());
    let probe = tempfile::tempfile_in(parent(path));
    probe.map(drop).with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces `path` with `bytes`, only once all of them are on disk.
pub fn write_atomic(path: &Path, bytes: &[u8]) -> Result<()> {
    write_atomic_with(path, |file| Ok(file.write_all(bytes)?))
}

/// Replaces `path` with what `fill` writes, only once all of it is on disk.
pub fn write_atomic_with(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> Result<()>,
) -> Result<()> {
    let write = || -> Result<()> {
        let temporary = tempfile::Builder::new()
            .prefix(PARTIAL_PREFIX)
            .make_in(parent(path), |path| File::create_new(path))?;
        let mut writer = BufWriter::new(temporary.as_file());
        fill(&mut writer)?;
        writer.flush()?;
        drop(writer);
        temporary.as_file().sync_all()?;
        temporary.persist(path).map_err(|error| error.error)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// A folder of results that appears at its destination whole, or not at all.
pub struct StagedFolder {
    staging: TempDir,
    destination: PathBuf,
}

impl StagedFolder {
    /// Refuses a destination that holds anything, so that nothing is lost or mixed in.
    pub fn new(destination: &Path) -> Result<Self> {
        let destination: PathBuf = destination.components().collect();
        let name = destination.display();
        // An empty folder is filled, not replaced: it may be a mount point or someone's directory.
        let home = if destination.symlink_metadata().is_ok() {
            let entries = fs::read_dir(&destination)
                .with_context(|| format!("cannot use {name} as a folder"))?;
            let mut names = entries.flatten().map(|entry| entry.file_name());
            if names.any(|name| !name.to_string_lossy().starts_with(PARTIAL_PREFIX)) {
                bail!("{name} is not empty; name a new or an empty folder");
            }
            &destination
        } else {
            ensure!(destination.file_name().is_some(), "cannot create a folder called {name}");
            parent(&destination)
        };
        let staging = fs::create_dir_all(home)
            .and_then(|()| tempfile::Builder::new().prefix(PARTIAL_PREFIX).tempdir_in(home))
            .with_context(|| format!("cannot create {name}"))?;
        Ok(Self { staging, destination })
    }

    /// Fails now if `new` would fail after some long work.
    pub fn check(destination: &Path) -> Result<()> {
        Self::new(destination).map(drop)
    }

    /// Where to write the folder's files until it is committed.
    pub fn path(&self) -> &Path {
        self.staging.path()
    }

    /// Moves the files to their destination.
    pub fn commit(self) -> Result<()> {
        let commit = || -> io::Result<()> {
            if !self.destination.exists() {
                return fs::rename(self.path(), &self.destination);
            }
            let entries: Vec<_> = fs::read_dir(self.path())?.collect::<io::Result<_>>()?;
            entries.iter().try_for_each(|entry| {
                fs::rename(entry.path(), self.destination.join(entry.file_name()))
            })
        };
        commit().with_context(|| format!("cannot create {}", self.destination.display()))
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

const PARTIAL_PREFIX: &str = ".atamaraw-partial-";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_keeps_the_old_file_and_leaves_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write_atomic(&path, b"old").unwrap();
        let failed = write_atomic_with(&path, |file| {
            file.write_all(b"new")?;
            bail!("interrupted")
        });
        assert!(failed.is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_staged_folder_appears_only_when_committed() {
        let folder = tempfile::tempdir().unwrap();
        let out = folder.path().join("out");
        drop(StagedFolder::new(&out).unwrap());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

        let staged = StagedFolder::new(&out).unwrap();
        fs::write(staged.path().join("result"), "x").unwrap();
        staged.commit().unwrap();
        assert!(out.join("result").exists());
        assert!(StagedFolder::new(&out).is_err());
    }
}
