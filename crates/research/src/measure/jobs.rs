//! Shares numbered pieces of work among threads.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{panic, thread};

use anyhow::Result;

pub struct Queue {
    length: usize,
    taken: AtomicUsize,
    has_failed: AtomicBool,
}

impl Queue {
    /// Runs up to `jobs` copies of `work`, each on a thread, since they mostly wait. When one fails
    /// the others get no more pieces.
    pub fn run(
        length: usize,
        jobs: usize,
        work: impl Fn(&Self) -> Result<()> + Sync,
    ) -> Result<()> {
        let queue = Self { length, taken: AtomicUsize::new(0), has_failed: AtomicBool::new(false) };
        let job = |_| work(&queue).inspect_err(|_| queue.has_failed.store(true, Relaxed));
        each_at_once(0..jobs.min(length), job).into_iter().collect()
    }

    pub fn take(&self) -> Option<usize> {
        Some(self.taken.fetch_add(1, Relaxed))
            .filter(|&number| number < self.length && !self.has_failed.load(Relaxed))
    }
}

pub fn each_at_once<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    thread::scope(|scope| {
        let threads: Vec<_> = items.into_iter().map(|item| scope.spawn(|| work(item))).collect();
        let join = |thread: thread::ScopedJoinHandle<T>| {
            thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
        };
        threads.into_iter().map(join).collect()
    })
}
