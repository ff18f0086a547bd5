//! What a process has used, from `/proc`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

/// Over the threads that are alive.
pub fn cpu_time(process: u32) -> Result<Duration> {
    threads(process)?.iter().map(|thread| thread_cpu_time(thread)).sum()
}

pub fn thread_cpu_time(thread: &Path) -> Result<Duration> {
    Ok(Duration::from_nanos(scheduling(thread, 0)?))
}

/// How many times any of its threads was given a core.
pub fn wake_ups(process: u32) -> Result<u64> {
    threads(process)?.iter().map(|thread| scheduling(thread, 2)).sum()
}

pub fn resident_kib(process: u32) -> Result<f64> {
    memory_kib(process, "VmRSS:")
}

/// Without the pages of the program's file.
pub fn anonymous_kib(process: u32) -> Result<f64> {
    memory_kib(process, "RssAnon:")
}

fn memory_kib(process: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field));
    Ok(line.context("no such field")?.trim_end_matches("kB").trim().parse()?)
}

pub fn descriptors(process: u32) -> Result<usize> {
    Ok(fs::read_dir(format!("/proc/{process}/fd"))?.count())
}

fn threads(process: u32) -> Result<Vec<PathBuf>> {
    fs::read_dir(format!("/proc/{process}/task"))?.map(|entry| Ok(entry?.path())).collect()
}

fn scheduling(thread: &Path, field: usize) -> Result<u64> {
    let text = fs::read_to_string(thread.join("schedstat"))?;
    Ok(text.split_whitespace().nth(field).context("a short schedstat")?.parse()?)
}
