//! The site of each row of an .npz file.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use zip::ZipArchive;

use super::names::{LABELS, SITES, VALUES};
use super::npy::Array;
use crate::progress::notice;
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
    let unmonitored = if budget.limits.last_label_unmonitored {
        labels.iter().max()
    } else {
        warn_if_open_world(&labels);
        None
    };
    Ok(labels.iter().map(|label| (Some(label) != unmonitored).then_some(*label)).collect())
}

fn naturals(array: Array, name: &str) -> Result<Vec<u64>> {
    let checked = |(row, value): (usize, Option<u64>)| {
        value.with_context(|| format!("{name}[{row}] is not a whole number of 0 or more"))
    };
    array.into_naturals()?.into_iter().enumerate().map(checked).collect()
}

/// Nothing in the file says whether its world is open, but a far larger last class suggests it.
fn warn_if_open_world(labels: &[u64]) {
    let mut counts = BTreeMap::new();
    for label in labels {
        *counts.entry(label).or_insert(0usize) += 1;
    }
    if let Some((label, last)) = counts.pop_last()
        && counts.values().max().is_some_and(|others| last >= 5 * others)
    {
        notice(format_args!(
            "label {label} has {last} traces, far more than any other; \
             if they are unmonitored pages, pass --last-label-unmonitored"
        ));
    }
}
