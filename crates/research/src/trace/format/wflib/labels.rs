//! The site of each row of an .npz file.

use std::io::{Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use zip::ZipArchive;

use super::names::{LABELS, SITES, VALUES};
use super::npy::Array;
use crate::trace::format::limits::Budget;

/// `None` marks an unmonitored row.
pub fn sites_of_rows(
    archive: &mut ZipArchive<impl Read + Seek>,
    rows: u64,
    budget: &Budget,
) -> Result<Vec<Option<u64>>> {
    let labels = Array::open(archive, LABELS, budget)?
        .with_context(|| format!("has no array {LABELS} of labels"))?;
    match labels.shape[..] {
        [count] | [count, 1] => {
            ensure!(count == rows, "{VALUES} has {rows} rows, but {LABELS} has {count} labels");
        }
        [_, _] => bail!(
            "{LABELS} has several labels for each row, as multi-tab data does; \
             a trace here is one page load with one label"
        ),
        _ => bail!("{LABELS} has the shape {:?}; expected one label for each row", labels.shape),
    }
    let labels = naturals(labels, LABELS)?;

    if let Some(sites) = Array::open(archive, SITES, budget)? {
        let [count] = sites.shape[..] else { bail!("{SITES} is not a list") };
        budget.check_traces(count)?;
        let sites = naturals(sites, SITES)?;
        ensure!(labels.iter().all(|label| *label <= count), "a label is missing from {SITES}");
        return Ok(labels.iter().map(|label| sites.get(*label as usize).copied()).collect());
    }
    Ok(labels.into_iter().map(Some).collect())
}

fn naturals(array: Array, name: &str) -> Result<Vec<u64>> {
    let checked = |(row, value): (usize, Option<u64>)| {
        value.with_context(|| format!("{name}[{row}] is not a whole number of 0 or more"))
    };
    array.into_naturals()?.into_iter().enumerate().map(checked).collect()
}
