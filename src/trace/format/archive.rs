//! Reads a data set from a tar or zip archive. No member's name is ever used as a path.

use std::cell::Cell as Shared;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::bufread::MultiGzDecoder;
use lzma_rust2::XzReader;
use rayon::prelude::*;
use tempfile::NamedTempFile;
use zip::ZipArchive;

use super::limits::Budget;
use super::listing::{Choice, Content, Listing};
use super::shown::shown;
use super::{open_regular, text, wflib};
use crate::shaper::Cell;
use crate::trace::Trace;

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
const BATCH_BYTES: usize = 8 << 20;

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
    let (position, ceiling) = (Shared::new(0), Shared::new(MOST_TAR_METADATA));
    let inner = open_tar(path, compression)?;
    let mut archive = tar::Archive::new(Metered { inner, position: &position, ceiling: &ceiling });
    let mut listing = Listing::new(String::new(), budget);
    let mut batch = Batch::new(budget);
    let mut array = None;
    let mut end = 0;
    for entry in archive.entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        let (size, kind) = (entry.size(), entry.header().entry_type());
        end = entry.raw_file_position().saturating_add(size);
        budget.check_archive_size(end)?;
        ceiling.set(end.saturating_add(MOST_TAR_METADATA));
        if kind.is_dir() || kind.is_pax_global_extensions() {
            listing.count_entry()?;
            continue;
        }
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        listing.offer(&name, |content| {
            ensure!(kind.is_file(), "a link or a special file; pack it with tar's -h option");
            match content {
                Content::Text => batch.push(read_member(&mut entry, size, budget)?),
                Content::Array => array = Some(spool(&mut entry, size)?),
            }
            Ok(batch.len().saturating_sub(1))
        })?;
    }
    // Reading to the very end checks the compression's checksum.
    io::copy(&mut archive.into_inner(), &mut io::sink()).map_err(damaged)?;
    ensure!(position.get() >= end + TAR_BLOCK, "the archive is cut short: it has no end marker");

    match listing.choose()? {
        Choice::Array { path, .. } => {
            let array = array.context("the array was not unpacked")?;
            wflib::read(array.path(), budget).context(path)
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

pub fn read_zip(path: &Path, budget: &Budget) -> Result<Vec<Trace>> {
    let mut archive = open_zip(path)?;
    let mut listing = Listing::new(String::new(), budget);
    let mut unpacked = 0u64;
    for index in 0..archive.len() {
        let entry = archive.by_index_data(index).map_err(damaged)?;
        unpacked = unpacked.saturating_add(entry.size());
        budget.check_archive_size(unpacked)?;
        if entry.is_dir() {
            continue;
        }
        // Some Windows tools write their own separator.
        let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
        listing.offer(&name, |_| {
            ensure!(!entry.is_symlink(), "a link; pack the file that it points to");
            Ok((index, entry.size()))
        })?;
    }
    match listing.choose()? {
        Choice::Array { path, handle: (index, size) } => {
            let member = archive.by_index(index).map_err(damaged);
            let array = member.and_then(|member| spool(member, size));
            array.and_then(|array| wflib::read(array.path(), budget)).context(path)
        }
        Choice::Traces(files) => {
            let mut batch = Batch::new(budget);
            for file in &files {
                let (index, size) = file.handle;
                let member = archive.by_index(index).map_err(damaged);
                let bytes = member.and_then(|member| read_member(member, size, budget));
                batch.push(bytes.with_context(|| file.path.clone())?);
                if batch.has_failed {
                    break;
                }
            }
            let traces = files
                .iter()
                .zip(batch.finish())
                .map(|(file, cells)| Ok(file.to_trace(cells.with_context(|| file.path.clone())?)));
            traces.collect()
        }
    }
}

pub fn open_zip(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    let file = BufReader::with_capacity(1 << 16, open_regular(path)?);
    let archive = ZipArchive::new(file).map_err(damaged)?;
    ensure!(!archive.has_duplicate_names(), "the archive holds two files with the same name");
    Ok(archive)
}

/// The libraries' messages may quote a member's name.
pub fn damaged(error: impl ToString) -> anyhow::Error {
    anyhow!("cannot unpack: {}", shown(&error.to_string()))
}

fn read_member(member: impl Read, size: u64, budget: &Budget) -> Result<Vec<u8>> {
    budget.check_file_size(size)?;
    let mut bytes = Vec::with_capacity(BATCH_BYTES.min(size as usize));
    copy_member(member, size, &mut bytes)?;
    Ok(bytes)
}

/// An .npz file is itself a zip archive, which cannot be read without seeking.
fn spool(member: impl Read, size: u64) -> Result<NamedTempFile> {
    let mut file = NamedTempFile::new().context("cannot create a temporary file")?;
    copy_member(member, size, &mut file)?;
    Ok(file)
}

fn copy_member(member: impl Read, size: u64, to: &mut impl io::Write) -> Result<()> {
    let copied = io::copy(&mut member.take(size.saturating_add(1)), to).map_err(damaged)?;
    if copied != size {
        bail!("the archive is damaged or cut short: this file is not of the stated {size} bytes");
    }
    Ok(())
}

/// Parses members in parallel, a few megabytes at a time.
struct Batch<'a> {
    budget: &'a Budget<'a>,
    waiting: Vec<Vec<u8>>,
    waiting_bytes: usize,
    parsed: Vec<Result<Vec<Cell>>>,
    has_failed: bool,
}

impl<'a> Batch<'a> {
    fn new(budget: &'a Budget) -> Self {
        Self { budget, waiting: vec![], waiting_bytes: 0, parsed: vec![], has_failed: false }
    }

    fn len(&self) -> usize {
        self.parsed.len() + self.waiting.len()
    }

    fn push(&mut self, bytes: Vec<u8>) {
        self.waiting_bytes += bytes.len();
        self.waiting.push(bytes);
        if self.waiting_bytes >= BATCH_BYTES {
            self.parse_waiting();
        }
    }

    fn parse_waiting(&mut self) {
        let done = self.parsed.len();
        let parse = |bytes: Vec<u8>| text::parse(&bytes, self.budget);
        self.parsed.par_extend(self.waiting.par_drain(..).map(parse));
        self.has_failed |= self.parsed[done..].iter().any(Result::is_err);
        self.waiting_bytes = 0;
    }

    fn finish(mut self) -> Vec<Result<Vec<Cell>>> {
        self.parse_waiting();
        self.parsed
    }
}

/// Stops the tar reader from running past the sizes that were checked.
struct Metered<'a, R> {
    inner: R,
    position: &'a Shared<u64>,
    ceiling: &'a Shared<u64>,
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
