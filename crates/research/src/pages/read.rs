//! Reads pages from a HAR file, or from a folder or an archive of them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Error, Result, ensure};
use atamaraw_profile::shown::{shown, shown_path};
use atamaraw_proto::shaper::MILLISECOND;
use rayon::prelude::*;

use super::circuit::Circuit;
use super::har;
use super::page::{Page, Request};
use super::sites::{self, is_har};
use super::unshaped::{Access, Unshaped};
use crate::progress::notice;
use crate::trace::format::{ReadLimits, Summary, each_file, holds_other_files};

/// Files are parsed in parallel, about this much at a time.
const BATCH_BYTES: usize = 8 << 20;

/// Whether `path` holds pages, and not traces.
pub fn found_in(path: &Path, limits: &ReadLimits) -> bool {
    holds_other_files(path, limits, is_har).unwrap_or_else(|| {
        // Browsers save a HAR file under any name, and no trace is JSON.
        let mut start = Vec::new();
        let _ = File::open(path).and_then(|file| file.take(512).read_to_end(&mut start));
        is_har(&path.to_string_lossy())
            || encoding_rs::UTF_8.decode(&start).0.trim_start().starts_with('{')
    })
}

/// The result is never empty, and is in order of site and instance. A repeat view with a warm
/// cache is left out.
pub fn read(path: &Path, limits: &ReadLimits) -> Result<Vec<Page>> {
    Ok(read_with_summary(path, limits)?.0)
}

/// The same, with the line that it printed. Its cells and seconds are those of an unshaped load on
/// a typical circuit.
pub fn read_with_summary(path: &Path, limits: &ReadLimits) -> Result<(Vec<Page>, Summary)> {
    let (pages, left_out) = read_unnamed(path, limits).with_context(|| shown_path(path))?;
    let access = Access { round_trip: 100 * MILLISECOND, rates: None };
    let loads = pages.par_iter().map(|page| Unshaped::of(page, Circuit::TYPICAL, access));
    let extents: Vec<_> = loads.map(|load| (load.cells, load.duration)).collect();
    let sites = pages.chunk_by(|a, b| a.site == b.site).count();
    let summary = Summary::new("HAR".into(), sites, &extents, left_out);
    notice(&summary);
    Ok((pages, summary))
}

fn read_unnamed(path: &Path, limits: &ReadLimits) -> Result<(Vec<Page>, Vec<String>)> {
    let mut files = Vec::new();
    // The error of a file that was named directly has its name already.
    let named = |name: &str, error: Error| match path.is_file() && path.ends_with(name) {
        true => error,
        false => error.context(shown(name)),
    };
    let (mut waiting, mut waiting_bytes) = (Vec::new(), 0);
    each_file(path, limits, is_har, |name, bytes| {
        waiting_bytes += bytes.len();
        waiting.push((name.to_owned(), bytes));
        if waiting_bytes >= BATCH_BYTES {
            waiting_bytes = 0;
            parse(&mut waiting, limits, named, &mut files)?;
        }
        Ok(())
    })?;
    parse(&mut waiting, limits, named, &mut files)?;
    ensure!(!files.is_empty(), "holds no pages: expected files whose names end in .har");

    files.sort_by(|a, b| a.0.cmp(&b.0));
    let empty = Vec::from_iter(files.iter().filter(|file| file.1.is_empty()).map(|file| &file.0));
    ensure!(
        empty.len() < files.len(),
        "no request was answered over the network; record the load again with the cache disabled"
    );
    let mut left_out = Vec::from_iter(empty.first().map(|first| {
        let (count, first) = (empty.len(), shown(first));
        format!("{count} of the files, such as {first}, in which nothing came over the network")
    }));
    let unused: usize = files.iter().map(|file| file.2).sum();
    if unused > 0 {
        left_out.push(format!("{unused} entries that were cached, unanswered or of a repeat view"));
    }
    let paths = Vec::from_iter(files.iter().map(|file| file.0.clone()));
    let sites =
        sites::of(&Vec::from_iter(paths.iter().map(|path| &**path)), limits.meaning.labels)?;
    let mut pages = Vec::new();
    for ((_, loads, _), (site, folder)) in files.into_iter().zip(sites) {
        for requests in loads {
            pages.push_mut(Page::new(site, requests)).folder = folder.to_owned();
        }
    }
    pages.sort_by(|a, b| a.site.cmp(&b.site));
    for site in pages.chunk_by_mut(|a, b| a.site == b.site) {
        (0..).zip(site).for_each(|(instance, page)| page.instance = instance);
    }
    Ok((pages, left_out))
}

fn parse(
    waiting: &mut Vec<(String, Vec<u8>)>,
    limits: &ReadLimits,
    named: impl Fn(&str, Error) -> Error,
    files: &mut Vec<(String, Vec<Vec<Request>>, usize)>,
) -> Result<()> {
    // Gathered before any is looked at, so that the first bad file is the one reported.
    let parsed: Vec<_> =
        waiting.par_drain(..).map(|(name, bytes)| (har::parse(&bytes, limits), name)).collect();
    for (loads, name) in parsed {
        let (loads, unused) = loads.map_err(|error| named(&name, error))?;
        files.push((name, loads, unused));
    }
    Ok(())
}
