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

use super::keeper::{Inbox, Keeper, Notifier, Occasion};
use super::stepped::{Pace, SteppedUsage};
use super::{STEP, usage};
use crate::link::{Allowance, Usage, unix_time};
use crate::platform;
use crate::pt::report::Month;

/// The cap of `--monthly-bytes`, and the month's count against it.
pub struct Cap {
    limit: u64,
    /// The exact count, which the links charge.
    pub allowance: Arc<Allowance>,
    /// Wakes those who wait for the cap, whenever the count has grown.
    progress: Arc<Notify>,
    /// The count in steps, as it was last saved.
    saved: Arc<AtomicU64>,
    keeper: Notifier,
}

impl Cap {
    /// Reads the count in `folder`, and starts the keeper that saves it.
    ///
    /// It fails if the count cannot be read or saved, since there would then be no cap.
    pub fn open(folder: PathBuf, limit: u64) -> Result<(Self, Keeper)> {
        platform::create_private_folder(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let (earlier, progress) = (usage::read(&folder)?.0, Arc::new(Notify::new()));
        let mut count = SavedCount::new(limit, &earlier);
        let waiting = progress.clone();
        let allowance = Arc::new(Allowance::new(limit, earlier, move || waiting.notify_waiters()));
        let saved = Arc::new(AtomicU64::new(0));
        let (exact, shown) = (allowance.clone(), saved.clone());
        let mut save = move || {
            let usage = count.follow(&exact.usage(unix_time()));
            shown.store(usage.bytes, Relaxed);
            usage::write(&folder, usage, None)
        };
        save()?;
        let inbox = Inbox::new();
        let cap = Self { limit, allowance, progress, saved, keeper: inbox.notifier() };
        let consequence = "a restart would forget part of this month's bytes";
        Ok((cap, Keeper::saving(SAVE_PERIOD, inbox, consequence, save)?))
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
            self.keeper.notify(Occasion::CapReached);
        }
        anyhow!(
            "the monthly cap of {} bytes is reached, so nothing is carried until next month (UTC). \
             To go on, raise --monthly-bytes with `atamaraw setup`",
            self.limit
        )
    }

    /// Where the client stands, for `atamaraw status`.
    pub fn month(&self) -> Month {
        let is_spent = self.allowance.is_spent(unix_time);
        Month { cap_bytes: self.limit, used_bytes: self.saved.load(Relaxed), is_spent }
    }
}

/// The month's count as it is saved. A small cap has smaller steps, or a restart could forget it all.
struct SavedCount {
    limit: u64,
    stepped: SteppedUsage,
}

impl SavedCount {
    fn new(limit: u64, earlier: &Usage) -> Self {
        Self { limit, stepped: SteppedUsage::below((limit / 20).clamp(1, STEP), earlier) }
    }

    fn follow(&mut self, exact: &Usage) -> Usage {
        self.stepped.follow(exact, Some(self.limit), Pace::Clock);
        // `seen_at` is the time of this save, which the file's date shows anyway.
        let Usage { resets_at, seen_at, .. } = *exact;
        Usage { bytes: self.stepped.shown().bytes, resets_at, seen_at, ..Usage::default() }
    }
}

const SAVE_PERIOD: Duration = Duration::from_secs(60);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_saved_count_is_whole_steps_is_spent_with_the_month_and_starts_again_with_it() {
        let mut count = SavedCount::new(20_010, &Usage::default());
        let mut saved =
            |bytes, resets_at| count.follow(&Usage { bytes, resets_at, ..Usage::default() }).bytes;
        assert_eq!(saved(3000, 1), 3000);
        for exact in (3000..20_000).step_by(77) {
            let shown = saved(exact, 1);
            assert!(shown.is_multiple_of(1000) && shown.abs_diff(exact) < 1000, "{exact}: {shown}");
        }
        assert!(saved(20_010, 1) >= 20_010);
        assert_eq!(saved(0, 2), 0);
    }

    #[test]
    fn a_restart_just_below_the_cap_does_not_find_it_reached() {
        for limit in [20_000, 20_900] {
            let exact = Usage { bytes: limit - 1, resets_at: 1, ..Usage::default() };
            assert!(SavedCount::new(limit, &Usage::default()).follow(&exact).bytes < limit);
        }
    }
}
