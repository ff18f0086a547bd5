//! The bytes of a whole bridge.

use std::sync::Arc;

use super::allowance::Allowance;
use super::months::Usage;
use super::period::Period;

/// All that passes a bridge's ports, by the month and by the day.
pub struct Budget {
    pub month: Arc<Allowance>,
    pub day: Arc<Allowance>,
    /// How much of each strangers have taken in this run.
    strangers: [Allowance; 2],
}

impl Budget {
    pub fn new(month: Usage, day: Usage) -> Self {
        let [month, day] = [month, day].map(|usage| Arc::new(Allowance::unlimited(usage)));
        Self { month, day, strangers: [(); 2].map(|()| Allowance::unlimited(Usage::default())) }
    }

    pub fn set(&self, monthly: Option<u64>, daily: Option<u64>, month: Period, unix_time: u64) {
        let limits = [(&self.month, monthly, month), (&self.day, daily, Period::Day)];
        for ((all, limit, period), strangers) in limits.into_iter().zip(&self.strangers) {
            all.set(limit, period, unix_time);
            strangers.set(limit.map(|limit| limit / STRANGERS_PART), period, unix_time);
        }
    }

    /// Whether strangers have sent more than is counted.
    pub fn is_flooded(&self, unix_time: u64) -> bool {
        self.strangers.iter().any(|strangers| {
            strangers.limit().is_some_and(|limit| strangers.usage(unix_time).bytes > limit)
        })
    }

    /// Counts them only up to a part of each limit, or anyone could close the bridge for a month.
    pub(super) fn charge_stranger(&self, bytes: u64, unix_time: u64) {
        for (all, strangers) in [&self.month, &self.day].into_iter().zip(&self.strangers) {
            let taken = strangers.usage(unix_time).bytes;
            strangers.charge(bytes);
            all.charge(
                strangers.limit().map_or(bytes, |limit| bytes.min(limit.saturating_sub(taken))),
            );
        }
    }
}

const STRANGERS_PART: u64 = 10;
