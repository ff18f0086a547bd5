//! Where a bridge stands with its limits on bytes, for `cost` and the metrics.
//!
//! `cost` reads a [`Statement`] from the bridge's files. The metrics get theirs from the running
//! bridge, with the month and the day in steps.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::line_usage::LineUsage;
use super::usage;
use crate::link::{Period, Usage, unix_time};
use crate::pt::limits::Options;
use crate::pt::lines::{LineEntry, LineList};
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
    #[serde(flatten)]
    pub balance: Balance,
}

impl Statement {
    /// Reads the files in a bridge's state folder, whether or not the bridge runs.
    pub fn read(folder: &Path) -> Result<Self> {
        let (run, now) = (Run::latest(folder)?, unix_time());
        let options = run.as_ref().map(|run| run.options.clone()).unwrap_or_default();
        let settings = options.overridden_by(&Options::read(folder)?).settings()?;
        let current = |mut usage: Usage, period| {
            usage.set_period(period, now);
            usage
        };
        let ((month, day), mut counts) = (usage::read(folder)?, LineUsage::read(folder)?.counts);
        let mut line = |entry: &LineEntry| {
            let usage = current(counts.remove(&entry.salt).unwrap_or_default(), settings.month);
            LineBalance::new(entry, &usage, now)
        };
        Ok(Self {
            version: run.map(|run| run.program),
            month: Balance::new(&current(month, settings.month), settings.monthly_bytes, now),
            day: Balance::new(&current(day, Period::Day), settings.daily_bytes, now),
            lines: LineList::read(folder)?.entries().iter().map(&mut line).collect(),
        })
    }
}

impl Balance {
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
        Self { name: entry.name.clone(), revoked: entry.revoked, balance }
    }
}
