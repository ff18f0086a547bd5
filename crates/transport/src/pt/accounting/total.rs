//! The count of the whole bridge.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::alarm::Alarm;
use super::statement::Balance;
use super::stepped::Stepped;
use super::usage;
use crate::link::{Allowance, Budget, Usage};
use crate::pt::limits::{DAILY_BYTES, MONTHLY_BYTES};

pub struct Total {
    budget: Arc<Budget>,
    /// The month's and the day's.
    counts: [Count; 2],
    saved: Option<[(u64, u64); 2]>,
    was_flooded: bool,
}

struct Count {
    option: &'static str,
    allowance: Arc<Allowance>,
    published: Stepped,
    alarm: Alarm,
}

impl Total {
    pub fn new(budget: Arc<Budget>, unix_time: u64) -> Self {
        let counts = [(MONTHLY_BYTES, &budget.month), (DAILY_BYTES, &budget.day)].map(
            |(option, allowance)| {
                let published = Stepped::below(&allowance.usage(unix_time));
                Count { option, allowance: allowance.clone(), published, alarm: Alarm::default() }
            },
        );
        Self { budget, counts, saved: None, was_flooded: false }
    }

    /// Saves the counts if they have changed and it `is_time`, and always before a warning of them.
    pub fn update(&mut self, folder: &Path, unix_time: u64, is_time: bool) -> Result<()> {
        let usages = self.counts.each_ref().map(|count| count.allowance.usage(unix_time));
        let is_news = self
            .counts
            .iter()
            .zip(&usages)
            .any(|(count, usage)| count.alarm.is_due(usage, count.allowance.limit()));
        let current = Some(usages.each_ref().map(|usage| (usage.bytes, usage.resets_at)));
        let mut outcome = Ok(());
        if (is_time || is_news) && current != self.saved {
            let [month, day] = usages.clone();
            outcome = usage::write(folder, month, Some(day)).inspect(|()| self.saved = current);
        }
        for (Count { option, allowance, alarm, .. }, usage) in self.counts.iter_mut().zip(&usages) {
            alarm.announce(
                option,
                &format!("bridge-limits {option}=SIZE"),
                usage,
                allowance.limit(),
            );
        }
        let is_flooded = self.budget.is_flooded(unix_time);
        if !std::mem::replace(&mut self.was_flooded, is_flooded) && is_flooded {
            tracing::warn!(
                "strangers have sent a tenth of the bytes that the limits allow. More from them is \
                 not counted, so that they cannot close the bridge, but a provider may charge for it"
            );
        }
        outcome
    }

    /// Brings the coarse counts up to date.
    pub fn publish(&mut self, unix_time: u64) {
        for Count { allowance, published, .. } in &mut self.counts {
            published.follow(&allowance.usage(unix_time), allowance.limit(), true);
        }
    }

    /// Follows a new billing day at once, and takes no step for it.
    pub fn reset_dates(&mut self, unix_time: u64) {
        for Count { allowance, published, .. } in &mut self.counts {
            let exact = allowance.usage(unix_time);
            if exact.resets_at != published.shown().resets_at {
                *published = Stepped::below(&Usage {
                    bytes: published.shown().bytes.min(exact.bytes),
                    ..exact
                });
            }
        }
    }

    /// Those coarse counts, which were published at `unix_time`.
    pub fn balances(&self, unix_time: u64) -> [Balance; 2] {
        self.counts
            .each_ref()
            .map(|count| Balance::new(count.published.shown(), count.allowance.limit(), unix_time))
    }
}
