//! Tar archives, plain or compressed.

use std::cell::Cell;
use std::io::{self, BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use tempfile::TempPath;

use super::members::{Batch, read_member, spool};
use crate::trace::Trace;
use crate::trace::format::limits::Budget;
use crate::trace::format::listing::{Choice, Content, Listing};
use crate::trace::format::open::{damaged, open_regular};
use crate::trace::format::wflib::{self, ArrayFile};

pub enum Compression {
    None,
    Gzip,
    Xz,
}

const TAR_BLOCK: u64 = 512;
/// The most between two tar members, or after the last. Long names are held in memory.
const MOST_TAR_METADATA: u64 = 16 << 20;
/// Well above the 65 MiB that `xz -9` needs.
const MOST_XZ_MEMORY_KIB: u32 = 2 << 20;
/// How far to look past a bad file for a data set that outranks it, and so makes it a stray.
const SEARCH_AFTER_FAILURE: u64 = 256 << 20;

pub fn starts_tar(start: &[u8]) -> bool {
    if start.len() < TAR_BLOCK as usize {
        return false;
    }
    // The oldest tar format has no magic, but every one has a checksum.
    let header = tar::Header::from_byte_slice(&start[..TAR_BLOCK as usize]);
    let mut expected = header.clone();
    expected.set_cksum();
    matches!((header.cksum(), expected.cksum()), (Ok(stated), Ok(real)) if stated == real)
}

/// A tar archive can only be read in order, so members are parsed before all names are known.
pub fn read_tar(path: &Path, compression: Compression, budget: &Budget) -> Result<Vec<Trace>> {
    let mut listing = Listing::new(String::new(), budget);
    let mut batch = Batch::new(budget);
    let (mut arrays, mut last_sound) = (Vec::new(), 0);
    walk_tar(path, compression, budget, |member| {
        if member.is_folder {
            return listing.count_entry().map(ControlFlow::Continue);
        }
        listing.offer(&member.name, |content| {
            ensure!(member.is_file, "a link or a special file; pack it with tar's -h option");
            match content {
                Content::Text => batch.push(read_member(member.content, member.size, budget)?),
                Content::Array => arrays.push(spool(member.content, member.size)?.into_temp_path()),
            }
            Ok(if content == Content::Text { batch.len() } else { arrays.len() } - 1)
        })?;
        if listing.first_trace().is_none_or(|first| batch.last_failure < Some(*first)) {
            last_sound = member.end;
        } else if member.end - last_sound > SEARCH_AFTER_FAILURE {
            return Ok(ControlFlow::Break(()));
        }
        Ok(ControlFlow::Continue(()))
    })?;

    match listing.choose()? {
        Choice::Arrays(files) => {
            let file = |ArrayFile { path, handle }| ArrayFile { path, handle: &arrays[handle] };
            wflib::read_all(
                &Vec::from_iter(files.into_iter().map::<ArrayFile<&TempPath>, _>(file)),
                budget,
            )
        }
        Choice::Traces(files) => {
            let mut parsed = batch.finish();
            let traces = files.iter().map(|file| {
                let cells = std::mem::replace(&mut parsed[file.handle], Ok(Vec::new()));
                Ok(file.to_trace(cells.with_context(|| file.path.clone())?))
            });
            traces.collect()
        }
    }
}

pub struct Member<'a> {
    pub name: String,
    pub is_folder: bool,
    pub is_file: bool,
    pub size: u64,
    /// Where it ends in the unpacked archive.
    end: u64,
    pub content: &'a mut dyn Read,
}

/// Visits each member in order, within the limits, and checks the archive's end if it gets there.
pub fn walk_tar(
    path: &Path,
    compression: Compression,
    budget: &Budget,
    mut visit: impl FnMut(Member) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let (position, ceiling) = (Cell::new(0), Cell::new(MOST_TAR_METADATA));
    let inner = open_tar(path, compression)?;
    let mut archive = tar::Archive::new(Metered { inner, position: &position, ceiling: &ceiling });
    let mut end = 0;
    for entry in archive.entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        let (size, kind) = (entry.size(), entry.header().entry_type());
        let stored = if kind.is_gnu_sparse() { entry.header().entry_size()? } else { size };
        end = entry.raw_file_position().saturating_add(stored);
        budget.check_archive_size(end)?;
        ceiling.set(end.saturating_add(MOST_TAR_METADATA));
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let (is_folder, is_file) =
            (kind.is_dir() || kind.is_pax_global_extensions(), kind.is_file());
        if visit(Member { name, is_folder, is_file, size, end, content: &mut entry })?.is_break() {
            return Ok(());
        }
    }
    // Reading to the very end checks the compression's checksum.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map_err(damaged)?;
    ensure!(position.get() >= end + TAR_BLOCK, "the archive is cut short: it has no end marker");
    Ok(())
}

fn open_tar(path: &Path, compression: Compression) -> Result<impl Read + use<>> {
    let file = BufReader::with_capacity(1 << 16, open_regular(path)?);
    let mut stream: Box<dyn Read> = match compression {
        Compression::None => Box::new(file),
        Compression::Gzip => Box::new(MultiGzDecoder::new(file)),
        Compression::Xz => Box::new(XzReader::new_mem_limit(file, true, MOST_XZ_MEMORY_KIB)),
    };
    let mut start = Vec::new();
    stream.by_ref().take(TAR_BLOCK).read_to_end(&mut start).map_err(damaged)?;
    ensure!(starts_tar(&start), "compressed, but not a tar archive of traces; unpack it first");
    Ok(io::Cursor::new(start).chain(stream))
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
            let most = MOST_TAR_METADATA >> 20;
            return Err(io::Error::other(format!("over {most} MiB of it belong to no file")));
        }
        let count = self.inner.read(buffer)?;
        self.position.set(self.position.get() + count as u64);
        Ok(count)
    }
}
