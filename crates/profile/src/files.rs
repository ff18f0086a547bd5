//! Reads files within a limit, and writes them whole or not at all.
//!
//! Every crate of the program keeps its files through this module. [`read_limited`] refuses a file
//! that is too large before it takes any memory. [`StagedFile`] is the one atomic write: the content
//! goes to a hidden file beside its destination, reaches the disk, and only then takes its name, so
//! a crash leaves either the old file or the new one. [`write_atomic`] and its variants are short
//! ways to use it, and [`StagedFolder`] does the same for a folder of results.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tempfile::{NamedTempFile, TempDir};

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

/// Replaces `path` with an ordinary file of `bytes`, only once all of them are on disk.
pub fn write_atomic(path: &Path, bytes: &[u8]) -> Result<()> {
    write_atomic_as(path, Access::Ordinary, bytes)
}

/// Replaces `path` as [`write_atomic`] does, with a file that has the given `access`.
pub fn write_atomic_as(path: &Path, access: Access, bytes: &[u8]) -> Result<()> {
    replace(path, access, |mut file| Ok(file.write_all(bytes)?))
}

/// Replaces `path` as [`write_atomic`] does, with content that `fill` writes piece by piece.
pub fn write_atomic_with(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> Result<()>,
) -> Result<()> {
    replace(path, Access::Ordinary, |file| {
        let mut writer = BufWriter::new(file);
        fill(&mut writer)?;
        Ok(writer.flush()?)
    })
}

fn replace(path: &Path, access: Access, fill: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    let write = || -> Result<()> {
        let staged = StagedFile::new(path, access)?;
        fill(staged.file())?;
        Ok(staged.commit()?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Who may use a new file. On Windows every file inherits the rules of its folder instead.
#[derive(Clone, Copy)]
pub enum Access<'a> {
    /// The file is as open as the process's umask allows.
    Ordinary,
    /// Only the file's owner may read or write it (mode 0600).
    Private,
    /// The file has the owner, the group and the mode of another, and is private until it does.
    Like(&'a Metadata),
}

/// A file that appears at its destination whole, or not at all.
///
/// Dropping it without a commit removes what was written, and leaves the destination alone.
pub struct StagedFile {
    staging: NamedTempFile,
    destination: PathBuf,
}

impl StagedFile {
    /// Creates an empty file beside `destination`. It has its `access` before it holds any secret.
    pub fn new(destination: &Path, access: Access) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(PARTIAL_PREFIX);
        let folder = parent(destination);
        let staging = match access {
            Access::Ordinary => builder.make_in(folder, |path| File::create_new(path))?,
            // The library makes its own files private.
            Access::Private | Access::Like(_) => builder.tempfile_in(folder)?,
        };
        if let Access::Like(model) = access {
            copy_access(model, staging.as_file())?;
        }
        Ok(Self { staging, destination: destination.to_owned() })
    }

    /// The file to write to. It has no buffer, so no copy of a secret stays in memory.
    pub fn file(&self) -> &File {
        self.staging.as_file()
    }

    /// Where the file is until it is committed.
    pub fn path(&self) -> &Path {
        self.staging.path()
    }

    /// Moves the file to its destination, in place of any that is there.
    pub fn commit(self) -> io::Result<()> {
        self.commit_by(|staging, destination| Ok(staging.persist(destination)?))
    }

    /// Moves the file to its destination, or fails with `AlreadyExists` if that name is taken.
    pub fn commit_new(self) -> io::Result<()> {
        self.commit_by(|staging, destination| Ok(staging.persist_noclobber(destination)?))
    }

    fn commit_by(self, rename: fn(NamedTempFile, &Path) -> io::Result<File>) -> io::Result<()> {
        self.file().sync_all()?;
        rename(self.staging, &self.destination)?;
        // Syncing the folder lets the new name survive a power cut. Windows and some file systems
        // cannot do it, and the file is in place regardless.
        let _ = File::open(parent(&self.destination)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// Gives `file` the owner, the group and the mode that `model` describes.
#[cfg(unix)]
pub fn copy_access(model: &Metadata, file: &File) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};

    let own = file.metadata()?;
    if (own.uid(), own.gid()) != (model.uid(), model.gid()) {
        fchown(file, Some(model.uid()), Some(model.gid()))?;
    }
    file.set_permissions(model.permissions())
}

/// Does nothing, since a file here inherits the access rules of its folder.
#[cfg(not(unix))]
pub fn copy_access(_: &Metadata, _: &File) -> io::Result<()> {
    Ok(())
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

/// The name is hidden, because tor reads every other file of a folder that a torrc includes.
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
    fn a_commit_of_a_new_file_replaces_none() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let [first, second] = ["first", "second"].map(|text| {
            let staged = StagedFile::new(&path, Access::Private).unwrap();
            staged.file().write_all(text.as_bytes()).unwrap();
            staged
        });
        first.commit_new().unwrap();
        assert_eq!(second.commit_new().unwrap_err().kind(), io::ErrorKind::AlreadyExists);
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn a_file_has_its_access_from_before_its_first_byte() {
        use std::os::unix::fs::PermissionsExt;

        let folder = tempfile::tempdir().unwrap();
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        let path = folder.path().join("file");
        fs::write(&path, "old").unwrap();
        let ordinary = mode(&path);
        fs::set_permissions(&path, PermissionsExt::from_mode(0o640)).unwrap();
        let model = fs::metadata(&path).unwrap();
        for (access, expected) in
            [(Access::Private, 0o600), (Access::Like(&model), 0o640), (Access::Ordinary, ordinary)]
        {
            let staged = StagedFile::new(&path, access).unwrap();
            assert_eq!(mode(staged.path()), expected);
            staged.commit().unwrap();
            assert_eq!(mode(&path), expected);
        }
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
