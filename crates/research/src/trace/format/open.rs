//! Opens the files that every reader starts from.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use atamaraw_profile::shown::shown;
use zip::ZipArchive;

/// Looks before opening, because opening a pipe waits for a writer.
pub fn open_regular(path: &Path) -> Result<File> {
    ensure!(fs::metadata(path)?.is_file(), "not a regular file");
    Ok(File::open(path)?)
}

pub fn open_zip(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    let file = BufReader::with_capacity(1 << 16, open_regular(path)?);
    let archive = ZipArchive::new(file).map_err(damaged)?;
    ensure!(!archive.has_duplicate_names(), "the archive holds two files with the same name");
    Ok(archive)
}

/// The libraries' messages may quote a member's name.
pub fn damaged(error: impl ToString) -> anyhow::Error {
    anyhow!("cannot unpack: {}", shown(&error.to_string()))
}
