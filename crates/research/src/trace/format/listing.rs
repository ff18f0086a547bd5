//! Picks the data set out of the files in a folder or an archive by their names, and reads it.

use std::ops::ControlFlow::{Break, Continue};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::shown;

use super::batch::Batch;
use super::files::walk;
use super::limits::Budget;
use super::meaning::Labels;
use super::naming::{self, Kind, TraceName};
use super::sites::{self, NamedFile, SiteNames};
use super::text;
use super::wflib::{self, ArrayFile};
use crate::trace::Trace;

/// How far to look past a bad file for a data set that outranks it, and so makes it a stray.
const SEARCH_AFTER_FAILURE: usize = 256 << 20;
/// Fewer files that name a site in words may well be notes or logs.
const MANY_WORDED: usize = 4;

/// Only the files of the lowest rank are read. So a backup in a subfolder, or a crawler's log or
/// a result array beside the traces, is not mixed in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Traces { level: usize, loose_log: bool },
    Array { level: usize, is_no_part: bool },
    Worded { level: usize },
}

/// The files of the best data set so far, and what is known of the others.
#[derive(Default)]
struct Listing {
    best: Option<Rank>,
    traces: Vec<NamedFile>,
    arrays: Vec<ArrayFile>,
    skipped: Vec<String>,
    /// How many files name a site in words, and how many are arrays, whether or not they are kept.
    offered: [usize; 2],
}

/// A tar archive can only be read in order, so files are parsed before all names are known.
pub fn read(root: &Path, budget: &Budget) -> Result<(Vec<Trace>, SiteNames)> {
    // It matters when the root is itself a site's folder.
    let root_name = if root.is_dir() { naming::folder_name(root) } else { String::new() };
    let (mut listing, mut batch) = (Listing::default(), Batch::new(budget, text::parse));
    let (labels, mut last_sound, mut alone) = (budget.limits.meaning.labels, 0, None);
    let walked = walk(root, budget, |file| {
        if file.alone.is_some() {
            alone = Some(text::parse(&file.read(budget)?, budget)?);
            return Ok(Break(()));
        }
        let (path, parts) = (shown(file.name), Vec::from_iter(file.name.split('/')));
        let ranked = rank(&parts, &root_name, labels).with_context(|| path.clone())?;
        if !listing.admits(ranked.as_ref().map(|ranked| ranked.0)) {
            listing.skipped.push(path);
        } else if let Some(named) = ranked.and_then(|ranked| ranked.1) {
            let up = 1 + usize::from(labels == Some(Labels::Parents));
            let folder = parts.iter().nth_back(up).copied().unwrap_or(&root_name).to_owned();
            listing.traces.push(NamedFile { path, folder, named, parsed: batch.push(file) });
        } else {
            let file = file.on_disk().with_context(|| path.clone())?;
            listing.arrays.push(ArrayFile { path, file });
        }
        if listing.traces.first().is_none_or(|first| batch.last_failure < Some(first.parsed)) {
            last_sound = batch.bytes;
        }
        Ok(if batch.bytes - last_sound > SEARCH_AFTER_FAILURE { Break(()) } else { Continue(()) })
    });
    // A damaged archive is the cause, unless one of the traces has already failed.
    if last_sound == batch.bytes || listing.traces.is_empty() {
        walked?;
    }
    if let Some(cells) = alone {
        return Ok((vec![naming::of_lone_file(root).to_trace(cells)], SiteNames::new()));
    }

    let names = listing.check(budget)?;
    if listing.traces.is_empty() {
        return Ok((wflib::read(listing.arrays, budget)?, names));
    }
    let mut parsed = batch.finish();
    let traces = listing.traces.into_iter().map(|file| {
        let cells = std::mem::replace(&mut parsed[file.parsed], Ok(Vec::new()));
        Ok(file.named.to_trace(cells.context(file.path)?))
    });
    Ok((traces.collect::<Result<_>>()?, names))
}

impl Listing {
    /// Whether a file of this rank belongs to the best data set so far.
    fn admits(&mut self, rank: Option<Rank>) -> bool {
        self.offered[0] += usize::from(matches!(rank, Some(Rank::Worded { .. })));
        self.offered[1] += usize::from(matches!(rank, Some(Rank::Array { .. })));
        if rank.is_some() && (self.best.is_none() || rank < self.best) {
            self.best = rank;
            self.skipped.extend(self.traces.drain(..).map(|file| file.path));
            self.skipped.extend(self.arrays.drain(..).map(|file| file.path));
        }
        rank.is_some() && rank == self.best
    }

    /// Refuses what is not plainly one data set. Gives the traces their sites and their order.
    fn check(&mut self, budget: &Budget) -> Result<SiteNames> {
        let ([worded, arrays], labels) = (self.offered, budget.limits.meaning.labels);
        let first = self.skipped.iter().min();
        let Some(best) = self.best else {
            let other = first.map(|it| format!(". To read {it}, name it, or pass --labels"));
            bail!(
                "holds no traces: expected files named <site>-<instance> or <n>, a folder for \
                 each site, or .npz files{}",
                other.unwrap_or_default()
            );
        };
        if let Some(first) = first {
            budget.leave_out(format!("{{}} other files, such as {first}"), self.skipped.len());
        }
        if let (Rank::Array { is_no_part: false, .. }, [part]) = (best, &self.arrays[..]) {
            ensure!(arrays == 1, "holds several arrays, such as {}; name one of them", part.path);
        }
        self.traces.sort_by(|a, b| a.path.cmp(&b.path));
        let names = sites::label(&mut self.traces, labels)?;
        let has_sites = self.traces.first().is_some_and(|it| it.named.identity.site.is_some());
        let are_lost = worded >= MANY_WORDED && matches!(best, Rank::Traces { .. });
        ensure!(
            has_sites || !are_lost || labels.is_some(),
            "some files have a number for a name, and {worded} a word and a number; pass \
             --labels names if those words are sites, or --labels none to skip them"
        );
        Ok(names)
    }
}

/// `None` for a file that is no trace and no array. Only a trace has a name.
fn rank(
    parts: &[&str],
    root_name: &str,
    labels: Option<Labels>,
) -> Result<Option<(Rank, Option<TraceName>)>> {
    let Some((file, folders)) = parts.split_last() else { return Ok(None) };
    if file.to_ascii_lowercase().ends_with(".npz") {
        let is_no_part = wflib::part_of(file).is_none();
        return Ok(Some((Rank::Array { level: folders.len(), is_no_part }, None)));
    }
    let takes_any = matches!(labels, Some(Labels::Folders | Labels::Parents | Labels::None));
    let named = naming::parse(folders.last().unwrap_or(&root_name), file)?;
    let is_any_name = named.is_none();
    let Some(named) = named.or_else(|| naming::whatever_its_name(file).filter(|_| takes_any))
    else {
        return Ok(None);
    };
    // `monitored/SITE/0` lies beside `unmonitored/0`.
    let is_monitored = folders.iter().nth_back(1).is_some_and(|it| naming::is_monitored(it));
    let in_site_folder =
        named.kind == Kind::LogInClassFolder || (is_monitored && named.identity.site.is_none());
    let level = folders.len().saturating_sub(in_site_folder.into());
    let rank = match named.kind {
        Kind::Worded(_) if labels != Some(Labels::Names) => Rank::Worded { level },
        Kind::Text if is_any_name => Rank::Worded { level },
        _ => Rank::Traces { level, loose_log: named.kind == Kind::LooseLog },
    };
    Ok(Some((rank, Some(named))))
}
