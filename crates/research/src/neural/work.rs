//! The folders in which trainings keep their files.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};

use crate::progress::notice;

/// Names a run after a hash of all that its result depends on.
pub fn name(hash: Sha256) -> String {
    hash.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Keeps two runs from writing one checkpoint. The lock ends with the file, or with the process.
pub fn lock(work: &Path, name: &str) -> Result<File> {
    let lock = || -> io::Result<File> {
        fs::create_dir_all(work)?;
        let file = File::create(work.join(format!("{name}.lock")))?;
        if file.try_lock().is_err() {
            notice(format_args!("Waiting for another run that works in {}", work.display()));
            file.lock()?;
        }
        Ok(file)
    };
    lock().with_context(|| format!("cannot work in {}", work.display()))
}

/// The folder lasts until `train` succeeds, so that a later run can resume.
pub fn within<T>(folder: &Path, train: impl FnOnce() -> Result<T>) -> Result<T> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let result = train()?;
    fs::remove_dir_all(folder).with_context(|| format!("cannot remove {}", folder.display()))?;
    Ok(result)
}
