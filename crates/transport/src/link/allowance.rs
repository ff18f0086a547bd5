//! The wire bytes that a bridge may use in a calendar month. Padding counts like data.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use atamaraw_proto::wire::FRAME_LEN;
use time::{Date, UtcDateTime};

pub struct Allowance {
    limit: u64,
    used: AtomicU64,
    resets_at: AtomicU64,
    /// Called on the pacing path whenever the count is worth saving, so it must not block.
    on_progress: Box<dyn Fn() + Send + Sync>,
}

/// The default is a month that is long over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub bytes: u64,
    /// The Unix time at which the next month begins, in UTC.
    pub resets_at: u64,
}

impl Allowance {
    pub fn new(limit: u64, usage: Usage, on_progress: impl Fn() + Send + Sync + 'static) -> Self {
        let (used, resets_at) = (usage.bytes.into(), usage.resets_at.into());
        Self { limit, used, resets_at, on_progress: Box::new(on_progress) }
    }

    /// Starts a new count if the month has turned. A clock that is set back starts none.
    pub fn usage(&self, unix_time: u64) -> Usage {
        let resets_at = self.resets_at.load(Relaxed);
        if unix_time >= resets_at {
            self.used.store(0, Relaxed);
        }
        // A date far ahead was set by a wrong clock, and would keep the bridge shut until then.
        let is_far_ahead = unix_time > UNSET_CLOCK && resets_at > unix_time + TWO_MONTHS;
        if unix_time >= resets_at || is_far_ahead {
            self.resets_at.store(next_month(unix_time).unwrap_or(u64::MAX), Relaxed);
        }
        Usage { bytes: self.used.load(Relaxed), resets_at: self.resets_at.load(Relaxed) }
    }

    /// Reads the clock only at the limit.
    pub fn is_spent(&self, unix_time: impl FnOnce() -> u64) -> bool {
        self.used.load(Relaxed) >= self.limit && self.usage(unix_time()).bytes >= self.limit
    }

    /// Counts one frame or handshake message, in either direction.
    pub(super) fn charge(&self) {
        let before = self.used.fetch_add(FRAME_LEN as u64, Relaxed);
        let after = before.saturating_add(FRAME_LEN as u64);
        if before / STEP != after / STEP || (before < self.limit && self.limit <= after) {
            (self.on_progress)();
        }
    }
}

fn next_month(unix_time: u64) -> Option<u64> {
    let now = UtcDateTime::from_unix_timestamp(unix_time.try_into().ok()?).ok()?;
    let last_day = now.date().replace_day(now.month().length(now.year())).ok()?;
    last_day.next_day().map(Date::midnight)?.as_utc().unix_timestamp().try_into().ok()
}

const STEP: u64 = 1 << 18;
/// 2026 began here. An earlier time is that of a machine that has yet to set its clock.
const UNSET_CLOCK: u64 = 1_767_225_600;
const TWO_MONTHS: u64 = 62 * 86_400;

#[cfg(test)]
mod tests {
    use super::*;

    const MID_DECEMBER: u64 = 1_797_292_800;
    const NEW_YEAR: u64 = 1_798_761_600;

    #[test]
    fn a_date_years_ahead_becomes_the_end_of_this_month() {
        let allowance = Allowance::new(1000, Usage { bytes: 7, resets_at: u64::MAX }, || {});
        assert_eq!(allowance.usage(MID_DECEMBER), Usage { bytes: 7, resets_at: NEW_YEAR });
    }

    #[test]
    fn the_count_starts_afresh_on_the_first_of_a_month_and_not_when_the_clock_goes_back() {
        let allowance = Allowance::new(1000, Usage::default(), || {});
        assert_eq!(allowance.usage(MID_DECEMBER), Usage { bytes: 0, resets_at: NEW_YEAR });
        allowance.charge();
        assert!(!allowance.is_spent(|| MID_DECEMBER));
        allowance.charge();
        assert!([MID_DECEMBER, 0, NEW_YEAR - 1].iter().all(|&time| allowance.is_spent(|| time)));
        assert!(!allowance.is_spent(|| NEW_YEAR));
        assert_eq!(allowance.usage(NEW_YEAR).resets_at, NEW_YEAR + 31 * 86_400);
    }
}
