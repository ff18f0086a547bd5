//! A data set in one .npz file, or split over WFlib's `train`, `valid` and `test`.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::read::{Rows, read_rows};
use crate::progress::notice;
use crate::trace::format::limits::Budget;
use crate::trace::format::meaning::Labels;
use crate::trace::{Part, Trace};

pub struct ArrayFile {
    /// Within the folder or the archive, and safe to print.
    pub path: String,
    pub file: Box<dyn AsRef<Path>>,
}

pub fn part_of(path: &str) -> Option<Part> {
    match path.rsplit('/').next()?.to_ascii_lowercase().strip_suffix(".npz")? {
        "train" | "training" => Some(Part::Training),
        "valid" | "val" | "validation" => Some(Part::Validation),
        "test" => Some(Part::Test),
        _ => None,
    }
}

pub fn read_lone(path: &Path, budget: &Budget) -> Result<Vec<Trace>> {
    join(vec![(read_rows(path, budget)?, None)], budget)
}

/// Refuses files that are neither one array nor the parts of one split.
pub fn read(mut files: Vec<ArrayFile>, budget: &Budget) -> Result<Vec<Trace>> {
    use Part::{Test, Training, Validation};
    files.sort_by_key(|file| (part_of(&file.path).map(|part| part as u8), file.path.clone()));
    let folder = |file: &ArrayFile| Path::new(&file.path).parent().map(Path::to_owned);
    let are_together = files.iter().all(|file| folder(file) == folder(&files[0]));
    match Vec::from_iter(files.iter().map(|file| part_of(&file.path)))[..] {
        [_] => {}
        [Some(Training), Some(Validation), Some(Test)] | [Some(Training), Some(Test)]
            if are_together => {}
        _ => bail!("holds several arrays ({}, {}); name one of them", files[0].path, files[1].path),
    }
    let read = |ArrayFile { path, file }: &ArrayFile| {
        let rows = read_rows((**file).as_ref(), budget).with_context(|| path.clone())?;
        Ok((rows, part_of(path).filter(|_| files.len() > 1)))
    };
    let mut traces = join(files.iter().map(read).collect::<Result<_>>()?, budget)?;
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
fn join(files: Vec<(Rows, Option<Part>)>, budget: &Budget) -> Result<Vec<Trace>> {
    let meaning = &budget.limits.meaning;
    ensure!(
        meaning.columns.is_empty()
            && matches!(meaning.labels, None | Some(Labels::Names | Labels::None)),
        "an array has no columns and no folders, so --columns and such --labels do not apply"
    );
    let open = files.iter().filter(|(rows, _)| !rows.names_sites);
    let unmonitored =
        unmonitored_label(open.flat_map(|(rows, _)| rows.sites.iter().flatten()), budget)?;
    let (mut counts, mut traces) = (HashMap::new(), Vec::new());
    for (rows, part) in files {
        for (site, cells) in rows.sites.into_iter().zip(rows.cells) {
            let site = site
                .filter(|site| Some(*site) != unmonitored && meaning.labels != Some(Labels::None));
            let instance = *counts.entry(site).and_modify(|count| *count += 1).or_insert(0);
            let name = site.map_or(format!("{instance}"), |site| format!("{site}-{instance}"));
            traces.push(Trace { name, site, instance, part, cells });
        }
    }
    traces.sort_by_key(|trace| (trace.site.is_none(), trace.site));
    Ok(traces)
}

/// Nothing in a file says whether its world is open, but a larger last class suggests it.
fn unmonitored_label<'a>(
    labels: impl Iterator<Item = &'a u64>,
    budget: &Budget,
) -> Result<Option<u64>> {
    let mut counts = BTreeMap::new();
    labels.for_each(|label| *counts.entry(*label).or_insert(0usize) += 1);
    let Some((label, last)) = counts.pop_last() else { return Ok(None) };
    let is_open = budget.limits.last_label_unmonitored;
    let stands_out = counts.values().max().is_some_and(|most| last > most + most / 4 + 1);
    ensure!(
        is_open || !stands_out || budget.limits.meaning.labels.is_some(),
        "the last label, {label}, has {last} traces, more than any other; pass \
         --last-label-unmonitored if they are unmonitored pages, or --labels names if it is a site"
    );
    Ok(is_open.then_some(label))
}
