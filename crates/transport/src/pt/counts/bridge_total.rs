//! The month's and the day's count of a whole bridge.
//!
//! On a quiet bridge these are one person's counts, so only the process knows them exactly. The file
//! and the metrics get them in steps, as they get a line's.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::statement::Balance;
use super::stepped::{Pace, SteppedUsage, StoredUsage};
use super::warnings::Warnings;
use super::{STEP, usage};
use crate::link::{Allowance, Budget, Usage};
use crate::pt::limits::{DAILY_BYTES, MONTHLY_BYTES};

/// Saves, publishes and warns of the counts in a bridge's [`Budget`].
pub struct BridgeTotal {
    budget: Arc<Budget>,
    /// The month's count and the day's.
    counts: [TotalCount; 2],
    is_saved: bool,
    was_flooded: bool,
}

struct TotalCount {
    /// The name of the option that limits it.
    option: &'static str,
    allowance: Arc<Allowance>,
    stored: StoredUsage,
    published: SteppedUsage,
    warnings: Warnings,
}

impl BridgeTotal {
    pub fn new(budget: Arc<Budget>, unix_time: u64) -> Self {
        let count = |option, allowance: &Arc<Allowance>| TotalCount {
            option,
            allowance: allowance.clone(),
            stored: StoredUsage::resume(STEP, allowance.usage(unix_time)),
            published: SteppedUsage::below(STEP, &allowance.usage(unix_time)),
            warnings: Warnings::default(),
        };
        let counts = [count(MONTHLY_BYTES, &budget.month), count(DAILY_BYTES, &budget.day)];
        Self { budget, counts, is_saved: false, was_flooded: false }
    }

    /// Moves a count that has fallen far behind or reached its limit, saves any change, and then logs
    /// the warnings that are due. So a limit that the log calls reached outlasts a kill.
    pub fn update(&mut self, folder: &Path, unix_time: u64) -> Result<()> {
        let usages = self.counts.each_ref().map(|count| count.allowance.usage(unix_time));
        for (count, usage) in self.counts.iter_mut().zip(&usages) {
            self.is_saved &= !count.stored.follow(usage, count.allowance.limit(), Pace::CatchUp);
        }
        let mut outcome = Ok(());
        if !self.is_saved {
            let [month, day] = self.stored();
            outcome = usage::write(folder, month, Some(day)).inspect(|()| self.is_saved = true);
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

    /// Takes the steps that are due, and has the next update save the counts even if none was.
    ///
    /// The file is thus written each time that the clock strikes, and its date says nothing.
    pub fn publish(&mut self, unix_time: u64) {
        for TotalCount { allowance, stored, published, .. } in &mut self.counts {
            let (exact, limit) = (allowance.usage(unix_time), allowance.limit());
            stored.follow(&exact, limit, Pace::Clock);
            published.follow(&exact, limit, Pace::Clock);
        }
        self.is_saved = false;
    }

    /// The month's count and the day's, as the file is to hold them.
    pub fn stored(&self) -> [Usage; 2] {
        self.counts.each_ref().map(|count| count.stored.shown().clone())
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
