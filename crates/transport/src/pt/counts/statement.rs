//! Where a bridge stands with its limits on bytes, for `cost` and the metrics.
//!
//! The commands ask the running bridge for its counts, since a full disk keeps those from its files,
//! and read the files of one that has stopped. The metrics get theirs from the bridge's ledger.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::line_usage::LineUsage;
use super::usage;
use crate::link::{Period, Usage, unix_time};
use crate::pt::limits::Options;
use crate::pt::lines::{LineEntry, LineList};
use crate::pt::report::{self, Books, BridgeAnswer};
use crate::pt::running::Run;

/// A bridge's counts against their limits: its month, its day, and each line's month.
#[derive(Clone, Default, Serialize)]
pub struct Statement {
    /// The version of the bridge's program. The first release recorded neither this nor its limits.
    pub version: Option<String>,
    pub month: Balance,
    pub day: Balance,
    pub lines: Vec<LineBalance>,
}

/// One count against its limit.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Balance {
    pub used_bytes: u64,
    pub limit_bytes: Option<u64>,
    /// The Unix time at which the count starts again.
    pub resets_at: u64,
    /// The count by then, if use goes on as it has been and no limit stops it.
    pub forecast_bytes: u64,
}

/// The balance of one line, whose count is in steps and up to 10 minutes old.
#[derive(Clone, Serialize)]
pub struct LineBalance {
    pub name: String,
    pub revoked: bool,
    /// Whether it has had a link since the running bridge started.
    pub has_linked: bool,
    #[serde(flatten)]
    pub balance: Balance,
}

impl Statement {
    /// Finds the counts of the bridge in a state folder, in steps, whether or not it runs.
    pub fn read(folder: &Path) -> Result<Self> {
        Self::of(folder, report::BRIDGE.ask(folder)?.as_ref())
    }

    /// The counts in a running bridge's `answer`, with the month and the day to the byte.
    pub fn exact(folder: &Path, answer: &BridgeAnswer) -> Result<Self> {
        let mut answer = answer.clone();
        answer.books.totals = answer.exact.clone();
        Self::of(folder, Some(&answer))
    }

    /// Sets the counts in a running bridge's `answer`, or else those in the files, against the limits.
    pub fn of(folder: &Path, answer: Option<&BridgeAnswer>) -> Result<Self> {
        let (run, now) = (Run::latest(folder)?, unix_time());
        let options = run.as_ref().map(|run| run.options.clone()).unwrap_or_default();
        let settings = options.overridden_by(&Options::read(folder)?).settings()?;
        let books = match answer {
            Some(answer) => answer.books.clone(),
            None => {
                let (totals, lines) =
                    (usage::read(folder)?.into(), LineUsage::read(folder)?.counts);
                Books { totals, lines, ..Books::default() }
            }
        };
        let current = |mut usage: Usage, period| {
            usage.set_period(period, now);
            usage
        };
        let total = |index: usize, period, limit: Option<u64>| {
            let mut usage = current(books.totals[index].clone(), period);
            // Clients are refused from this moment on, and the books follow only within a second.
            let spent =
                limit.filter(|&limit| answer.is_some_and(|it| it.exact[index].bytes >= limit));
            usage.bytes = usage.bytes.max(spent.unwrap_or(0));
            Balance::new(&usage, limit, now)
        };
        let line = |entry: &LineEntry| {
            let usage =
                current(books.lines.get(&entry.salt).cloned().unwrap_or_default(), settings.month);
            let has_linked = books.linked.contains(&entry.salt);
            LineBalance { has_linked, ..LineBalance::new(entry, &usage, now) }
        };
        Ok(Self {
            version: run.map(|run| run.program),
            month: total(0, settings.month, settings.monthly_bytes),
            day: total(1, Period::Day, settings.daily_bytes),
            lines: LineList::read(folder)?.entries().iter().map(line).collect(),
        })
    }
}

impl Balance {
    /// Whether the limit is reached.
    pub fn is_spent(&self) -> bool {
        self.limit_bytes.is_some_and(|limit| self.used_bytes >= limit)
    }

    pub(super) fn new(usage: &Usage, limit_bytes: Option<u64>, unix_time: u64) -> Self {
        let (used_bytes, resets_at) = (usage.bytes, usage.resets_at);
        Self { used_bytes, limit_bytes, resets_at, forecast_bytes: usage.forecast(unix_time) }
    }
}

impl LineBalance {
    pub(super) fn new(entry: &LineEntry, usage: &Usage, unix_time: u64) -> Self {
        // A revoked line has no more days to use.
        let until = if entry.revoked { usage.resets_at } else { unix_time };
        let balance = Balance::new(usage, entry.monthly_bytes, until);
        Self { name: entry.name.clone(), revoked: entry.revoked, has_linked: false, balance }
    }
}
