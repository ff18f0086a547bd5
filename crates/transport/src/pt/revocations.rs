//! Marks that revoke a line while its list cannot be written.
//!
//! A mark is an empty file named after the line's salt, which a full disk still has room for. It
//! counts as much as the list, and goes once the list has been written with it.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// The salts of the lines that are marked as revoked.
pub fn marked(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.with_context(|| format!("cannot read {}", folder.display()))?,
    };
    let names = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok());
    Ok(names.filter_map(|name| Some(name.strip_prefix(PREFIX)?.to_owned())).collect())
}

pub fn mark(folder: &Path, salt: &str) -> Result<()> {
    let path = path(folder, salt);
    match File::create_new(&path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        created => created
            .and_then(|file| file.sync_all())
            .with_context(|| format!("cannot create {}", path.display())),
    }
}

/// A mark that stays does no harm, since a revocation is for good.
pub fn unmark(folder: &Path, salt: &str) {
    let _ = fs::remove_file(path(folder, salt));
}

fn path(folder: &Path, salt: &str) -> PathBuf {
    folder.join(format!("{PREFIX}{salt}"))
}

const PREFIX: &str = "atamaraw_revoked_";
