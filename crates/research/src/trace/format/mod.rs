//! Reads and writes the trace formats that researchers have.

mod batch;
mod files;
mod foreign;
mod frame;
mod limits;
mod listing;
mod meaning;
mod naming;
mod open;
mod output;
mod sites;
mod summary;
mod tar;
mod text;
mod timeline;
mod wflib;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::shown::shown_path;

pub(crate) use self::batch::Batch;
pub(crate) use self::files::walk;
pub use self::frame::Frame;
pub(crate) use self::limits::Budget;
pub use self::limits::ReadLimits;
pub(crate) use self::meaning::Labels;
use self::meaning::Meaning;
pub(crate) use self::naming::{is_numbered_trace, safe};
pub use self::output::{Output, OutputFormat};
pub use self::sites::SiteNames;
pub(crate) use self::sites::{check_folders_are_sites, has_date};
pub use self::summary::Summary;
use super::Trace;
use crate::progress::notice;

/// Reads a folder, an archive, an array or one trace, and prints what it took them for.
///
/// The result is never empty. Monitored traces come first, by site and instance, then the
/// unmonitored ones by instance.
pub fn read(path: &Path, limits: &ReadLimits) -> Result<Vec<Trace>> {
    let (traces, summary) = read_with_summary(path, limits)?;
    notice(summary);
    Ok(traces)
}

/// The same, but the caller prints the summary.
pub fn read_with_summary(path: &Path, limits: &ReadLimits) -> Result<(Vec<Trace>, Summary)> {
    let budget = Budget::new(limits);
    let read = read_any(path, &budget);
    // Which file crosses these limits depends on the threads, so the error names none.
    let (traces, names) = budget.check_total_cells().and(read).with_context(|| shown_path(path))?;
    let summary = Summary { site_names: names, ..summarise(&traces, budget) };
    check_likeness(&summary, &limits.meaning).with_context(|| shown_path(path))?;
    Ok((traces, summary))
}

/// Goes by the content, since a file that is named directly may be called anything.
fn read_any(path: &Path, budget: &Budget) -> Result<(Vec<Trace>, SiteNames)> {
    if !path.is_dir() && files::is_zip(&open::start_of(path)?) && wflib::is_npz(path)? {
        return Ok((wflib::read_lone(path, budget)?, SiteNames::new()));
    }
    listing::read(path, budget)
}

fn summarise(traces: &[Trace], budget: Budget) -> Summary {
    let left_out = budget.left_out();
    let mut format = Vec::from_iter(budget.formats.into_inner().unwrap_or_default()).join(" and ");
    if traces[0].part.is_some() {
        format += "s with their own split";
    }
    let extents = Vec::from_iter(traces.iter().map(|it| (it.cells_each_way(), it.duration())));
    let monitored = traces.partition_point(|trace| trace.site.is_some());
    let sites = traces[..monitored].chunk_by(|a, b| a.site == b.site).count();
    Summary {
        unmonitored: traces.len() - monitored,
        ..Summary::new(format, sites, &extents, left_out)
    }
}

/// Nothing in a file tells that its signs are reversed or that its unit is not seconds, but the
/// whole is then unlike page loads.
fn check_likeness(summary: &Summary, meaning: &Meaning) -> Result<()> {
    let Summary { outgoing_share: share, median_cells: cells, median_seconds: seconds, .. } =
        *summary;
    let is_given = meaning.outgoing.is_some();
    let is_sign = meaning.outgoing.as_deref().is_none_or(|it| it == "1" || it == "-1");
    ensure!(share > 0.0 || is_sign, "no cell has the direction that --outgoing names");
    ensure!(
        share < 0.6 || is_given || cells * (summary.loads as u64) < 20,
        "{:.0}% of the cells are outgoing, but a page load is mostly incoming; pass --outgoing -1 \
         if the directions are reversed, or --outgoing 1 if they are right",
        100.0 * share
    );
    ensure!(
        meaning.time_unit.is_some() || cells < 10 || seconds < (cells as f64).max(100.0),
        "the median load has {cells} cells in {seconds:.0} s, which is slow for a page; name the \
         unit of its times with --time-unit"
    );
    Ok(())
}
