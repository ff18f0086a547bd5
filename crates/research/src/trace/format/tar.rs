//! Walks a tar archive, plain or compressed.

use std::cell::Cell;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

use super::files::{Found, LINK, Source};
use super::limits::Budget;
use super::open::{damaged, decompressed, open_regular};

const BLOCK: usize = 512;
/// The most between two members, or after the last. Long names are held in memory.
const MOST_METADATA: u64 = 16 << 20;

pub fn starts_tar(start: &[u8]) -> bool {
    // The oldest tar format has no magic, but every one has a checksum.
    let Some(header) = start.get(..BLOCK).map(tar::Header::from_byte_slice) else { return false };
    let mut expected = header.clone();
    expected.set_cksum();
    matches!((header.cksum(), expected.cksum()), (Ok(stated), Ok(real)) if stated == real)
}

/// Visits each member in order, within the limits, and checks the archive's end if it gets there.
pub fn walk_tar(path: &Path, budget: &Budget, found: &mut Found) -> Result<()> {
    let (position, ceiling) = (Cell::new(0), Cell::new(MOST_METADATA));
    let inner = decompressed(open_regular(path)?);
    let mut archive = tar::Archive::new(Metered { inner, position: &position, ceiling: &ceiling });
    let mut end = 0;
    for entry in archive.entries().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        let (size, kind, start) = (entry.size(), entry.header().entry_type(), end);
        let stored = if kind.is_gnu_sparse() { entry.header().entry_size()? } else { size };
        end = entry.raw_file_position().saturating_add(stored);
        budget.spend_unpacked(end.saturating_sub(start))?;
        ceiling.set(end.saturating_add(MOST_METADATA));
        let is_folder = kind.is_dir() || kind.is_pax_global_extensions();
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let source = match kind.is_file() {
            true => Source::Member(Box::new(entry), size),
            false => Source::Unreadable(anyhow!(LINK)),
        };
        if found(if is_folder { "" } else { &name }, source)?.is_break() {
            return Ok(());
        }
    }
    // Reading to the very end checks the compression's checksum.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map_err(damaged)?;
    ensure!(position.get() >= end + BLOCK as u64, "the archive is cut short: it has no end marker");
    Ok(())
}

/// Stops the tar reader from running past the sizes that were checked.
struct Metered<'a, R> {
    inner: R,
    position: &'a Cell<u64>,
    ceiling: &'a Cell<u64>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position.get() > self.ceiling.get() {
            let most = MOST_METADATA >> 20;
            return Err(io::Error::other(format!("over {most} MiB of it belong to no file")));
        }
        let count = self.inner.read(buffer)?;
        self.position.set(self.position.get() + count as u64);
        Ok(count)
    }
}
