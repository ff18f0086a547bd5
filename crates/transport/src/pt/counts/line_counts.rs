//! The month's count of each bridge line, while the bridge runs.
//!
//! A named line belongs to one person, so only the process knows its count exactly. The file, the
//! log and the metrics all get it in steps.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_proto::wire::BridgeKeys;

use super::STEP;
use super::line_usage::{FILE, LineUsage};
use super::statement::LineBalance;
use super::stepped::{Pace, SteppedUsage};
use super::warnings::Warnings;
use crate::link::{Line, Lines, Period, Usage};
use crate::pt::lines::{LineEntry, LineList};

/// Follows the operator's list of lines, and keeps a count for each.
pub(super) struct LineCounts {
    list: LineList,
    /// Whether `list` has ever come from its file.
    has_list: bool,
    /// Each line's count, by the line's salt.
    counts: BTreeMap<String, LineCount>,
    is_saved: bool,
}

impl LineCounts {
    /// Reads the counts and the list. No line is answered until [`Self::apply`] has returned it.
    pub fn open(folder: &Path) -> Result<Self> {
        let LineUsage { has_list, counts } = LineUsage::read(folder)?;
        let counts = counts.into_iter().map(|(salt, it)| (salt, LineCount::new(it.bounded())));
        let mut opened =
            Self { list: LineList::default(), has_list, counts: counts.collect(), is_saved: true };
        opened.reload(folder)?;
        Ok(opened)
    }

    /// Reads the list again, and says whether it has changed.
    pub fn reload(&mut self, folder: &Path) -> Result<bool> {
        let (list, is_stored) = LineList::load(folder, self.has_list)?;
        let has_changed = list != self.list;
        self.is_saved &= !has_changed && is_stored == self.has_list;
        (self.list, self.has_list) = (list, is_stored);
        Ok(has_changed)
    }

    /// Gives each line of the list its limit, and returns those that the bridge is to answer.
    pub fn apply(&mut self, keys: &BridgeKeys, month: Period, unix_time: u64) -> Lines {
        let (mut earlier, mut valid) = (std::mem::take(&mut self.counts), Lines::new());
        for entry in self.list.entries() {
            let mut count =
                earlier.remove(&entry.salt).unwrap_or_else(|| LineCount::new(Usage::default()));
            count.line.allowance.set(entry.monthly_bytes, month, unix_time);
            if count.stored.shown().resets_at != count.line.allowance.usage(unix_time).resets_at {
                count.follow(unix_time, Pace::CatchUp);
                count.published = count.stored.shown();
                self.is_saved = false;
            }
            if !entry.revoked {
                valid.insert(entry.token(keys), count.line.clone());
            }
            self.counts.insert(entry.salt.clone(), count);
        }
        valid
    }

    /// Takes the steps that are due, and has the next update save the counts even if none was.
    ///
    /// The file is thus written each time that the clock strikes, and its date says nothing.
    pub fn publish(&mut self, unix_time: u64) {
        for count in self.counts.values_mut() {
            count.follow(unix_time, Pace::CatchUp);
            count.follow(unix_time, Pace::Clock);
            count.published = count.stored.shown();
        }
        self.is_saved = false;
    }

    /// Moves the counts that have fallen far behind, saves any change, and then logs warnings.
    pub fn update(&mut self, folder: &Path, unix_time: u64) -> Result<()> {
        for count in self.counts.values_mut() {
            self.is_saved &= !count.follow(unix_time, Pace::CatchUp);
        }
        let outcome = if self.is_saved { Ok(()) } else { self.save(folder) };
        for entry in self.list.entries().iter().filter(|entry| !entry.revoked) {
            let Some(count) = self.counts.get_mut(&entry.salt) else { continue };
            let stored = count.stored.shown();
            if count.warnings.is_due(&stored, entry.monthly_bytes) {
                let name = format!("the limit of the line {}", entry.name);
                let raise = format!("bridge-line --change {} --monthly-bytes SIZE", entry.name);
                count.warnings.announce(&name, &raise, &stored, entry.monthly_bytes);
            }
        }
        outcome
    }

    /// Each line's published count, with forecasts from `published_at`.
    pub fn balances(&self, published_at: u64) -> Vec<LineBalance> {
        let balance = |entry: &LineEntry| {
            Some(LineBalance::new(entry, &self.counts.get(&entry.salt)?.published, published_at))
        };
        self.list.entries().iter().filter_map(balance).collect()
    }

    /// Each line's count as the file is to hold it, by the line's salt.
    pub fn stored(&self) -> BTreeMap<String, Usage> {
        self.counts.iter().map(|(salt, count)| (salt.clone(), count.stored.shown())).collect()
    }

    /// The salts of the lines that have had a link in this run.
    pub fn linked(&self) -> BTreeSet<String> {
        let linked = self.counts.iter().filter(|(_, count)| count.line.has_linked());
        linked.map(|(salt, _)| salt.clone()).collect()
    }

    fn save(&mut self, folder: &Path) -> Result<()> {
        FILE.write(folder, &LineUsage { has_list: self.has_list, counts: self.stored() })?;
        self.is_saved = true;
        Ok(())
    }
}

struct LineCount {
    /// The line as its links share it, with the exact count.
    line: Arc<Line>,
    stored: SteppedUsage,
    /// What was stored when the clock last struck. The metrics move no sooner than that.
    published: Usage,
    warnings: Warnings,
}

impl LineCount {
    fn new(stored: Usage) -> Self {
        Self {
            line: Line::new(stored.clone()),
            published: stored.clone(),
            stored: SteppedUsage::resume(STEP, stored),
            warnings: Warnings::default(),
        }
    }

    fn follow(&mut self, unix_time: u64, pace: Pace) -> bool {
        let allowance = &self.line.allowance;
        self.stored.follow(&allowance.usage(unix_time), allowance.limit(), pace)
    }
}
