//! Progress and notices, on stderr. Results go to stdout.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use atamaraw_profile::shown::without_escapes;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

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
    /// How many seconds after the start a log gets its next line.
    next_line: AtomicU64,
}

impl Progress {
    /// Begins a stage of this many steps.
    pub fn new(label: impl Into<String>, steps: usize) -> Self {
        let label = label.into();
        let bar = ProgressBar::new(steps as u64).with_message(label.clone());
        if let Ok(style) = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len}, {eta} left") {
            bar.set_style(style);
        }
        Self { label, bar, started: Instant::now(), next_line: SECONDS_PER_LINE.into() }
    }

    /// The same for steps that take seconds each. A log hears of the first at once.
    pub fn of_slow_steps(label: impl Into<String>, steps: usize) -> Self {
        let mut progress = Self::new(label, steps);
        progress.next_line = 0.into();
        progress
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
        let elapsed = self.started.elapsed();
        let now = elapsed.as_secs();
        let put_off = |due| (due <= now).then_some(now + SECONDS_PER_LINE);
        let is_due = self.next_line.fetch_update(Relaxed, Relaxed, put_off).is_ok();
        if is_due && !io::stderr().is_terminal() {
            let done = self.bar.position();
            let rest = self.bar.length().map(|steps| {
                let left = elapsed.mul_f64(steps.saturating_sub(done) as f64 / done as f64);
                format!("/{steps}, about {} left", HumanDuration(left))
            });
            notice(format_args!("{}: {done}{}", self.label, rest.unwrap_or_default()));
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
