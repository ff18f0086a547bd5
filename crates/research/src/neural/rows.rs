//! Writes labelled feature rows for `offline/rows.py`, one at a time.
//!
//! `NAME.index` holds each row's count of entries and its label. `NAME.entries` holds the position
//! and the value of each feature that is not 0, since most are. All are 32 bits, little-endian.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};

pub fn write(path: &Path, rows: impl Iterator<Item = (Vec<f32>, usize)>) -> Result<()> {
    let write = || -> io::Result<()> {
        let mut index = Vec::new();
        let mut entries = BufWriter::new(File::create(path.with_extension("entries"))?);
        for (features, label) in rows {
            let mut count = 0u32;
            for (position, value) in (0u32..).zip(features).filter(|(_, value)| *value != 0.0) {
                entries.write_all([position.to_le_bytes(), value.to_le_bytes()].as_flattened())?;
                count += 1;
            }
            index.extend([count, label as u32].map(u32::to_le_bytes).as_flattened());
        }
        entries.flush()?;
        fs::write(path.with_extension("index"), index)
    };
    write().with_context(|| format!("cannot write the features {}", path.display()))
}
