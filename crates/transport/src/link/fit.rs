//! Holds a plan against what a bridge has agreed to.

use std::sync::Arc;

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::{Direction, Plan, Terms, milliseconds};

/// The plan to run on this link, and why it will run slower than it should, if it will.
pub fn fit(plan: &Arc<Plan>, terms: &Terms) -> Result<(Arc<Plan>, Option<String>)> {
    let (needed, allowed) = (plan.shortest_interval(), terms.limits.min_interval);
    let Some(records) = plan.records else {
        ensure!(
            needed >= allowed,
            "the profile sends a frame every {} ms, but this bridge allows no less than {} ms; \
             choose a slower profile or another bridge",
            milliseconds(needed),
            milliseconds(allowed),
        );
        return Ok((plan.clone(), None));
    };
    if terms.records.is_none() {
        let slowdown = format!(
            "the bridge speaks only version 1 of the protocol, so the profile runs in single \
             frames, at least {} ms apart; ask its operator to upgrade",
            milliseconds(allowed)
        );
        return Ok((Arc::new(plan.in_single_frames(allowed)), Some(slowdown)));
    }
    let is_limited = |&direction: &Direction| {
        let interval = plan.fastest_rates().map_or(needed, |rates| rates.interval(direction));
        records.bytes_per_second(interval) > terms.limits.bytes_per_second[direction as usize]
    };
    let slowdown = Direction::BOTH.iter().any(is_limited).then(|| {
        let [up, down] = terms.limits.bytes_per_second.map(|limit| limit / 1000);
        format!(
            "the bridge allows {up} kB/s up and {down} kB/s down, which is less than the profile \
             may ask for, so its fastest rates run slower"
        )
    });
    Ok((plan.clone(), slowdown))
}
