//! What the defence has cost a client, added up from run to run in its state folder.
//!
//! A client keeps these totals only with `--keep-totals`, and `atamaraw cost` prints them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::keeper::{Inbox, Keeper};
use super::{FrameBytes, PERIOD, SteppedBytes};
use crate::link::Meter;
use crate::platform;
use crate::pt::json_file::JsonFile;

/// A client's bytes in both directions together. They are whole steps, and carry no date.
#[derive(Default, Serialize, Deserialize)]
pub struct Totals {
    /// The bytes that were carried for tor.
    pub real_bytes: u64,
    /// All other bytes of frames.
    pub padding_bytes: u64,
}

impl Totals {
    /// Reads the file at `path`, and refuses one that is damaged or of another format.
    pub fn read(path: &Path) -> Result<Self> {
        FILE.read_at(path)
    }
}

/// Keeps the file up to date until the keeper is dropped.
pub(in crate::pt) fn keep(folder: PathBuf, meter: Arc<Meter>) -> Result<Keeper> {
    let mut tally = Tally::new(folder);
    let save = move || tally.save(FrameBytes::of(&meter));
    Keeper::saving(PERIOD, Inbox::new(), "the totals are not being kept", save)
}

/// The bytes of this run, and how many of them are in the file already.
struct Tally {
    folder: PathBuf,
    bytes: SteppedBytes,
    saved: FrameBytes,
}

impl Tally {
    fn new(folder: PathBuf) -> Self {
        Self { folder, bytes: SteppedBytes::new(), saved: FrameBytes::default() }
    }

    /// Adds to whatever the file holds now, so that deleting it starts a new count at any time.
    fn save(&mut self, [sent, received]: [FrameBytes; 2]) -> Result<()> {
        let (real, padding) = (sent.real + received.real, sent.padding + received.padding);
        let shown = self.bytes.follow(FrameBytes { real, padding });
        platform::create_private_folder(&self.folder)
            .with_context(|| format!("cannot create {}", self.folder.display()))?;
        let earlier: Totals = FILE.read(&self.folder)?.unwrap_or_default();
        let totals = Totals {
            real_bytes: earlier.real_bytes.saturating_add(shown.real - self.saved.real),
            padding_bytes: earlier.padding_bytes.saturating_add(shown.padding - self.saved.padding),
        };
        FILE.write(&self.folder, &totals)?;
        self.saved = shown;
        Ok(())
    }
}

/// The name of the file, in the transport's state folder.
pub const FILE_NAME: &str = "atamaraw_totals.json";
const FILE: JsonFile =
    JsonFile { name: FILE_NAME, max_bytes: 4096, remedy: "delete it to start again" };

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pt::counts::STEP;

    #[test]
    fn each_step_is_added_once_and_a_deleted_file_starts_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE_NAME);
        let save = |tally: &mut Tally, real: u64, padding: u64| {
            tally.save([FrameBytes { real: real * STEP, padding: padding * STEP }; 2]).unwrap();
            let totals = Totals::read(&path).unwrap();
            (totals.real_bytes / STEP, totals.padding_bytes / STEP)
        };
        let [mut first, mut second] = [(); 2].map(|()| Tally::new(folder.path().into()));
        assert_eq!(save(&mut first, 1, 2), (2, 4));
        assert_eq!(save(&mut first, 1, 3), (2, 6));
        assert_eq!(save(&mut second, 1, 1), (4, 8));
        std::fs::remove_file(&path).unwrap();
        assert_eq!(save(&mut second, 2, 1), (2, 0));
    }
}
