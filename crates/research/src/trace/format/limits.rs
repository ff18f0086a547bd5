//! How much input a reader accepts, and the options that change it.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};
use atamaraw_profile::shown::quoted;
use atamaraw_profile::size::parse_size;
use clap::{Args, value_parser};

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
        Self {
            max_file_size: 256_000_000,
            max_archive_size: 16_000_000_000,
            max_array_size: 10_000_000_000,
            max_traces: 2_000_000,
            max_trace_cells: 20_000_000,
            max_total_cells: 1_200_000_000,
            max_duration: 86_400,
            last_label_unmonitored: false,
            keep_padding: false,
            meaning: Meaning::default(),
        }
    }
}

/// The limits, how much of them one read has used, and what it has met on the way.
pub(super) struct Budget<'a> {
    pub limits: &'a ReadLimits,
    cells: AtomicU64,
    /// Traces whose padding was left out.
    pub stripped: AtomicU64,
    /// Traces in which one size stood for several cells.
    pub expanded: AtomicU64,
    /// Traces in which a size of 0 stood for a cell.
    pub sizeless: AtomicU64,
    pub formats: Mutex<BTreeSet<&'static str>>,
    pub unused_columns: Mutex<BTreeSet<String>>,
    pub left_out: Mutex<Vec<String>>,
}

impl<'a> Budget<'a> {
    pub fn new(limits: &'a ReadLimits) -> Self {
        let (cells, stripped, expanded, sizeless, formats, unused_columns, left_out) =
            Default::default();
        Self { limits, cells, stripped, expanded, sizeless, formats, unused_columns, left_out }
    }

    pub fn note_unused<'n>(&self, columns: impl Iterator<Item = &'n String>) {
        let named = columns.filter(|name| !name.is_empty()).map(|name| quoted(name.as_bytes()));
        self.unused_columns.lock().expect("no reader panics").extend(named);
    }

    pub fn check_file_size(&self, bytes: u64) -> Result<()> {
        check(bytes, self.limits.max_file_size, "bytes in one file", "--max-file-size")
    }

    pub fn check_archive_size(&self, bytes: u64) -> Result<()> {
        check(bytes, self.limits.max_archive_size, "bytes when unpacked", "--max-archive-size")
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

    pub fn check_total_cells(&self) -> Result<()> {
        let total = self.cells.load(Ordering::Relaxed);
        check(total, self.limits.max_total_cells, "cells in all traces", "--max-total-cells")
    }
}

#[inline]
fn check(amount: u64, limit: u64, what: &str, option: &str) -> Result<()> {
    ensure!(amount <= limit, "over the limit of {limit} {what}; raise it with {option}");
    Ok(())
}
