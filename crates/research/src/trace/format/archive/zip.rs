//! Zip archives, whose names are all known before any member is unpacked.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::members::{Batch, read_member, spool};
use crate::trace::Trace;
use crate::trace::format::limits::Budget;
use crate::trace::format::listing::{Choice, Listing};
use crate::trace::format::open::{damaged, open_zip};
use crate::trace::format::wflib::{self, ArrayFile};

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
        Choice::Arrays(files) => {
            let mut unpacked = Vec::new();
            for ArrayFile { path, handle: (index, size) } in files {
                let member = archive.by_index(index).map_err(damaged);
                let handle = member.and_then(|it| spool(it, size)).with_context(|| path.clone())?;
                unpacked.push(ArrayFile { path, handle });
            }
            wflib::read_all(&unpacked, budget)
        }
        Choice::Traces(files) => {
            let mut batch = Batch::new(budget);
            for file in &files {
                let (index, size) = file.handle;
                let member = archive.by_index(index).map_err(damaged);
                let bytes = member.and_then(|member| read_member(member, size, budget));
                batch.push(bytes.with_context(|| file.path.clone())?);
                if batch.last_failure.is_some() {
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
