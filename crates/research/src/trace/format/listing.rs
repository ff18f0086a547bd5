//! Picks the data set out of the files in a folder or an archive, by their names alone.

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::Cell;

use super::limits::Budget;
use super::meaning::Labels;
use super::naming::{self, Kind, TraceName};
use super::sites::{self, NamedFile};
use super::wflib::{self, ArrayFile};
use crate::trace::Trace;

/// Only the files of the lowest rank are read. So a backup in a subfolder, or a crawler's log or
/// a result array beside the traces, is not mixed in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Traces { level: usize, loose_log: bool },
    Array { level: usize, is_no_part: bool },
    Worded { level: usize },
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
    traces: Vec<NamedFile<H>>,
    arrays: Vec<ArrayFile<H>>,
    offered: u64,
    first_skipped: Option<String>,
    skipped: usize,
    /// Files that name a site in words, whether or not they are kept.
    worded: usize,
    arrays_offered: usize,
}

pub enum Choice<H> {
    Traces(Vec<NamedFile<H>>),
    Arrays(Vec<ArrayFile<H>>),
}

impl<H> NamedFile<H> {
    pub fn to_trace(&self, cells: Vec<Cell>) -> Trace {
        let TraceName { name, identity, .. } = self.named.clone();
        Trace { name, site: identity.site, instance: identity.instance, part: None, cells }
    }
}

impl<'a, H> Listing<'a, H> {
    /// `root_name` matters when the root is itself a class folder.
    pub fn new(root_name: String, budget: &'a Budget) -> Self {
        let (best, traces, arrays, offered, first_skipped, skipped) = Default::default();
        let (worded, arrays_offered) = (0, 0);
        Self {
            budget,
            root_name,
            best,
            traces,
            arrays,
            offered,
            first_skipped,
            skipped,
            worded,
            arrays_offered,
        }
    }

    /// Calls `keep` if the file belongs to the best data set so far. `path` has `/` between parts.
    pub fn offer(&mut self, path: &str, keep: impl FnOnce(Content) -> Result<H>) -> Result<()> {
        self.count_entry()?;
        let parts: Vec<&str> = path.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        let path = shown(&parts.join("/"));
        let ranked = self.rank(&parts).with_context(|| path.clone())?;
        self.arrays_offered += usize::from(matches!(ranked, Some((Rank::Array { .. }, _))));
        self.worded += usize::from(matches!(ranked, Some((Rank::Worded { .. }, _))));
        let Some((rank, named)) = ranked.filter(|(rank, _)| self.best.is_none_or(|b| *rank <= b))
        else {
            self.skip(path);
            return Ok(());
        };
        if self.best.replace(rank) != Some(rank) {
            let traces = std::mem::take(&mut self.traces).into_iter().map(|file| file.path);
            let arrays = std::mem::take(&mut self.arrays).into_iter().map(|file| file.path);
            traces.chain(arrays).for_each(|outranked| self.skip(outranked));
        }
        let content = if named.is_some() { Content::Text } else { Content::Array };
        let handle = keep(content).with_context(|| path.clone())?;
        let up = 1 + usize::from(self.budget.limits.meaning.labels == Some(Labels::Parents));
        let folder = parts.iter().nth_back(up).copied().unwrap_or(&self.root_name).to_owned();
        match named {
            Some(named) => self.traces.push(NamedFile { path, folder, named, handle }),
            None => self.arrays.push(ArrayFile { path, handle }),
        }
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
            let is_no_part = wflib::part_of(file).is_none();
            return Ok(Some((Rank::Array { level: folders.len(), is_no_part }, None)));
        }
        let folder = folders.last().copied().unwrap_or(&self.root_name);
        let labels = self.budget.limits.meaning.labels;
        let takes_any = matches!(labels, Some(Labels::Folders | Labels::Parents | Labels::None));
        let named = naming::parse(folder, file)?;
        let is_any_name = named.is_none();
        let Some(named) = named.or_else(|| naming::whatever_its_name(file).filter(|_| takes_any))
        else {
            return Ok(None);
        };
        // `monitored/SITE/0` lies beside `unmonitored/0`.
        let in_site_folder = named.kind == Kind::LogInClassFolder
            || folders.iter().nth_back(1).is_some_and(|parent| {
                naming::is_monitored(parent) && named.identity.site.is_none()
            });
        let level = folders.len().saturating_sub(in_site_folder.into());
        let rank = match named.kind {
            Kind::Worded(_) if labels == Some(Labels::Names) => {
                Rank::Traces { level, loose_log: false }
            }
            Kind::Worded(_) => Rank::Worded { level },
            Kind::Text if is_any_name => Rank::Worded { level },
            _ => Rank::Traces { level, loose_log: named.kind == Kind::LooseLog },
        };
        Ok(Some((rank, Some(named))))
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

    pub fn first_trace(&self) -> Option<&H> {
        self.traces.first().map(|file| &file.handle)
    }

    /// Traces come in their final order.
    pub fn choose(mut self) -> Result<Choice<H>> {
        /// Fewer may well be notes or logs.
        const MANY_WORDED: usize = 4;
        let labels = self.budget.limits.meaning.labels;
        let choice = match self.best {
            None => bail!(nothing_found(self.first_skipped)),
            Some(Rank::Array { is_no_part: false, .. })
                if self.arrays.len() == 1 && self.arrays_offered > 1 =>
            {
                bail!("holds several arrays, such as {}; name one of them", self.arrays[0].path)
            }
            Some(Rank::Array { .. }) => Choice::Arrays(wflib::one_data_set(self.arrays)?),
            Some(rank) => {
                self.traces.sort_by(|a, b| a.path.cmp(&b.path));
                sites::label(&mut self.traces, labels)?;
                let has_sites = self.traces[0].named.identity.site.is_some();
                let are_lost = self.worded >= MANY_WORDED && matches!(rank, Rank::Traces { .. });
                ensure!(
                    has_sites || !are_lost || labels.is_some(),
                    "some files have a number for a name, and {} a word and a number; pass \
                     --labels names if those words are sites, or --labels none to skip them",
                    self.worded
                );
                Choice::Traces(self.traces)
            }
        };
        let skipped = self.first_skipped.map(|first| match self.skipped {
            1 => format!("{first}, which is not one of the traces"),
            count => format!("{count} entries that are not traces, such as {first}"),
        });
        self.budget.left_out.lock().expect("no reader panics").extend(skipped);
        Ok(choice)
    }
}

/// Dot files, and the resource forks that macOS adds to archives.
pub fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && name != "..") || name == "__MACOSX"
}

fn nothing_found(first_skipped: Option<String>) -> String {
    let expected = "holds no traces: expected files named <site>-<instance> or <n>, \
                    a folder for each site, or .npz files";
    match first_skipped {
        Some(first) => format!(
            "{expected}. To read another file, such as {first}, name it directly, or pass --labels"
        ),
        None => expected.to_owned(),
    }
}
