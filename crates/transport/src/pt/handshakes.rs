//! The journal of answered handshakes, so that a restart does not forget them.
//!
//! A record holds bytes that were on the wire in the clear, and an hour. It names no client.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use atamaraw_profile::files;
use atamaraw_proto::wire::{REPLAY_CAPACITY, Seen};

use super::state;

/// The file of answered handshakes, to which a running bridge appends.
pub struct Journal {
    folder: PathBuf,
    /// `None` until the file is known to end in a whole record.
    file: Option<File>,
    rewritten_in_hour: u64,
    appended: usize,
    /// The wall clock and the uptime, in seconds, when the first was last seen to jump.
    last_jump: (u64, u64),
}

impl Journal {
    /// Opens the journal, and returns what it holds. It is only a cache, so one that is missing or
    /// damaged counts as empty.
    pub fn open(folder: &Path, unix_time: u64) -> (Self, Vec<Seen>) {
        // The clock may have jumped while the bridge was not running.
        let (folder, last_jump) = (folder.to_owned(), (unix_time, 0));
        let journal = Self { folder, file: None, rewritten_in_hour: 0, appended: 0, last_jump };
        let earlier = journal.read();
        (journal, earlier)
    }

    /// Records a handshake. `uptime` is the seconds since `open`, on a clock that cannot be set.
    pub fn append(&mut self, seen: Seen, unix_time: u64, uptime: u64) -> Result<()> {
        let is_settled = self.is_settled(unix_time, uptime);
        let is_tidy = self.rewritten_in_hour == unix_time / HOUR && self.appended < REPLAY_CAPACITY;
        let mut file = match self.file.take().filter(|_| is_tidy) {
            Some(file) => file,
            None => self.rewrite(unix_time, is_settled)?,
        };
        let path = self.folder.join(FILE);
        file.write_all(&encode(seen))
            .with_context(|| format!("cannot write {}", path.display()))?;
        (self.file, self.appended) = (Some(file), self.appended + 1);
        Ok(())
    }

    /// Whether the wall clock has run evenly for so long that all from before has truly expired.
    fn is_settled(&mut self, unix_time: u64, uptime: u64) -> bool {
        let (time_then, uptime_then) = self.last_jump;
        if unix_time.abs_diff(time_then + (uptime - uptime_then)) > LEAST_JUMP {
            self.last_jump = (unix_time, uptime);
        }
        uptime - self.last_jump.1 >= LONGEST_LIFE
    }

    fn read(&self) -> Vec<Seen> {
        let bytes = files::read_limited(&self.folder.join(FILE), MAX_FILE).unwrap_or_default();
        bytes.strip_prefix(HEADER).unwrap_or_default().as_chunks().0.iter().map(decode).collect()
    }

    /// Drops the records that have expired, if the clock can be trusted to say so.
    fn rewrite(&mut self, unix_time: u64, is_settled: bool) -> Result<File> {
        let mut live = self.read();
        live.retain(|seen| !is_settled || seen.expires + LEAST_JUMP >= unix_time);
        let newest = live.iter().skip(live.len().saturating_sub(REPLAY_CAPACITY));
        let bytes: Vec<u8> =
            HEADER.iter().copied().chain(newest.copied().flat_map(encode)).collect();
        state::replace(&self.folder, FILE, &bytes)?;
        (self.rewritten_in_hour, self.appended) = (unix_time / HOUR, 0);
        let path = self.folder.join(FILE);
        let file = OpenOptions::new().append(true).open(&path);
        file.with_context(|| format!("cannot write {}", path.display()))
    }
}

fn encode(seen: Seen) -> [u8; RECORD_LEN] {
    let hour = u32::try_from(seen.expires.div_ceil(HOUR)).unwrap_or(u32::MAX);
    let mut record = [0; RECORD_LEN];
    record[..4].copy_from_slice(&hour.to_be_bytes());
    record[4..].copy_from_slice(&seen.mark);
    record
}

fn decode(&[a, b, c, d, mark @ ..]: &[u8; RECORD_LEN]) -> Seen {
    Seen { mark, expires: u64::from(u32::from_be_bytes([a, b, c, d])) * HOUR }
}

const FILE: &str = "atamaraw_handshakes";
const HEADER: &[u8] = b"atamaraw handshakes 1\n";
const RECORD_LEN: usize = 20;
const MAX_FILE: u64 = (HEADER.len() + 2 * REPLAY_CAPACITY * RECORD_LEN) as u64;
/// In seconds.
const HOUR: u64 = 3600;
/// A hello may be dated 2 hours ahead, and is good for 2 more.
const LONGEST_LIFE: u64 = 4 * HOUR;
const LEAST_JUMP: u64 = 600;

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(number: u8, hour: u64) -> Seen {
        Seen { mark: [number; 16], expires: hour * HOUR }
    }

    #[test]
    fn a_first_version_with_a_torn_record_opens_and_sheds_what_has_expired() {
        let folder = tempfile::tempdir().unwrap();
        let records = [&[0, 0, 0, 5][..], &[1; 16], &[0, 0, 1, 0], &[2; 16], &[0, 0, 9]].concat();
        let first_version = [&b"atamaraw handshakes 1\n"[..], &records].concat();
        std::fs::write(folder.path().join("atamaraw_handshakes"), first_version).unwrap();
        let (mut journal, earlier) = Journal::open(folder.path(), 2 * HOUR);
        assert_eq!(earlier, [seen(1, 5), seen(2, 256)]);

        journal.append(Seen { expires: 7 * HOUR + 1, ..seen(3, 0) }, 6 * HOUR, 4 * HOUR).unwrap();
        journal.append(seen(4, 8), 6 * HOUR, 4 * HOUR).unwrap();
        assert_eq!(Journal::open(folder.path(), 0).1, [seen(2, 256), seen(3, 8), seen(4, 8)]);
    }

    #[test]
    fn a_clock_that_jumps_ahead_sheds_nothing_that_is_live_with_or_without_a_restart() {
        for restarts in [false, true] {
            let folder = tempfile::tempdir().unwrap();
            let kept = || Journal::open(folder.path(), 0).1;
            let (mut journal, mut uptime) = (Journal::open(folder.path(), 0).0, 10 * HOUR);
            journal.append(seen(1, 12), 10 * HOUR, uptime).unwrap();
            if restarts {
                (journal, uptime) = (Journal::open(folder.path(), 900 * HOUR).0, 0);
            }
            journal.append(seen(2, 902), 900 * HOUR, uptime).unwrap();
            journal.append(seen(3, 905), 903 * HOUR, uptime + 3 * HOUR).unwrap();
            assert_eq!(kept(), [seen(1, 12), seen(2, 902), seen(3, 905)]);
            journal.append(seen(4, 906), 904 * HOUR, uptime + 4 * HOUR).unwrap();
            assert_eq!(kept(), [seen(3, 905), seen(4, 906)]);
        }
    }
}
