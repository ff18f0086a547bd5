//! A client's monthly cap on its wire bytes.
//!
//! The cap falls on bytes that anyone on the path can count, so the moment at which it closes the
//! links tells nothing new.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::sync::Notify;

use super::STEP;
use super::coarse::Coarse;
use super::keeper::Keeper;
use crate::link::{Allowance, Usage, unix_time};
use crate::platform;
use crate::pt::accounting::usage;
use crate::pt::report::Month;

pub struct Cap {
    limit: u64,
    pub allowance: Arc<Allowance>,
    progress: Arc<Notify>,
    saved: Arc<AtomicU64>,
    save_now: Box<dyn Fn() + Send + Sync>,
}

impl Cap {
    /// Fails if the count cannot be read or kept, as the cap would then be none.
    pub fn open(folder: PathBuf, limit: u64) -> Result<(Self, Keeper)> {
        platform::create_private_folder(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let (earlier, progress) = (usage::read(&folder)?.0, Arc::new(Notify::new()));
        let waiting = progress.clone();
        let allowance = Arc::new(Allowance::new(limit, earlier, move || waiting.notify_waiters()));
        let saved = Arc::new(AtomicU64::new(0));
        let (exact, shown, mut rounding) = (allowance.clone(), saved.clone(), Rounding::new(limit));
        let mut save = move || {
            let usage = rounding.apply(exact.usage(unix_time()));
            shown.store(usage.bytes, Relaxed);
            usage::write(&folder, usage, None)
        };
        save()?;
        let keeper =
            Keeper::start(PERIOD, "a restart would forget part of this month's bytes", save)?;
        let save_now = Box::new(keeper.prompter());
        Ok((Self { limit, allowance, progress, saved, save_now }, keeper))
    }

    /// Waits until the month's bytes are spent, and returns what to tell the user.
    pub async fn reached(&self) -> anyhow::Error {
        loop {
            let progress = self.progress.notified();
            if self.allowance.is_spent(unix_time) {
                break;
            }
            progress.await;
        }
        // On Windows, tor kills the transport without notice.
        if self.saved.load(Relaxed) < self.limit {
            (self.save_now)();
        }
        anyhow!(
            "the monthly cap of {} bytes is reached, so nothing is carried until next month (UTC). \
             To go on, raise --monthly-bytes with `atamaraw setup`",
            self.limit
        )
    }

    pub fn month(&self) -> Month {
        let is_spent = self.allowance.is_spent(unix_time);
        Month { cap_bytes: self.limit, used_bytes: self.saved.load(Relaxed), is_spent }
    }
}

/// Keeps the size of any one page out of the saved count.
struct Rounding {
    limit: u64,
    step: u64,
    resets_at: u64,
    start: u64,
    since: Coarse,
}

impl Rounding {
    fn new(limit: u64) -> Self {
        let step = (limit / 20).clamp(1, STEP);
        Self { limit, step, resets_at: 0, start: 0, since: Coarse::new(step) }
    }

    fn apply(&mut self, Usage { bytes, resets_at, seen_at, .. }: Usage) -> Usage {
        if resets_at != self.resets_at {
            (self.resets_at, self.start) = (resets_at, bytes - bytes % self.step);
            self.since = Coarse::new(self.step);
        }
        let rounded = self.start + self.since.follow(bytes.saturating_sub(self.start));
        let bytes = if bytes >= self.limit { rounded.max(self.limit) } else { rounded };
        // The counts of other months are exact.
        Usage { bytes, resets_at, seen_at, ..Usage::default() }
    }
}

const PERIOD: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_saved_count_is_whole_steps_is_spent_with_the_month_and_starts_again_with_it() {
        let mut rounding = Rounding::new(20_010);
        let mut saved =
            |bytes, resets_at| rounding.apply(Usage { bytes, resets_at, ..Usage::default() }).bytes;
        assert_eq!(saved(3000, 1), 3000);
        for exact in (3000..20_000).step_by(77) {
            let shown = saved(exact, 1);
            assert!(shown.is_multiple_of(1000) && shown.abs_diff(exact) < 1000, "{exact}: {shown}");
        }
        assert!(saved(20_010, 1) >= 20_010);
        assert_eq!(saved(0, 2), 0);
    }
}
