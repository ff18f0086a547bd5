//! A data set in one .npz file, or split over WFlib's `train`, `valid` and `test`.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::read::{Rows, read_rows};
use crate::progress::notice;
use crate::trace::format::limits::Budget;
use crate::trace::{Part, Trace};

pub struct ArrayFile<H> {
    /// Within the folder or the archive, and safe to print.
    pub path: String,
    pub handle: H,
}

pub fn part_of(path: &str) -> Option<Part> {
    match path.rsplit('/').next()?.to_ascii_lowercase().strip_suffix(".npz")? {
        "train" | "training" => Some(Part::Training),
        "valid" | "val" | "validation" => Some(Part::Validation),
        "test" => Some(Part::Test),
        _ => None,
    }
}

/// Refuses files that are neither one array nor the parts of one split, and puts parts in order.
pub fn one_data_set<H>(mut files: Vec<ArrayFile<H>>) -> Result<Vec<ArrayFile<H>>> {
    use Part::{Test, Training, Validation};
    files.sort_by_key(|file| (part_of(&file.path).map(|part| part as u8), file.path.clone()));
    let folder = |file: &ArrayFile<H>| Path::new(&file.path).parent().map(Path::to_owned);
    let are_together = files.iter().all(|file| folder(file) == folder(&files[0]));
    match Vec::from_iter(files.iter().map(|file| part_of(&file.path)))[..] {
        [_] => Ok(files),
        [Some(Training), Some(Validation), Some(Test)] | [Some(Training), Some(Test)]
            if are_together =>
        {
            Ok(files)
        }
        _ => bail!("holds several arrays ({}, {}); name one of them", files[0].path, files[1].path),
    }
}

pub fn read(path: &Path, budget: &Budget) -> Result<Vec<Trace>> {
    Ok(join(vec![(read_rows(path, budget)?, None)], budget))
}

pub fn read_all(files: &[ArrayFile<impl AsRef<Path>>], budget: &Budget) -> Result<Vec<Trace>> {
    let read = |ArrayFile { path, handle }: &ArrayFile<_>| {
        let rows = read_rows(AsRef::as_ref(handle), budget).with_context(|| path.clone())?;
        Ok((rows, part_of(path).filter(|_| files.len() > 1)))
    };
    let mut traces = join(files.iter().map(read).collect::<Result<_>>()?, budget);
    if files.len() == 2 {
        notice("there is no valid.npz, so the last ninth of each site's training loads validates");
        for loads in traces.chunk_by_mut(|a, b| (a.site, a.part) == (b.site, b.part)) {
            let start = (loads.len() * 8 / 9).max(1);
            let later = loads[start..].iter_mut().filter(|it| it.part == Some(Part::Training));
            later.for_each(|trace| trace.part = Some(Part::Validation));
        }
    }
    Ok(traces)
}

/// A site's rows are taken to be in order of collection.
fn join(files: Vec<(Rows, Option<Part>)>, budget: &Budget) -> Vec<Trace> {
    let open = files.iter().filter(|(rows, _)| !rows.names_sites);
    let unmonitored =
        unmonitored_label(open.flat_map(|(rows, _)| rows.sites.iter().flatten()), budget);
    let (mut counts, mut traces) = (HashMap::new(), Vec::new());
    for (rows, part) in files {
        for (site, cells) in rows.sites.into_iter().zip(rows.cells) {
            let site = site.filter(|site| Some(*site) != unmonitored);
            let instance = *counts.entry(site).and_modify(|count| *count += 1).or_insert(0);
            let name = site.map_or(format!("{instance}"), |site| format!("{site}-{instance}"));
            traces.push(Trace { name, site, instance, part, cells });
        }
    }
    traces.sort_by_key(|trace| (trace.site.is_none(), trace.site));
    traces
}

/// Nothing in a file says whether its world is open, but a far larger last class suggests it.
fn unmonitored_label<'a>(labels: impl Iterator<Item = &'a u64>, budget: &Budget) -> Option<u64> {
    let mut counts = BTreeMap::new();
    labels.for_each(|label| *counts.entry(*label).or_insert(0usize) += 1);
    let (label, last) = counts.pop_last()?;
    if budget.limits.last_label_unmonitored {
        return Some(label);
    }
    if counts.values().max().is_some_and(|others| last >= 5 * others) {
        notice(format_args!(
            "label {label} has {last} traces, far more than any other; \
             if they are unmonitored pages, pass --last-label-unmonitored"
        ));
    }
    None
}
