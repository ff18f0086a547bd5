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
    let ([count] | [count, _]) = labels.shape[..] else {
        bail!("{LABELS} has the shape {:?}; expected one label for each row", labels.shape);
    };
    ensure!(count == rows, "{VALUES} has {rows} rows, but {LABELS} has {count} labels");
    let labels = match labels.shape[..] {
        [_, width] if width != 1 => one_hot(labels, rows, width)?,
        _ => naturals(labels, LABELS)?,
    };

    if let Some(sites) = Array::open(archive, SITES, budget)? {
        let [count] = sites.shape[..] else { bail!("{SITES} is not a list") };
        budget.check_traces(count)?;
        let sites = naturals(sites, SITES)?;
        ensure!(labels.iter().all(|label| *label <= count), "a label is missing from {SITES}");
        return Ok(labels.iter().map(|label| sites.get(*label as usize).copied()).collect());
    }
    Ok(labels.into_iter().map(Some).collect())
}

/// The column of each row's one 1.
fn one_hot(mut array: Array, rows: u64, width: u64) -> Result<Vec<u64>> {
    const SEVERAL: &str = "has no single label, as in multi-tab data; a trace is one page load";
    let (mut labels, mut chunk, mut at) = (vec![None; rows as usize], Vec::new(), 0);
    while at < rows * width {
        array.next_floats(&mut chunk)?;
        for (at, value) in (at..).zip(&chunk).filter(|(_, value)| **value != 0.0) {
            let (row, column) = array.place(at as usize);
            let is_first = labels[row].replace(column as u64).is_none();
            ensure!(is_first && *value == 1.0, "{LABELS}[{row}] {SEVERAL}");
        }
        at += chunk.len() as u64;
    }
    (0..)
        .zip(labels)
        .map(|(row, it)| it.with_context(|| format!("{LABELS}[{row}] {SEVERAL}")))
        .collect()
}

fn naturals(array: Array, name: &str) -> Result<Vec<u64>> {
    let checked = |(row, value): (usize, Option<u64>)| {
        value.with_context(|| format!("{name}[{row}] is not a whole number of 0 or more"))
    };
    array.into_naturals()?.into_iter().enumerate().map(checked).collect()
}
