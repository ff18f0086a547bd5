//! The journal of answered handshakes, so that a restart does not forget them.
//!
//! A record holds bytes that were on the wire in the clear, and an hour. It names no client.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use atamaraw_profile::files;
use atamaraw_proto::wire::{REPLAY_CAPACITY, Seen};

use crate::pt::state;

pub struct Journal {
    folder: PathBuf,
    /// `None` until the file is known to end in a whole record.
    file: Option<File>,
    rewritten_in_hour: u64,
    appended: usize,
}

impl Journal {
    /// It is only a cache, so one that is missing or damaged counts as empty.
    pub fn open(folder: &Path) -> (Self, Vec<Seen>) {
        let folder = folder.to_owned();
        let journal = Self { folder, file: None, rewritten_in_hour: 0, appended: 0 };
        let earlier = journal.read();
        (journal, earlier)
    }

    pub fn append(&mut self, seen: Seen, unix_time: u64) -> Result<()> {
        let is_tidy = self.rewritten_in_hour == unix_time / HOUR && self.appended < REPLAY_CAPACITY;
        let mut file = match self.file.take().filter(|_| is_tidy) {
            Some(file) => file,
            None => self.rewrite(unix_time)?,
        };
        let path = self.folder.join(FILE);
        file.write_all(&encode(seen))
            .with_context(|| format!("cannot write {}", path.display()))?;
        (self.file, self.appended) = (Some(file), self.appended + 1);
        Ok(())
    }

    fn read(&self) -> Vec<Seen> {
        let bytes = files::read_limited(&self.folder.join(FILE), MAX_FILE).unwrap_or_default();
        bytes.strip_prefix(HEADER).unwrap_or_default().as_chunks().0.iter().map(decode).collect()
    }

    /// Drops the records that have expired.
    fn rewrite(&mut self, unix_time: u64) -> Result<File> {
        let mut live = self.read();
        live.retain(|seen| seen.expires >= unix_time);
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
        let (mut journal, earlier) = Journal::open(folder.path());
        assert_eq!(earlier, [seen(1, 5), seen(2, 256)]);

        journal.append(Seen { expires: 7 * HOUR + 1, ..seen(3, 0) }, 6 * HOUR).unwrap();
        journal.append(seen(4, 8), 6 * HOUR).unwrap();
        assert_eq!(Journal::open(folder.path()).1, [seen(2, 256), seen(3, 8), seen(4, 8)]);
    }
}
