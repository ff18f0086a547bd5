//! What the defence has cost a client, added up from run to run in its state folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use serde::{Deserialize, Serialize};

use super::coarse::Coarse;
use super::keeper::Keeper;
use super::{Bytes, PERIOD, STEP};
use crate::link::Meter;
use crate::platform;
use crate::pt::state;

/// Both directions together. It holds no date, and no count that is not a whole number of steps.
#[derive(Serialize, Deserialize)]
pub struct Totals {
    version: u32,
    pub real_bytes: u64,
    pub padding_bytes: u64,
}

impl Totals {
    /// Refuses a file that is damaged or of another format.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = files::read_limited(path, MAX_FILE)?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let parse = || {
            let totals: Self = serde_json::from_slice(text)?;
            let version = totals.version;
            ensure!(version == FORMAT, "its format is {version}, and this atamaraw reads {FORMAT}");
            Ok(totals)
        };
        parse().with_context(|| format!("cannot use {} (delete it to start again)", path.display()))
    }
}

/// Keeps the file up to date until the keeper is dropped.
pub(crate) fn keep(folder: PathBuf, meter: Arc<Meter>) -> Result<Keeper> {
    let mut tally = Tally::new(folder);
    Keeper::start(PERIOD, "the totals are not being kept", move || tally.save(Bytes::of(&meter)))
}

struct Tally {
    folder: PathBuf,
    real: Coarse,
    padding: Coarse,
    saved: Bytes,
}

impl Tally {
    fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            real: Coarse::new(STEP),
            padding: Coarse::new(STEP),
            saved: Bytes::default(),
        }
    }

    /// Adds to whatever the file holds now, so that deleting it starts a new count at any time.
    fn save(&mut self, [sent, received]: [Bytes; 2]) -> Result<()> {
        let real = self.real.follow(sent.real + received.real);
        let padding = self.padding.follow(sent.padding + received.padding);
        platform::create_private_folder(&self.folder)
            .with_context(|| format!("cannot create {}", self.folder.display()))?;
        let path = self.folder.join(FILE);
        let mut totals = match path.exists() {
            true => Totals::read(&path)?,
            false => Totals { version: FORMAT, real_bytes: 0, padding_bytes: 0 },
        };
        totals.real_bytes = totals.real_bytes.saturating_add(real - self.saved.real);
        totals.padding_bytes = totals.padding_bytes.saturating_add(padding - self.saved.padding);
        let text = serde_json::to_string_pretty(&totals)? + "\n";
        state::replace(&self.folder, FILE, text.as_bytes())?;
        self.saved = Bytes { real, padding };
        Ok(())
    }
}

/// Its name, in the transport's state folder.
pub const FILE: &str = "atamaraw_totals.json";
const FORMAT: u32 = 1;
const MAX_FILE: u64 = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_step_is_added_once_and_a_deleted_file_starts_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        let save = |tally: &mut Tally, real: u64, padding: u64| {
            tally.save([Bytes { real: real * STEP, padding: padding * STEP }; 2]).unwrap();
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
