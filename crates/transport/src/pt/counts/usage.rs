//! The file that holds this month's count of bytes.
//!
//! A bridge keeps its month and its day there, and a client with a cap keeps its month.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::link::{Period, Usage};
use crate::pt::json_file::JsonFile;

/// The content of the file. The first release wrote only the month's `bytes` and `resets_at`.
#[derive(Serialize, Deserialize)]
struct UsageFile {
    #[serde(flatten)]
    month: Usage,
    #[serde(skip_serializing_if = "Option::is_none")]
    day: Option<Usage>,
}

/// Reads the month's usage and the day's.
///
/// A damaged file is an error, because to start again from nothing could cost the operator money.
pub fn read(folder: &Path) -> Result<(Usage, Usage)> {
    let stored: Option<UsageFile> = FILE.read(folder)?;
    let (month, day) = stored.map_or_else(Default::default, |file| (file.month, file.day));
    Ok((month.bounded(), Usage { period: Period::Day, ..day.unwrap_or_default().bounded() }))
}

/// Replaces the file. Only a bridge has a `day`.
pub fn write(folder: &Path, month: Usage, day: Option<Usage>) -> Result<()> {
    FILE.write(folder, &UsageFile { month, day })
}

const FILE: JsonFile = JsonFile {
    name: "atamaraw_usage.json",
    max_bytes: 8192,
    remedy: "delete it to count this month from nothing",
};

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    const MID_DECEMBER: u64 = 1_797_292_800;
    const DAY: u64 = 86_400;

    /// One run of a bridge. Returns the month's count at its end.
    fn run(folder: &Path, unix_time: u64, bytes: u64) -> u64 {
        let mut usage = read(folder).unwrap().0;
        usage.turn_to(unix_time);
        usage.add(bytes);
        write(folder, usage.clone(), Some(usage)).unwrap();
        read(folder).unwrap().0.bytes
    }

    #[test]
    fn a_count_of_the_first_release_outlasts_restarts_under_wrong_clocks() {
        let folder = tempfile::tempdir().unwrap();
        let first_release = r#"{"version": 1, "bytes": 5000, "resets_at": 1798761600}"#;
        fs::write(folder.path().join(FILE.name), first_release).unwrap();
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
        fs::write(folder.path().join(FILE.name), text).unwrap();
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
