//! The month's and the day's count of a whole bridge.
//!
//! These alone are stored exactly. A count in steps would forget up to a step at each kill, and the
//! bridge would pass the limit that its operator pays for. They count only what anyone on the wire
//! can, and the metrics, which every local user may read, get them in steps.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::statement::Balance;
use super::stepped::{Pace, SteppedUsage};
use super::warnings::Warnings;
use super::{STEP, usage};
use crate::link::{Allowance, Budget};
use crate::pt::limits::{DAILY_BYTES, MONTHLY_BYTES};

/// Saves, publishes and warns of the counts in a bridge's [`Budget`].
pub struct BridgeTotal {
    budget: Arc<Budget>,
    /// The month's count and the day's.
    counts: [TotalCount; 2],
    /// The bytes and the end of each, as the file holds them.
    saved: Option<[(u64, u64); 2]>,
    was_flooded: bool,
}

struct TotalCount {
    /// The name of the option that limits it.
    option: &'static str,
    allowance: Arc<Allowance>,
    published: SteppedUsage,
    warnings: Warnings,
}

impl BridgeTotal {
    pub fn new(budget: Arc<Budget>, unix_time: u64) -> Self {
        let count = |option, allowance: &Arc<Allowance>| TotalCount {
            option,
            allowance: allowance.clone(),
            published: SteppedUsage::below(STEP, &allowance.usage(unix_time)),
            warnings: Warnings::default(),
        };
        let counts = [count(MONTHLY_BYTES, &budget.month), count(DAILY_BYTES, &budget.day)];
        Self { budget, counts, saved: None, was_flooded: false }
    }

    /// Saves the counts if they have changed and it `is_time`, and logs the warnings that are due.
    ///
    /// A warning always has a save before it, so that what it says outlasts a kill.
    pub fn update(&mut self, folder: &Path, unix_time: u64, is_time: bool) -> Result<()> {
        let usages = self.counts.each_ref().map(|count| count.allowance.usage(unix_time));
        let must_warn = (self.counts.iter().zip(&usages))
            .any(|(count, usage)| count.warnings.is_due(usage, count.allowance.limit()));
        let current = Some(usages.each_ref().map(|usage| (usage.bytes, usage.resets_at)));
        let mut outcome = Ok(());
        if (is_time || must_warn) && current != self.saved {
            let [month, day] = usages.clone();
            outcome = usage::write(folder, month, Some(day)).inspect(|()| self.saved = current);
        }
        for (count, usage) in self.counts.iter_mut().zip(&usages) {
            let raise = format!("bridge-limits {}=SIZE", count.option);
            count.warnings.announce(count.option, &raise, usage, count.allowance.limit());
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

    /// Brings the published counts up to date.
    pub fn publish(&mut self, unix_time: u64) {
        for TotalCount { allowance, published, .. } in &mut self.counts {
            published.follow(&allowance.usage(unix_time), allowance.limit(), Pace::Clock);
        }
    }

    /// Gives the published counts a new billing day at once, and takes no step for it.
    pub fn follow_dates(&mut self, unix_time: u64) {
        for TotalCount { allowance, published, .. } in &mut self.counts {
            published.follow_dates(&allowance.usage(unix_time));
        }
    }

    /// The month's and the day's published count, with forecasts from `published_at`.
    pub fn balances(&self, published_at: u64) -> [Balance; 2] {
        self.counts.each_ref().map(|count| {
            Balance::new(&count.published.shown(), count.allowance.limit(), published_at)
        })
    }
}
