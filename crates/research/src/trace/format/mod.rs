//! Reads and writes the trace formats that researchers have.

mod archive;
mod files;
mod folder;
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
mod text;
mod timeline;
mod wflib;

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::shown_path;

use self::archive::Archive;
pub(crate) use self::files::{each_file, holds_other_files};
pub use self::frame::Frame;
use self::limits::Budget;
pub use self::limits::ReadLimits;
pub(crate) use self::meaning::Labels;
use self::meaning::Meaning;
use self::open::open_regular;
pub use self::output::{OutputFormat, write};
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
    let traces = if path.is_dir() {
        folder::read(path, &budget)
    } else {
        read_file(path, &budget).with_context(|| shown_path(path))
    };
    // Which file crosses this limit depends on the threads, so the error names none.
    budget.check_total_cells().with_context(|| shown_path(path))?;
    let traces = traces?;
    let expanded = budget.expanded.load(Ordering::Relaxed);
    if expanded > 0 {
        notice(format_args!(
            "{expanded} of the traces give sizes in bytes; each counts as the nearest whole \
             number of 514-byte cells, and at least one"
        ));
    }
    let sizeless = budget.sizeless.load(Ordering::Relaxed);
    if sizeless > 0 {
        notice(format_args!(
            "warning: {sizeless} of the traces have lines of size 0, and each counts as a cell; \
             if they are bare acknowledgements, export the capture without them"
        ));
    }
    let Meaning { columns, labels, .. } = &limits.meaning;
    let is_array = |formats: &BTreeSet<&str>| formats.contains(wflib::FORMAT);
    if (labels.is_some() || !columns.is_empty())
        && budget.formats.lock().is_ok_and(|it| is_array(&it))
    {
        notice(
            "warning: an array has its own labels and no columns, so --labels and --columns did not apply",
        );
    }
    let summary = summarise(&traces, budget);
    if summary.median_seconds > 600.0 {
        notice(
            "warning: the median load lasts over 10 minutes; check the unit, or see --time-unit",
        );
    }
    check_signs(&summary, limits).with_context(|| shown_path(path))?;
    Ok((traces, summary))
}

fn summarise(traces: &[Trace], budget: Budget) -> Summary {
    let mut left_out = budget.left_out.into_inner().unwrap_or_default();
    match budget.stripped.into_inner() {
        0 => {}
        count => left_out.insert(
            0,
            format!("the padding that {count} of the traces mark; --keep-padding keeps it"),
        ),
    }
    let unused = budget.unused_columns.into_inner().unwrap_or_default();
    if !unused.is_empty() {
        left_out.push(format!(
            "the columns {}",
            Vec::from_iter(unused.into_iter().take(20)).join(", ")
        ));
    }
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

/// Nothing in a file tells that its signs are lost or reversed, but the shares of directions do.
fn check_signs(summary: &Summary, limits: &ReadLimits) -> Result<()> {
    const ENOUGH_CELLS: u64 = 50;
    let share = summary.outgoing_share;
    ensure!(
        share > 0.0 || limits.meaning.outgoing.is_none(),
        "no cell has the direction that --outgoing names"
    );
    if share > 0.75 && summary.median_cells * summary.loads as u64 >= ENOUGH_CELLS {
        notice(format_args!(
            "warning: {:.0}% of the cells are outgoing, but a page load is mostly incoming; \
             check that incoming cells are the negative ones, or see --outgoing",
            100.0 * share
        ));
    }
    Ok(())
}

/// Goes by the content, since a file that is named directly may be called anything.
fn read_file(path: &Path, budget: &Budget) -> Result<Vec<Trace>> {
    let mut start = Vec::new();
    open_regular(path)?.take(512).read_to_end(&mut start)?;
    match Archive::starting(&start) {
        Some(Archive::Zip) if wflib::is_npz(path)? => wflib::read(path, budget),
        Some(Archive::Zip) => archive::read_zip(path, budget),
        Some(Archive::Tar(compression)) => archive::read_tar(path, compression, budget),
        None => {
            // Before the size limit, whose advice would not help with these.
            if let Some(cause) = foreign::foreign_format(&start) {
                bail!(cause);
            }
            let cells = text::read(path, budget)?;
            let (name, identity) = naming::of_lone_file(path);
            Ok(vec![Trace {
                name,
                site: identity.site,
                instance: identity.instance,
                part: None,
                cells,
            }])
        }
    }
}
