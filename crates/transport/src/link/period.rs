//! The times at which a count of bytes starts again. All are midnights in UTC.

use serde::{Deserialize, Serialize};
use time::{Date, UtcDateTime};

/// How long an allowance lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Period {
    /// From this day of each month, or from the last day of a month that is too short for it.
    MonthFrom(u8),
    Day,
}

impl Period {
    /// The Unix time at which the period that holds `unix_time` ends.
    pub fn end(self, unix_time: u64) -> u64 {
        let mut later = (1..=31).map(|days| (unix_time / DAY + days).saturating_mul(DAY));
        later.find(|&midnight| self.starts_at(midnight)).unwrap_or(u64::MAX)
    }

    /// The same for its start.
    pub fn start(self, unix_time: u64) -> u64 {
        let mut earlier = (0..=31).map(|days| (unix_time / DAY).saturating_sub(days) * DAY);
        earlier.find(|&midnight| self.starts_at(midnight)).unwrap_or(0)
    }

    fn starts_at(self, midnight: u64) -> bool {
        let Self::MonthFrom(day) = self else { return true };
        date(midnight)
            .is_some_and(|date| date.day() == day.clamp(1, date.month().length(date.year())))
    }
}

impl Default for Period {
    fn default() -> Self {
        Self::MonthFrom(1)
    }
}

fn date(unix_time: u64) -> Option<Date> {
    UtcDateTime::from_unix_timestamp(unix_time.try_into().ok()?).ok().map(UtcDateTime::date)
}

pub const DAY: u64 = 86_400;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_billing_day_gives_twelve_months_a_year_that_leave_no_gap() {
        const NEW_YEAR: u64 = 1_798_761_600;
        for day in 1..=31 {
            let month = Period::MonthFrom(day);
            let mut start = month.end(NEW_YEAR - 1);
            assert_eq!(start, NEW_YEAR + u64::from(day - 1) * DAY);
            for _ in 0..12 {
                let end = month.end(start);
                assert!((28 * DAY..=31 * DAY).contains(&(end - start)));
                assert_eq!(
                    (month.start(start), month.start(end - 1), month.end(end - 1)),
                    (start, start, end)
                );
                start = end;
            }
            assert_eq!(start, NEW_YEAR + (365 + u64::from(day - 1)) * DAY);
        }
        assert_eq!(Period::Day.end(NEW_YEAR + 5), NEW_YEAR + DAY);
    }
}
