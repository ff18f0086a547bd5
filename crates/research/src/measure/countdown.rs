//! A survey's progress with the time that is left, on a terminal and in a log alike.

use std::io::{self, IsTerminal};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::tasks::lock;
use crate::progress::{Progress, notice};

/// Counts rounds from the moment at which the first begins, since bootstrapping says nothing of them.
pub struct Countdown {
    rounds: usize,
    started: Instant,
    /// The bar of a terminal. A log gets lines.
    bar: Option<Progress>,
    /// The rounds that are done, and when the latest line was written.
    done: Mutex<(usize, Option<Instant>)>,
}

impl Countdown {
    pub fn start(rounds: usize) -> Self {
        let bar = io::stderr().is_terminal().then(|| Progress::new(LABEL, rounds));
        Self { rounds, started: Instant::now(), bar, done: Mutex::default() }
    }

    /// Counts one round as done, from any thread.
    pub fn step(&self) {
        if let Some(bar) = &self.bar {
            return bar.step();
        }
        let (done, written) = &mut *lock(&self.done);
        *done += 1;
        if *done < self.rounds && written.is_none_or(|at| at.elapsed() >= LINE_GAP) {
            let left =
                self.started.elapsed().as_secs_f64() * (self.rounds - *done) as f64 / *done as f64;
            let left = if left < 90.0 {
                format!("{:.0} s", left.ceil())
            } else {
                format!("{:.0} min", left / 60.0)
            };
            notice(format_args!("{LABEL}: {done}/{}, about {left} left", self.rounds));
            *written = Some(Instant::now());
        }
    }
}

const LABEL: &str = "Loading";
const LINE_GAP: Duration = Duration::from_secs(10);
