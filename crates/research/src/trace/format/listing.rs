//! Picks the data set out of the files in a folder or an archive, by their names alone.

use anyhow::{Context, Result, bail};
use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::Cell;

use super::limits::Budget;
use super::naming::{self, Kind, TraceName};
use crate::progress::notice;
use crate::trace::Trace;

/// Only the files of the lowest rank are read. So a backup in a subfolder, or a crawler's log or
/// a result array beside the traces, is not mixed in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Traces { level: usize, loose_log: bool },
    Array { level: usize },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Text,
    Array,
}

/// `H` is whatever the caller needs to get at a file's content later.
pub struct Listing<'a, H> {
    budget: &'a Budget<'a>,
    root_name: String,
    best: Option<Rank>,
    kept: Vec<Kept<H>>,
    offered: u64,
    first_skipped: Option<String>,
    skipped: usize,
}

struct Kept<H> {
    path: String,
    named: Option<TraceName>,
    handle: H,
}

pub enum Choice<H> {
    Traces(Vec<TraceFile<H>>),
    Array { path: String, handle: H },
}

pub struct TraceFile<H> {
    /// Within the folder or the archive, and safe to print.
    pub path: String,
    pub handle: H,
    name: String,
    site: Option<u64>,
    instance: u64,
}

impl<H> TraceFile<H> {
    pub fn to_trace(&self, cells: Vec<Cell>) -> Trace {
        Trace { name: self.name.clone(), site: self.site, instance: self.instance, cells }
    }
}

impl<'a, H> Listing<'a, H> {
    /// `root_name` matters when the root is itself a class folder.
    pub fn new(root_name: String, budget: &'a Budget) -> Self {
        let kept = Vec::new();
        Self { budget, root_name, best: None, kept, offered: 0, first_skipped: None, skipped: 0 }
    }

    /// Calls `keep` if the file belongs to the best data set so far. `path` has `/` between parts.
    pub fn offer(&mut self, path: &str, keep: impl FnOnce(Content) -> Result<H>) -> Result<()> {
        self.count_entry()?;
        let parts: Vec<&str> = path.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        let path = shown(&parts.join("/"));
        let ranked = self.rank(&parts).with_context(|| path.clone())?;
        let Some((rank, named)) = ranked.filter(|(rank, _)| self.best.is_none_or(|b| *rank <= b))
        else {
            self.skip(path);
            return Ok(());
        };
        if self.best.replace(rank) != Some(rank) {
            for outranked in std::mem::take(&mut self.kept) {
                self.skip(outranked.path);
            }
        }
        let content = if named.is_some() { Content::Text } else { Content::Array };
        let handle = keep(content).with_context(|| path.clone())?;
        self.kept.push(Kept { path, named, handle });
        Ok(())
    }

    /// For entries that are not offered, such as folders.
    pub fn count_entry(&mut self) -> Result<()> {
        self.offered += 1;
        self.budget.check_traces(self.offered)
    }

    fn rank(&self, parts: &[&str]) -> Result<Option<(Rank, Option<TraceName>)>> {
        let Some((file, folders)) = parts.split_last() else { return Ok(None) };
        if parts.iter().any(|part| is_hidden(part)) {
            return Ok(None);
        }
        if file.to_ascii_lowercase().ends_with(".npz") {
            return Ok(Some((Rank::Array { level: folders.len() }, None)));
        }
        let folder = folders.last().copied().unwrap_or(&self.root_name);
        Ok(naming::parse(folder, file)?.map(|named| {
            let class_folders = usize::from(named.kind == Kind::LogInClassFolder);
            let level = folders.len().saturating_sub(class_folders);
            (Rank::Traces { level, loose_log: named.kind == Kind::LooseLog }, Some(named))
        }))
    }

    pub fn skip(&mut self, shown_path: String) {
        self.skipped += 1;
        if self.first_skipped.as_ref().is_none_or(|first| shown_path < *first) {
            self.first_skipped = Some(shown_path);
        }
    }

    /// How many folders wrap the traces that were found so far.
    pub fn level_of_traces(&self) -> Option<usize> {
        match self.best {
            Some(Rank::Traces { level, .. }) => Some(level),
            _ => None,
        }
    }

    pub fn first_kept(&self) -> Option<&H> {
        self.kept.first().map(|kept| &kept.handle)
    }

    /// Also prints the one notice about what was skipped. Traces come in their final order.
    pub fn choose(mut self) -> Result<Choice<H>> {
        self.kept.sort_by(|a, b| a.path.cmp(&b.path));
        let choice = match (self.best, &self.kept[..]) {
            (None, _) => bail!(nothing_found(self.first_skipped)),
            (Some(Rank::Array { .. }), [first, second, ..]) => {
                bail!("holds several arrays ({}, {}); name one of them", first.path, second.path)
            }
            (Some(Rank::Array { .. }), _) => {
                let Kept { path, handle, .. } = self.kept.swap_remove(0);
                Choice::Array { path, handle }
            }
            (Some(Rank::Traces { .. }), _) => Choice::Traces(in_order(self.kept)?),
        };
        match (self.skipped, self.first_skipped) {
            (_, None) => {}
            (1, Some(only)) => {
                notice(format_args!("skipped {only}, which is not one of the traces"))
            }
            (count, Some(first)) => {
                notice(format_args!(
                    "skipped {count} entries that are not traces, such as {first}"
                ));
            }
        }
        Ok(choice)
    }
}

/// Dot files, and the resource forks that macOS adds to archives.
pub fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != "..") || name == "__MACOSX"
}

fn nothing_found(first_skipped: Option<String>) -> String {
    let expected = "holds no traces: expected files named <site>-<instance> or <n>, \
                    class folders of .log files, or one .npz file";
    match first_skipped {
        Some(first) => {
            format!("{expected}. To read another file, such as {first}, name it directly")
        }
        None => expected.to_owned(),
    }
}

fn in_order<H>(kept: Vec<Kept<H>>) -> Result<Vec<TraceFile<H>>> {
    let mut files: Vec<_> =
        kept.into_iter().filter_map(|kept| Some((kept.named?, kept.path, kept.handle))).collect();
    files.sort_by_key(|(named, ..)| named.identity.order());
    if let Some(pair) = files.windows(2).find(|pair| pair[0].0.identity == pair[1].0.identity) {
        bail!("{} and {} have the same site and instance", pair[0].1, pair[1].1);
    }
    // Subpages share their numbers, so such a site's loads are numbered afresh.
    for site in files.chunk_by_mut(|a, b| a.0.identity.site == b.0.identity.site) {
        if site.iter().any(|(named, ..)| named.identity.subpage.is_some()) {
            for (instance, (named, ..)) in (0..).zip(site) {
                named.identity.instance = instance;
            }
        }
    }
    let file = |(TraceName { name, identity, .. }, path, handle)| TraceFile {
        path,
        handle,
        name,
        site: identity.site,
        instance: identity.instance,
    };
    Ok(files.into_iter().map(file).collect())
}
