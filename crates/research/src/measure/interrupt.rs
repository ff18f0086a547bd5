//! Ctrl-C as an error, so that child processes and temporary folders go and results are kept.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::tasks;

/// From now on SIGINT and SIGTERM fail every wait instead of ending the process.
pub fn watch() -> Result<()> {
    let runtime = tasks::runtime()?;
    let _entered = runtime.enter();
    let mut signals =
        atamaraw_transport::platform::Signals::watch().context("cannot watch for Ctrl-C")?;
    runtime.spawn(async move {
        signals.received().await;
        REQUESTED.store(true, Ordering::Relaxed);
    });
    Ok(())
}

/// Whether the user has asked to stop.
pub fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Fails once the user has asked to stop.
pub fn check() -> Result<()> {
    ensure!(!is_requested(), "interrupted");
    Ok(())
}

/// Asks until there is an answer, or gives `None` when patience has run out.
pub fn poll<T>(
    patience: Duration,
    mut ask: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    let started = Instant::now();
    loop {
        check()?;
        match ask()? {
            None if started.elapsed() < patience => thread::sleep(PERIOD),
            answer => return Ok(answer),
        }
    }
}

/// Fails early if the user asks to stop.
pub fn sleep(duration: Duration) -> Result<()> {
    poll(duration, || Ok(None::<()>)).map(drop)
}

/// Runs `work` to its end, or fails when the user asks to stop.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let interrupted = async move {
        loop {
            check()?;
            tokio::time::sleep(PERIOD).await;
        }
    };
    tasks::runtime()?.block_on(async move {
        tokio::select! {
            result = work => result,
            error = interrupted => error,
        }
    })
}

/// How often a wait looks up.
pub const PERIOD: Duration = Duration::from_millis(50);

static REQUESTED: AtomicBool = AtomicBool::new(false);
