//! Reads and writes the trace formats that researchers have.

mod archive;
mod files;
mod folder;
mod frame;
mod limits;
mod listing;
mod naming;
mod open;
mod output;
mod text;
mod timeline;
mod wflib;

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use atamaraw_profile::shown::shown_path;
use atamaraw_proto::shaper::Direction;

use self::archive::Archive;
pub(crate) use self::files::{each_file, holds_other_files};
pub use self::frame::Frame;
use self::limits::Budget;
pub use self::limits::ReadLimits;
use self::open::open_regular;
pub use self::output::{OutputFormat, write};
use super::Trace;
use crate::progress::notice;

/// Reads a folder, an archive, an array or one trace.
///
/// The result is never empty. Monitored traces come first, by site and instance, then the
/// unmonitored ones by instance.
pub fn read(path: &Path, limits: &ReadLimits) -> Result<Vec<Trace>> {
    let budget = Budget::new(limits);
    let traces = if path.is_dir() {
        folder::read(path, &budget)
    } else {
        read_file(path, &budget).with_context(|| shown_path(path))
    };
    // Which file crosses this limit depends on the threads, so the error names none.
    budget.check_total_cells().with_context(|| shown_path(path))?;
    let (traces, stripped) = (traces?, budget.stripped.into_inner());
    if stripped > 0 {
        notice(format_args!(
            "left out the padding that {stripped} of the traces mark; --keep-padding keeps it"
        ));
    }
    warn_of_signs(&traces);
    Ok(traces)
}

/// Nothing in a file tells that its signs are lost or reversed, but the shares of directions do.
fn warn_of_signs(traces: &[Trace]) {
    const ENOUGH_CELLS: usize = 1000;
    let cells: usize = traces.iter().map(|trace| trace.cells.len()).sum();
    let all = traces.iter().flat_map(|trace| &trace.cells);
    let outgoing = all.filter(|cell| cell.direction() == Direction::Up).count();
    if cells >= ENOUGH_CELLS && 4 * outgoing > 3 * cells {
        notice(format_args!(
            "warning: {}% of the cells are outgoing, but a page load is mostly incoming; \
             check that incoming cells are the negative ones",
            100 * outgoing / cells
        ));
    }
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
            if let Some(cause) = text::foreign_format(&start) {
                bail!(cause);
            }
            let cells = text::read(path, budget)?;
            let (name, identity) = naming::of_lone_file(path);
            Ok(vec![Trace { name, site: identity.site, instance: identity.instance, cells }])
        }
    }
}
