//! Each line's count. Only the process knows it exactly.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_proto::wire::BridgeKeys;

use super::alarm::Alarm;
use super::statement::LineBalance;
use super::stepped::Stepped;
use crate::link::{Line, Lines, Period, Usage};
use crate::pt::line_usage::{self, FILE, Stored};
use crate::pt::lines::{Entry, LineList};

pub struct LineCounts {
    list: LineList,
    /// Whether `list` has ever come from its file.
    has_list: bool,
    /// By salt.
    counts: BTreeMap<String, Count>,
    is_saved: bool,
}

struct Count {
    line: Arc<Line>,
    stored: Stepped,
    /// What was stored when the clock last struck.
    published: Usage,
    alarm: Alarm,
}

impl LineCounts {
    pub fn open(folder: &Path) -> Result<Self> {
        let Stored { has_list, counts } = line_usage::read(folder)?;
        let counts =
            counts.into_iter().map(|(salt, usage)| (salt, Count::new(usage.bounded()))).collect();
        let mut opened = Self { list: LineList::default(), has_list, counts, is_saved: true };
        opened.reload(folder)?;
        Ok(opened)
    }

    /// Reads the list again, and says whether it has changed.
    pub fn reload(&mut self, folder: &Path) -> Result<bool> {
        let stored = LineList::stored(folder, self.has_list)?;
        let Some(list) = stored.filter(|list| *list != self.list) else { return Ok(false) };
        (self.list, self.has_list, self.is_saved) = (list, true, false);
        Ok(true)
    }

    /// Gives each line of the list its limit, and returns those that the bridge is to answer.
    pub fn apply(&mut self, keys: &BridgeKeys, month: Period, unix_time: u64) -> Lines {
        let (mut earlier, mut valid) = (std::mem::take(&mut self.counts), Lines::new());
        for entry in self.list.entries() {
            let mut count =
                earlier.remove(&entry.salt).unwrap_or_else(|| Count::new(Usage::default()));
            count.line.allowance.set(entry.monthly_bytes, month, unix_time);
            if count.stored.shown().resets_at != count.line.allowance.usage(unix_time).resets_at {
                count.follow(entry, unix_time, false);
                count.published = count.stored.shown().clone();
                self.is_saved = false;
            }
            if !entry.revoked {
                valid.insert(entry.token(keys), count.line.clone());
            }
            self.counts.insert(entry.salt.clone(), count);
        }
        valid
    }

    /// The file is written whenever it `is_time`, so that its date says nothing.
    pub fn update(&mut self, folder: &Path, unix_time: u64, is_time: bool) -> Result<()> {
        for entry in self.list.entries() {
            let Some(count) = self.counts.get_mut(&entry.salt) else { continue };
            self.is_saved &= !count.follow(entry, unix_time, is_time) && !is_time;
        }
        let outcome = if self.is_saved { Ok(()) } else { self.save(folder) };
        for entry in self.list.entries().iter().filter(|entry| !entry.revoked) {
            let Some(Count { stored, alarm, .. }) = self.counts.get_mut(&entry.salt) else {
                continue;
            };
            if alarm.is_due(stored.shown(), entry.monthly_bytes) {
                let name = format!("the limit of the line {}", entry.name);
                let raise = format!("bridge-line --change {} --monthly-bytes SIZE", entry.name);
                alarm.announce(&name, &raise, stored.shown(), entry.monthly_bytes);
            }
        }
        outcome
    }

    /// As they were published at `unix_time`.
    pub fn balances(&self, unix_time: u64) -> Vec<LineBalance> {
        let balance = |entry: &Entry| {
            Some(LineBalance::new(entry, &self.counts.get(&entry.salt)?.published, unix_time))
        };
        self.list.entries().iter().filter_map(balance).collect()
    }

    fn save(&mut self, folder: &Path) -> Result<()> {
        let counts =
            self.counts.iter().map(|(salt, count)| (salt.clone(), count.stored.shown().clone()));
        FILE.write(folder, &Stored { has_list: self.has_list, counts: counts.collect() })?;
        self.is_saved = true;
        Ok(())
    }
}

impl Count {
    fn new(stored: Usage) -> Self {
        let (line, published) = (Line::new(stored.clone()), stored.clone());
        Self { line, stored: Stepped::resume(stored), published, alarm: Alarm::default() }
    }

    fn follow(&mut self, entry: &Entry, unix_time: u64, is_time: bool) -> bool {
        let exact = self.line.allowance.usage(unix_time);
        let has_moved = self.stored.follow(&exact, entry.monthly_bytes, is_time);
        if is_time {
            self.published = self.stored.shown().clone();
        }
        has_moved
    }
}
