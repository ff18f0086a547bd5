//! Unpacks and parses an archive's members.

use std::io::{self, Read};

use anyhow::{Context, Result, bail};
use atamaraw_proto::shaper::Cell;
use rayon::prelude::*;
use tempfile::NamedTempFile;

use crate::trace::format::limits::Budget;
use crate::trace::format::open::damaged;
use crate::trace::format::text;

const BATCH_BYTES: usize = 8 << 20;

pub fn read_member(member: impl Read, size: u64, budget: &Budget) -> Result<Vec<u8>> {
    budget.check_file_size(size)?;
    let mut bytes = Vec::with_capacity(BATCH_BYTES.min(size as usize));
    copy_member(member, size, &mut bytes)?;
    Ok(bytes)
}

/// An .npz file is itself a zip archive, which cannot be read without seeking.
pub fn spool(member: impl Read, size: u64) -> Result<NamedTempFile> {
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
pub struct Batch<'a> {
    budget: &'a Budget<'a>,
    waiting: Vec<Vec<u8>>,
    waiting_bytes: usize,
    parsed: Vec<Result<Vec<Cell>>>,
    pub last_failure: Option<usize>,
}

impl<'a> Batch<'a> {
    pub fn new(budget: &'a Budget) -> Self {
        Self { budget, waiting: vec![], waiting_bytes: 0, parsed: vec![], last_failure: None }
    }

    pub fn len(&self) -> usize {
        self.parsed.len() + self.waiting.len()
    }

    pub fn push(&mut self, bytes: Vec<u8>) {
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

    pub fn finish(mut self) -> Vec<Result<Vec<Cell>>> {
        self.parse_waiting();
        self.parsed
    }
}
