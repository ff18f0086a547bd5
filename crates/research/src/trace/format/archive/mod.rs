//! Reads a data set from a tar or zip archive. No member's name is ever used as a path.

mod tar;
mod zip;

use std::io::{self, Read};

use anyhow::{Context, Result, bail};
use atamaraw_proto::shaper::Cell;
use rayon::prelude::*;
use tempfile::NamedTempFile;

use self::tar::{Compression, starts_tar};
pub use self::tar::{read_tar, walk_tar};
pub use self::zip::read_zip;
use super::limits::Budget;
use super::open::damaged;
use super::text;

const BATCH_BYTES: usize = 8 << 20;

pub enum Archive {
    Zip,
    Tar(Compression),
}

impl Archive {
    /// The kind of archive that begins with these 512 bytes.
    pub fn starting(start: &[u8]) -> Option<Self> {
        match start {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [0x1f, 0x8b, ..] => Some(Self::Tar(Compression::Gzip)),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Tar(Compression::Xz)),
            _ => starts_tar(start).then_some(Self::Tar(Compression::None)),
        }
    }
}

pub fn read_member(member: impl Read, size: u64, budget: &Budget) -> Result<Vec<u8>> {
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
    last_failure: Option<usize>,
}

impl<'a> Batch<'a> {
    fn new(budget: &'a Budget) -> Self {
        Self { budget, waiting: vec![], waiting_bytes: 0, parsed: vec![], last_failure: None }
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
        let failure = (done..self.parsed.len()).rfind(|index| self.parsed[*index].is_err());
        self.last_failure = failure.or(self.last_failure);
        self.waiting_bytes = 0;
    }

    fn finish(mut self) -> Vec<Result<Vec<Cell>>> {
        self.parse_waiting();
        self.parsed
    }
}
