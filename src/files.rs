//! Size-limited reads, and writes that leave either the whole result or nothing.

use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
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
        if destination.exists() {
            let mut entries = fs::read_dir(destination)
                .with_context(|| format!("cannot use {} as a folder", destination.display()))?;
            if entries.next().is_some() {
                bail!("{} is not empty; remove it or name another folder", destination.display());
            }
        }
        let context = || format!("cannot create {}", destination.display());
        // Beside the real folder, so that the final rename stays on one file system.
        let destination = destination.canonicalize().unwrap_or_else(|_| destination.to_owned());
        fs::create_dir_all(parent(&destination)).with_context(context)?;
        let staging = tempfile::Builder::new()
            .prefix(PARTIAL_PREFIX)
            .tempdir_in(parent(&destination))
            .with_context(context)?;
        Ok(Self { staging, destination })
    }

    /// Fails now if `new` would fail after some long work.
    pub fn check(destination: &Path) -> Result<()> {
        Self::new(destination).map(drop)
    }

    pub fn path(&self) -> &Path {
        self.staging.path()
    }

    pub fn commit(self) -> Result<()> {
        let context = || format!("cannot create {}", self.destination.display());
        if self.destination.exists() {
            fs::remove_dir(&self.destination).with_context(context)?;
        }
        fs::rename(self.staging.path(), &self.destination).with_context(context)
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
