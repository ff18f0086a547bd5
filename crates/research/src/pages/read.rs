//! Reads pages from a HAR file, or from a folder or an archive of them.

use std::ops::ControlFlow::{Break, Continue};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::shown::{shown, shown_path};
use atamaraw_proto::shaper::MILLISECOND;
use rayon::prelude::*;

use super::circuit::Circuit;
use super::har;
use super::page::Page;
use super::sites::{self, is_har};
use super::unshaped::{Access, Unshaped};
use crate::progress::notice;
use crate::trace::format::{Batch, Budget, ReadLimits, Summary, is_numbered_trace, safe, walk};

/// Whether `path` holds pages and not traces, by the names of its first files. What cannot be read
/// is left to a reader to explain.
pub fn found_in(path: &Path, limits: &ReadLimits) -> bool {
    const ENOUGH: usize = 100;
    let (mut files, mut pages, mut traces) = (0, 0, 0);
    let _ = walk(path, &Budget::new(limits), |file| {
        // Browsers save a HAR file under any name, and no trace is JSON.
        let start = encoding_rs::UTF_8.decode(file.alone.unwrap_or_default()).0;
        pages += usize::from(is_har(file.name) || start.trim_start().starts_with('{'));
        traces += usize::from(file.alone.is_none() && is_numbered_trace(file.name));
        files += 1;
        Ok(if files >= ENOUGH && pages + traces > 0 { Break(()) } else { Continue(()) })
    });
    pages > traces
}

/// The result is never empty, and is in order of site and instance. A repeat view with a warm
/// cache is left out.
pub fn read(path: &Path, limits: &ReadLimits) -> Result<Vec<Page>> {
    Ok(read_with_summary(path, limits)?.0)
}

/// The same, with the line that it printed. Its cells and seconds are those of an unshaped load on
/// a typical circuit.
pub fn read_with_summary(path: &Path, limits: &ReadLimits) -> Result<(Vec<Page>, Summary)> {
    let budget = Budget::new(limits);
    let pages = read_unnamed(path, &budget).with_context(|| shown_path(path))?;
    let access = Access { round_trip: 100 * MILLISECOND, rates: None };
    let loads = pages.par_iter().map(|page| Unshaped::of(page, Circuit::TYPICAL, access));
    let extents: Vec<_> = loads.map(|load| (load.cells, load.duration)).collect();
    let sites = pages.chunk_by(|a, b| a.site == b.site).count();
    let summary = Summary::new("HAR".into(), sites, &extents, budget.left_out());
    notice(&summary);
    Ok((pages, summary))
}

fn read_unnamed(path: &Path, budget: &Budget) -> Result<Vec<Page>> {
    let (mut batch, mut names, mut is_alone) = (Batch::new(budget, har::parse), Vec::new(), false);
    let walked = walk(path, budget, |file| {
        is_alone = file.alone.is_some();
        if is_alone || is_har(file.name) {
            names.push(safe(file.name));
            batch.push(file);
        }
        Ok(if batch.last_failure.is_some() { Break(()) } else { Continue(()) })
    });
    let mut files = Vec::new();
    for (name, loads) in names.iter().zip(batch.finish()) {
        // The error of a file that was named directly gets its name from the caller.
        files.push((&**name, if is_alone { loads? } else { loads.with_context(|| shown(name))? }));
    }
    walked?;
    ensure!(!files.is_empty(), "holds no pages: expected files whose names end in .har or .har.gz");

    files.sort_by_key(|(name, _)| *name);
    let empty = Vec::from_iter(files.iter().filter(|file| file.1.is_empty()).map(|file| file.0));
    ensure!(
        empty.len() < files.len(),
        "no request was answered over the network; record the load again with the cache disabled"
    );
    let first = shown(empty.first().unwrap_or(&""));
    let what =
        format!("{{}} of the files, such as {first}, in which nothing came over the network");
    budget.leave_out(what, empty.len());
    let paths = Vec::from_iter(files.iter().map(|file| file.0));
    let (sites, mut pages) = (sites::of(&paths, budget.limits.meaning.labels)?, Vec::new());
    for ((_, loads), (site, folder)) in files.into_iter().zip(sites) {
        for requests in loads {
            pages.push_mut(Page::new(&*site, requests)).folder = folder.to_owned();
        }
    }
    pages.sort_by(|a, b| a.site.cmp(&b.site));
    for site in pages.chunk_by_mut(|a, b| a.site == b.site) {
        (0..).zip(site).for_each(|(instance, page)| page.instance = instance);
    }
    Ok(pages)
}
