//! Which month a bridge's bytes count towards, under a wall clock that may jump.
//!
//! Nothing tells a wrong clock from a right one until it comes back. So the count follows the clock,
//! and a month that the clock leaves is kept for its return. A daily count does the same
//! with days.

use serde::{Deserialize, Serialize};

use super::period::{DAY, Period};

/// A bridge's count of bytes, as it is kept from one run to the next. The default has no month yet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    pub bytes: u64,
    /// The Unix time at which the next month begins, in UTC.
    pub resets_at: u64,
    /// The clock's latest reading.
    #[serde(default)]
    pub seen_at: u64,
    /// In the order in which the clock left them.
    #[serde(default)]
    pub other_months: Vec<OtherMonth>,
    #[serde(default)]
    pub period: Period,
    /// When `bytes` was nothing, or 0 if that is taken to be the start of the month.
    #[serde(default)]
    pub counted_from: u64,
}

/// A month that the clock has left, as the usage file holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OtherMonth {
    bytes: u64,
    resets_at: u64,
    left_at: u64,
    bytes_since: u64,
}

impl Usage {
    /// Leaves room to go on counting.
    pub(crate) const MAX_BYTES: u64 = u64::MAX / 2;

    pub(crate) fn bounded(self) -> Self {
        Self { bytes: self.bytes.min(Self::MAX_BYTES), ..self }
    }

    pub(crate) fn add(&mut self, bytes: u64) {
        let others = self.other_months.iter_mut().map(|month| &mut month.bytes_since);
        others.chain([&mut self.bytes]).for_each(|count| *count = sum(*count, bytes));
    }

    /// Makes `bytes` the count of the month that the clock shows.
    pub(crate) fn turn_to(&mut self, unix_time: u64) {
        if unix_time < UNSET_CLOCK {
            return;
        }
        let resets_at = self.period.end(unix_time);
        if resets_at != self.resets_at {
            let known =
                self.other_months.extract_if(.., |month| month.resets_at == resets_at).last();
            let went_back = resets_at < self.resets_at;
            let bytes = match known {
                // The clock was wrong meanwhile, so those bytes belong here too.
                Some(month) if went_back || unix_time >= month.left_at => {
                    sum(month.bytes, month.bytes_since)
                }
                // The clock was wrong when it last showed this month, which only now begins.
                Some(month) => month.bytes,
                None if went_back => self.bytes,
                None => 0,
            };
            self.leave_month();
            (self.bytes, self.resets_at) = (bytes, resets_at);
            self.counted_from = if bytes == 0 { unix_time } else { 0 };
        }
        self.seen_at = unix_time;
    }

    /// A new billing day moves the end of this month, and forgives none of its bytes.
    pub(crate) fn set_period(&mut self, period: Period, unix_time: u64) {
        if self.resets_at == 0 {
            self.period = period;
        }
        self.turn_to(unix_time);
        if period != self.period && unix_time >= UNSET_CLOCK {
            self.counted_from = self.start(unix_time);
            (self.period, self.resets_at) = (period, period.end(unix_time));
            self.other_months.clear();
        }
    }

    /// The count at `resets_at`, if use goes on as it has been. Days differ from nights, so a
    /// month is taken to have run for at least a day, and a day for an hour.
    pub(crate) fn forecast(&self, unix_time: u64) -> u64 {
        let least = if self.period == Period::Day { DAY / 24 } else { DAY };
        let passed = unix_time.saturating_sub(self.start(unix_time)).max(least);
        let to_come = self.resets_at.saturating_sub(unix_time);
        sum(self.bytes, (self.bytes as f64 * to_come as f64 / passed as f64) as u64)
    }

    fn start(&self, unix_time: u64) -> u64 {
        if self.counted_from > 0 { self.counted_from } else { self.period.start(unix_time) }
    }

    fn leave_month(&mut self) {
        let Self { bytes, resets_at, seen_at: left_at, .. } = *self;
        if resets_at > 0 {
            self.other_months.push(OtherMonth { bytes, resets_at, left_at, bytes_since: 0 });
        }
        self.other_months.drain(..self.other_months.len().saturating_sub(MONTHS_KEPT));
    }
}

fn sum(a: u64, b: u64) -> u64 {
    a.saturating_add(b).min(Usage::MAX_BYTES)
}

/// 2026 began here. An earlier time is that of a machine that has yet to set its clock.
const UNSET_CLOCK: u64 = 1_767_225_600;
const MONTHS_KEPT: usize = 12;

#[cfg(test)]
mod tests {
    use super::*;

    const MID_DECEMBER: u64 = 1_797_292_800;
    const NEW_YEAR: u64 = 1_798_761_600;

    /// The count after these bytes have passed at these readings of the clock.
    fn count(history: &[(u64, u64)]) -> u64 {
        let mut usage = Usage::default();
        for &(unix_time, bytes) in history {
            usage.turn_to(unix_time);
            usage.add(bytes);
        }
        usage.bytes
    }

    #[test]
    fn jumps_to_other_months_or_ahead_lose_no_byte_once_the_clock_is_right_again() {
        let near = [-300, -40, -20, 1, 20, 50, 400, 40_000];
        let near = near.map(|days: i64| MID_DECEMBER.saturating_add_signed(days * DAY as i64));
        let wrong = || near.into_iter().chain([0, u64::MAX]);
        for (first, second) in wrong().flat_map(|first| wrong().map(move |second| (first, second)))
        {
            let november = (MID_DECEMBER - 30 * DAY, 900_000);
            let start = [november, (MID_DECEMBER, 5000), (first, 300)];
            let (right, later) = ((MID_DECEMBER + 60, 0), (MID_DECEMBER + 2 * DAY, 1));
            for rest in [&[(second, 20), later][..], &[right, (second, 20), later]] {
                assert_eq!(count(&[&start, rest].concat()), 5321, "{first}, {rest:?}");
            }
        }
    }

    /// From the past, that looks just like the next test, so the bytes between are not counted.
    #[test]
    fn a_clock_that_comes_back_to_before_it_left_keeps_the_months_own_bytes() {
        for (wrong, kept) in [(MID_DECEMBER + 90 * DAY, 5030), (MID_DECEMBER - 90 * DAY, 5000)] {
            assert_eq!(count(&[(MID_DECEMBER, 5000), (wrong, 30), (MID_DECEMBER - DAY, 0)]), kept);
        }
    }

    #[test]
    fn a_month_that_a_wrong_clock_showed_early_begins_without_the_bytes_between() {
        let jump = [(MID_DECEMBER, 5000), (NEW_YEAR + 9 * DAY, 30), (MID_DECEMBER + 60, 7000)];
        assert_eq!(count(&[&jump[..], &[(NEW_YEAR, 0)]].concat()), 30);
    }

    #[test]
    fn each_true_month_starts_from_nothing() {
        assert_eq!(count(&[(NEW_YEAR - 1, 5000), (NEW_YEAR, 1)]), 1);
        assert_eq!(count(&[(MID_DECEMBER, 5000), (MID_DECEMBER + 365 * DAY, 1)]), 1);
    }

    #[test]
    fn a_new_billing_day_keeps_the_count_until_that_day() {
        for (day, days_left) in [(20, 5), (10, 26)] {
            let mut usage = Usage { bytes: 7, resets_at: NEW_YEAR, ..Usage::default() };
            usage.set_period(Period::MonthFrom(day), MID_DECEMBER);
            usage.turn_to(MID_DECEMBER + days_left * DAY - 1);
            assert_eq!(usage.bytes, 7);
            usage.turn_to(MID_DECEMBER + days_left * DAY);
            assert_eq!(usage.bytes, 0);
        }
    }

    #[test]
    fn a_forecast_goes_by_the_days_that_were_counted() {
        let earlier = Usage { bytes: 1400, resets_at: NEW_YEAR, ..Usage::default() };
        assert_eq!(earlier.forecast(MID_DECEMBER), 3100);
        let mut new = Usage::default();
        new.turn_to(MID_DECEMBER);
        new.add(200);
        assert_eq!(new.forecast(MID_DECEMBER + 2 * DAY), 1700);
    }

    #[test]
    fn a_date_years_ahead_becomes_the_end_of_this_month() {
        let mut usage = Usage { bytes: 7, resets_at: u64::MAX, ..Usage::default() };
        usage.turn_to(MID_DECEMBER);
        assert_eq!((usage.bytes, usage.resets_at), (7, NEW_YEAR));
    }
}
