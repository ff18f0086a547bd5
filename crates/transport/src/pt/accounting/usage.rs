//! The file that holds this month's count of bytes.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use serde::{Deserialize, Serialize};

use crate::link::{OtherMonth, Usage};
use crate::pt::state;

/// The first release wrote only three fields, and ignores the others.
#[derive(Serialize, Deserialize)]
struct UsageFile {
    version: u32,
    bytes: u64,
    resets_at: u64,
    #[serde(default)]
    seen_at: u64,
    #[serde(default)]
    other_months: Vec<OtherMonth>,
}

/// A damaged file is an error: to start again from nothing could cost the operator money.
pub fn read(folder: &Path) -> Result<Usage> {
    let path = folder.join(FILE);
    if fs::symlink_metadata(&path).is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        return Ok(Usage::default());
    }
    let bytes = files::read_limited(&path, MAX_FILE)?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let parse = || {
        let UsageFile { version, bytes, resets_at, seen_at, other_months } =
            serde_json::from_slice(text)?;
        ensure!(version == FORMAT, "its format is {version}, and this atamaraw reads {FORMAT}");
        Ok(Usage { bytes: bytes.min(Usage::MAX_BYTES), resets_at, seen_at, other_months })
    };
    parse().with_context(|| {
        format!("cannot use {} (delete it to count this month from nothing)", path.display())
    })
}

pub fn write(folder: &Path, usage: Usage) -> Result<()> {
    let Usage { bytes, resets_at, seen_at, other_months } = usage;
    let file = UsageFile { version: FORMAT, bytes, resets_at, seen_at, other_months };
    let text = serde_json::to_string_pretty(&file)?;
    state::replace(folder, FILE, (text + "\n").as_bytes())
}

const FILE: &str = "atamaraw_usage.json";
const FORMAT: u32 = 1;
const MAX_FILE: u64 = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    const MID_DECEMBER: u64 = 1_797_292_800;
    const DAY: u64 = 86_400;

    /// One run of a bridge. Returns the month's count at its end.
    fn run(folder: &Path, unix_time: u64, bytes: u64) -> u64 {
        let mut usage = read(folder).unwrap();
        usage.turn_to(unix_time);
        usage.add(bytes);
        write(folder, usage).unwrap();
        read(folder).unwrap().bytes
    }

    #[test]
    fn a_count_of_the_first_release_outlasts_restarts_under_wrong_clocks() {
        let folder = tempfile::tempdir().unwrap();
        let first_release = r#"{"version": 1, "bytes": 5000, "resets_at": 1798761600}"#;
        fs::write(folder.path().join(FILE), first_release).unwrap();
        assert_eq!(run(folder.path(), MID_DECEMBER + 400 * DAY, 30), 30);
        assert_eq!(run(folder.path(), MID_DECEMBER + 40 * DAY, 4), 34);
        assert_eq!(run(folder.path(), MID_DECEMBER, 0), 5034);
    }

    #[test]
    fn a_file_from_within_a_jump_keeps_its_format() {
        let folder = tempfile::tempdir().unwrap();
        let text = r#"{"version": 1, "bytes": 30, "resets_at": 1801440000, "seen_at": 1800000000,
            "other_months": [
                {"bytes": 5000, "resets_at": 1798761600, "left_at": 1797000000, "bytes_since": 30}]}"#;
        fs::write(folder.path().join(FILE), text).unwrap();
        assert_eq!(run(folder.path(), MID_DECEMBER, 0), 5030);
    }

    #[test]
    fn years_of_the_largest_counts_fit_in_the_file() {
        let folder = tempfile::tempdir().unwrap();
        for month in 0..40 {
            let count = run(folder.path(), MID_DECEMBER + month * 31 * DAY, u64::MAX);
            assert_eq!(count, Usage::MAX_BYTES);
        }
    }
}
