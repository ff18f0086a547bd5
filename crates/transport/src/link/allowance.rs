//! The wire bytes that a bridge may use in a month or a day. Padding counts like data.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::months::Usage;
use super::period::Period;

/// Counts bytes against one limit.
pub struct Allowance {
    /// The largest number stands for none.
    limit: AtomicU64,
    /// This month's bytes, with those that `usage` has yet to hear of.
    used: AtomicU64,
    /// When `usage` was brought up to date, so that the pacer takes its lock only once a second.
    updated_at: AtomicU64,
    usage: Mutex<Usage>,
    /// The count at which `on_progress` is called next.
    mark: AtomicU64,
    /// Called on the pacing path at the mark and at the limit, so it must not block.
    on_progress: Box<dyn Fn() + Send + Sync>,
}

impl Allowance {
    /// Goes on from the `usage` of an earlier run.
    pub fn new(limit: u64, usage: Usage, on_progress: impl Fn() + Send + Sync + 'static) -> Self {
        let (used, updated_at) = (usage.bytes.into(), u64::MAX.into());
        let (limit, on_progress) = (limit.into(), Box::new(on_progress));
        Self { limit, used, updated_at, usage: usage.into(), mark: u64::MAX.into(), on_progress }
    }

    /// Only counts, until it is given a limit.
    pub(crate) fn unlimited(usage: Usage) -> Self {
        Self::new(u64::MAX, usage, || {})
    }

    pub(crate) fn set(&self, limit: Option<u64>, period: Period, unix_time: u64) {
        self.limit.store(limit.unwrap_or(u64::MAX), Relaxed);
        self.update(unix_time).set_period(period, unix_time);
    }

    /// Asks for one call of `on_progress`, with the first message that leaves the count at `mark` or beyond.
    pub(crate) fn set_mark(&self, mark: u64) {
        self.mark.store(mark, Relaxed);
    }

    pub(crate) fn limit(&self) -> Option<u64> {
        Some(self.limit.load(Relaxed)).filter(|&limit| limit < u64::MAX)
    }

    /// What to save for the next run.
    pub fn usage(&self, unix_time: u64) -> Usage {
        self.update(unix_time).clone()
    }

    /// Whether the month that the clock shows is used up.
    pub fn is_spent(&self, unix_time: impl FnOnce() -> u64) -> bool {
        let now = unix_time();
        if now != self.updated_at.load(Relaxed) {
            drop(self.update(now));
        }
        self.used.load(Relaxed) >= self.limit.load(Relaxed)
    }

    /// As of the last call of `is_spent`.
    pub(super) fn excess(&self) -> u64 {
        self.used.load(Relaxed).saturating_sub(self.limit.load(Relaxed))
    }

    fn update(&self, unix_time: u64) -> MutexGuard<'_, Usage> {
        let mut usage = self.usage.lock().unwrap_or_else(PoisonError::into_inner);
        let used = self.used.load(Relaxed);
        let news = used.saturating_sub(usage.bytes);
        usage.add(news);
        usage.turn_to(unix_time);
        // A difference, which keeps what another thread has charged meanwhile.
        self.used.fetch_add(usage.bytes.wrapping_sub(used), Relaxed);
        self.updated_at.store(unix_time, Relaxed);
        usage
    }

    /// Counts one message, in either direction.
    pub(super) fn charge(&self, bytes: u64) {
        let before = self.used.fetch_add(bytes, Relaxed);
        let (after, limit) = (before.saturating_add(bytes), self.limit.load(Relaxed));
        let is_at_mark = after >= self.mark.load(Relaxed);
        if is_at_mark {
            self.set_mark(u64::MAX);
        }
        if is_at_mark || (before < limit && limit <= after) {
            (self.on_progress)();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MID_DECEMBER: u64 = 1_797_292_800;
    const NEW_YEAR: u64 = 1_798_761_600;

    #[test]
    fn a_spent_month_is_spent_again_as_soon_as_the_clock_is_back_in_it() {
        let allowance = Allowance::new(1000, Usage::default(), || {});
        assert_eq!(allowance.usage(MID_DECEMBER).resets_at, NEW_YEAR);
        for is_spent in [false, true] {
            allowance.charge(591);
            assert_eq!(allowance.is_spent(|| MID_DECEMBER), is_spent);
        }
        assert!([0, NEW_YEAR - 1].iter().all(|&time| allowance.is_spent(|| time)));
        assert!(!allowance.is_spent(|| NEW_YEAR));
        assert_eq!(allowance.usage(NEW_YEAR).resets_at, NEW_YEAR + 31 * 86_400);
        assert!(allowance.is_spent(|| MID_DECEMBER));
    }
}
