//! How much input a reader accepts, and the options that change it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};
use atamaraw_profile::size::parse_size;
use clap::{Args, Command, FromArgMatches, value_parser};

use super::meaning::{HEADING, Meaning};

/// The command-line options of every command that reads traces.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None)]
pub struct ReadLimits {
    /// The largest text trace or HAR file, in bytes or with K, M, G or T
    #[arg(long, help_heading = HEADING, value_name = "SIZE", value_parser = parse_size)]
    #[arg(default_value = "256M")]
    pub max_file_size: u64,

    /// The most that an archive may unpack to
    #[arg(long, help_heading = HEADING, value_name = "SIZE", value_parser = parse_size)]
    #[arg(default_value = "16G")]
    pub max_archive_size: u64,

    /// The largest array in an .npz file, unpacked
    #[arg(long, help_heading = HEADING, value_name = "SIZE", value_parser = parse_size)]
    #[arg(default_value = "10G")]
    pub max_array_size: u64,

    /// The most rows in an array, or files in a folder or an archive
    #[arg(long, help_heading = HEADING, value_name = "N", value_parser = parse_size)]
    #[arg(default_value = "2M")]
    pub max_traces: u64,

    /// The most cells in one trace
    #[arg(long, help_heading = HEADING, value_name = "N", value_parser = parse_size)]
    #[arg(default_value = "20M")]
    pub max_trace_cells: u64,

    /// The most cells in all; each takes 8 bytes of memory
    #[arg(long, help_heading = HEADING, value_name = "N", value_parser = parse_size)]
    #[arg(default_value = "1200M")]
    pub max_total_cells: u64,

    /// The longest trace
    #[arg(long, help_heading = HEADING, value_name = "SECONDS", default_value = "86400")]
    #[arg(value_parser = value_parser!(u64).range(1..=LONGEST_DURATION))]
    pub max_duration: u64,

    /// In a HAR file, begin a new load after a pause of so many seconds
    #[arg(long, help_heading = HEADING, value_name = "SECONDS")]
    #[arg(value_parser = value_parser!(u64).range(1..=LONGEST_DURATION))]
    pub split_at_pause: Option<u64>,

    /// Take the highest label of an .npz file to mean "unmonitored", as WFlib's open world does
    #[arg(long, help_heading = HEADING)]
    pub last_label_unmonitored: bool,

    /// Count what a trace marks as padding among its cells, as an observer would
    #[arg(long, help_heading = HEADING)]
    pub keep_padding: bool,

    #[command(flatten)]
    pub meaning: Meaning,
}

/// Thirty days, in seconds. A timeline packs picoseconds and a direction into one word.
pub const LONGEST_DURATION: u64 = 30 * 86_400;

impl Default for ReadLimits {
    fn default() -> Self {
        let matches = Self::augment_args(Command::new("")).get_matches_from([""]);
        Self::from_arg_matches(&matches).expect("no option is required")
    }
}

/// The limits, how much of them one read has used, and what it has met on the way.
pub(crate) struct Budget<'a> {
    pub limits: &'a ReadLimits,
    cells: AtomicU64,
    /// Those cells that a size or a count stood for, beyond what is usual for one.
    claimed: AtomicU64,
    unpacked: AtomicU64,
    pub formats: Mutex<BTreeSet<&'static str>>,
    left_out: Mutex<BTreeMap<String, usize>>,
}

impl<'a> Budget<'a> {
    pub fn new(limits: &'a ReadLimits) -> Self {
        let (cells, claimed, unpacked, formats, left_out) = Default::default();
        Self { limits, cells, claimed, unpacked, formats, left_out }
    }

    /// Notes for the summary what was not used. The sum of the counts replaces `{}` in `what`.
    pub fn leave_out(&self, what: impl Into<String>, count: usize) {
        if count > 0 {
            *self.left_out.lock().expect("no reader panics").entry(what.into()).or_default() +=
                count;
        }
    }

    pub fn left_out(&self) -> Vec<String> {
        let all = self.left_out.lock().expect("no reader panics");
        all.iter().take(20).map(|(what, sum)| what.replacen("{}", &sum.to_string(), 1)).collect()
    }

    pub fn check_file_size(&self, bytes: u64) -> Result<()> {
        check(bytes, self.limits.max_file_size, "bytes in one file", "--max-file-size")
    }

    pub fn spend_unpacked(&self, bytes: u64) -> Result<()> {
        let total = self.unpacked.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes);
        check(total, self.limits.max_archive_size, "bytes when unpacked", "--max-archive-size")
    }

    pub fn check_array_size(&self, bytes: u64) -> Result<()> {
        check(bytes, self.limits.max_array_size, "bytes in an array", "--max-array-size")
    }

    pub fn check_traces(&self, count: u64) -> Result<()> {
        check(count, self.limits.max_traces, "files or rows", "--max-traces")
    }

    #[inline]
    pub fn check_trace_cells(&self, count: u64) -> Result<()> {
        check(count, self.limits.max_trace_cells, "cells in one trace", "--max-trace-cells")
    }

    pub fn spend_cells(&self, count: u64) -> Result<()> {
        self.cells.fetch_add(count, Ordering::Relaxed);
        self.check_total_cells()
    }

    /// A few bytes of text can claim gigabytes, so this comes before any of them is stored.
    pub fn claim_cells(&self, count: u64, usual: u64) -> Result<()> {
        self.claimed.fetch_add(count.saturating_sub(usual), Ordering::Relaxed);
        self.check_total_cells()
    }

    pub fn check_total_cells(&self) -> Result<()> {
        let [total, claimed] = [&self.cells, &self.claimed].map(|it| it.load(Ordering::Relaxed));
        let (most, option) = (self.limits.max_total_cells, "--max-total-cells");
        check(
            claimed,
            most / 100,
            "cells that huge sizes claim, a hundredth of all cells",
            option,
        )?;
        check(total, most, "cells in all traces", option)
    }
}

#[inline]
fn check(amount: u64, limit: u64, what: &str, option: &str) -> Result<()> {
    ensure!(amount <= limit, "over the limit of {limit} {what}; raise it with {option}");
    Ok(())
}
