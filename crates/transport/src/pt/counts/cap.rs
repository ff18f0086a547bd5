//! A client's monthly cap on its wire bytes.
//!
//! The cap falls on bytes that anyone on the path can count, so the moment at which it closes the
//! links tells nothing new.
//!
//! The file runs ahead of the true count: bytes are reserved there before the links use them. So
//! however the process ends, the next one starts from no less than was used.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::keeper::{Inbox, Keeper, Notifier, Occasion};
use super::{STEP, usage};
use crate::link::{Allowance, Usage, unix_time};
use crate::platform;
use crate::pt::report::Month;

/// The cap of `--monthly-bytes`, and the month's count against it.
pub struct Cap {
    limit: u64,
    /// The exact count, which the links charge.
    pub allowance: Arc<Allowance>,
    /// Wakes those who wait for the cap, when the count may have reached it.
    progress: Arc<Notify>,
    /// Whether tor has asked for a link. Until then nothing is reserved, so an idle start costs nothing.
    is_in_use: Arc<AtomicBool>,
    /// The count as it was last saved.
    saved: watch::Receiver<u64>,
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
        let (mut reservation, inbox) = (Reservation::new(limit, &earlier), Inbox::new());
        let (waiting, keeper) = (progress.clone(), inbox.notifier());
        let allowance = Arc::new(Allowance::new(limit, earlier, move || {
            keeper.notify(Occasion::Progress);
            waiting.notify_waiters();
        }));
        let ((shown, saved), is_in_use) = (watch::channel(0), Arc::<AtomicBool>::default());
        let (exact, is_needed) = (allowance.clone(), is_in_use.clone());
        let mut save = move || {
            let usage = reservation.follow(&exact.usage(unix_time()), is_needed.load(Relaxed));
            exact.set_mark(reservation.renews_at());
            let outcome = usage::write(&folder, usage.clone(), None);
            shown.send_replace(usage.bytes);
            outcome
        };
        save()?;
        let cap = Self { limit, allowance, progress, is_in_use, saved, keeper: inbox.notifier() };
        let consequence = "a restart would forget part of this month's bytes";
        Ok((cap, Keeper::saving(SAVE_PERIOD, inbox, consequence, save)?))
    }

    /// Has the first bytes of this run reserved. It waits only briefly for a disk that hangs.
    pub async fn reserve(&self) {
        if !self.allowance.is_spent(unix_time) && !self.is_in_use.swap(true, Relaxed) {
            let mut saved = self.saved.clone();
            saved.mark_unchanged();
            self.keeper.notify(Occasion::Progress);
            let _ = timeout(DISK_PATIENCE, saved.changed()).await;
        }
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
        anyhow!(
            "the monthly cap of {} bytes is reached, so nothing is carried until next month (UTC). \
             To go on, raise --monthly-bytes with `atamaraw setup`",
            self.limit
        )
    }

    /// Where the client stands, for `atamaraw status`.
    pub fn month(&self) -> Month {
        let is_spent = self.allowance.is_spent(unix_time);
        Month { cap_bytes: self.limit, used_bytes: *self.saved.borrow(), is_spent }
    }
}

/// The month's count as it is saved: whole steps ahead of the true one, each taken at a secret point.
///
/// A restart forfeits what was reserved and not used, which is about a step. So the step is a small
/// part of the cap, but where it can, it is enough for the time that a disk needs.
struct Reservation {
    limit: u64,
    step: u64,
    bytes: u64,
    resets_at: u64,
    /// How near the true count may come before the next step.
    lead: u64,
}

impl Reservation {
    fn new(limit: u64, earlier: &Usage) -> Self {
        let step = (limit / 400).max((limit / 20).min(1_000_000)).clamp(1, STEP);
        Self { limit, step, bytes: earlier.bytes, resets_at: earlier.resets_at, lead: lead(step) }
    }

    /// What to save. It reaches the limit only with the true count, so that a restart finds the cap
    /// reached if and only if it was.
    fn follow(&mut self, exact: &Usage, is_in_use: bool) -> Usage {
        // `seen_at` is the time of this save, which the file's date shows anyway.
        let Usage { bytes: used, resets_at, seen_at, .. } = *exact;
        if resets_at != self.resets_at {
            (self.bytes, self.resets_at) = (used.next_multiple_of(self.step), resets_at);
        }
        if is_in_use && used >= self.renews_at() {
            let lead = lead(self.step);
            let missing = (used + lead + 1).saturating_sub(self.bytes).max(1);
            (self.bytes, self.lead) = (self.bytes + missing.next_multiple_of(self.step), lead);
        }
        let bytes = if used < self.limit { self.bytes.min(self.limit - 1) } else { self.bytes };
        Usage { bytes, resets_at, seen_at, ..Usage::default() }
    }

    /// The true count at which the next step is due.
    fn renews_at(&self) -> u64 {
        self.bytes.saturating_sub(self.lead)
    }
}

fn lead(step: u64) -> u64 {
    rand::random_range(step / 4..=step * 3 / 4)
}

const SAVE_PERIOD: Duration = Duration::from_secs(60);
const DISK_PATIENCE: Duration = Duration::from_secs(2);

#[cfg(test)]
mod tests {
    use super::*;

    fn usage(bytes: u64) -> Usage {
        Usage { bytes, resets_at: 1, ..Usage::default() }
    }

    #[test]
    fn the_saved_count_is_whole_steps_ahead_is_spent_with_the_month_and_starts_again_with_it() {
        let mut count = Reservation::new(20_010, &usage(0));
        for used in (0..19_000).step_by(77) {
            let saved = count.follow(&usage(used), true).bytes;
            let ahead = used + 250..=used + 1750;
            assert!(saved.is_multiple_of(1000) && ahead.contains(&saved), "{used}: {saved}");
        }
        assert_eq!(count.follow(&usage(20_009), true).bytes, 20_009);
        assert!(count.follow(&usage(20_010), true).bytes >= 20_010);
        assert_eq!(count.follow(&Usage { resets_at: 2, ..usage(0) }, false).bytes, 0);
    }

    #[test]
    fn runs_of_any_size_use_no_more_than_the_cap_and_an_idle_one_costs_nothing() {
        const CAP: u64 = 1_000_000_000;
        for run in [100_000, 2_000_000, 40_000_000] {
            let (mut saved, mut used) = (usage(0), 0);
            while saved.bytes < CAP {
                let (mut count, start) = (Reservation::new(CAP, &saved), saved.bytes);
                assert_eq!(count.follow(&saved, false), saved);
                let end = (start + run).min(CAP);
                count.follow(&saved, true);
                (saved, used) = (count.follow(&usage(end), true), used + end - start);
            }
            assert!(used <= CAP && (run < 40_000_000 || used > CAP / 10 * 9), "{run}: {used}");
        }
    }
}
