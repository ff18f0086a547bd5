//! Progress and notices, on stderr. Results go to stdout.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use atamaraw_profile::shown::without_escapes;
use indicatif::{ProgressBar, ProgressStyle};

/// Writes one line for the user.
pub fn notice(message: impl Display) {
    // The test harness cannot capture a direct write.
    if cfg!(test) {
        return;
    }
    // A closed stderr is no reason to abandon the work.
    let _ = writeln!(io::stderr(), "{}", without_escapes(&message.to_string()));
}

/// One stage of a long job: a bar on a terminal, and a line now and then in a log.
pub struct Progress {
    label: String,
    bar: ProgressBar,
    started: Instant,
    lines_logged: AtomicU64,
}

impl Progress {
    /// Begins a stage of this many steps.
    pub fn new(label: impl Into<String>, steps: usize) -> Self {
        let label = label.into();
        let bar = ProgressBar::new(steps as u64).with_message(label.clone());
        if let Ok(style) = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len}, {eta} left") {
            bar.set_style(style);
        }
        Self { label, bar, started: Instant::now(), lines_logged: AtomicU64::new(0) }
    }

    /// Begins a stage whose number of steps is not known.
    pub fn counting(label: impl Into<String>) -> Self {
        let progress = Self::new(label, 0);
        progress.bar.unset_length();
        if let Ok(style) = ProgressStyle::with_template("{msg}: {pos}") {
            progress.bar.set_style(style);
        }
        progress
    }

    /// Counts one step as done, from any thread.
    pub fn step(&self) {
        self.bar.inc(1);
        let due = self.started.elapsed().as_secs() / SECONDS_PER_LINE;
        if self.lines_logged.fetch_max(due, Ordering::Relaxed) < due && !io::stderr().is_terminal()
        {
            let steps = self.bar.length().map_or(String::new(), |steps| format!("/{steps}"));
            notice(format_args!("{}: {}{steps}", self.label, self.bar.position()));
        }
    }

    /// Ends the stage with a line that says what came of it.
    pub fn finish(self, outcome: impl Display) {
        self.bar.finish_and_clear();
        let elapsed = self.started.elapsed().as_secs_f64();
        notice(format_args!("{}: {outcome} ({elapsed:.1} s)", self.label));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

const SECONDS_PER_LINE: u64 = 20;
