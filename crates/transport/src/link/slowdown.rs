//! Holds a plan against the limits that a bridge has named.

use atamaraw_profile::size::Size;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Direction, Terms};

/// Why the plan will run slower on this link than it should, if it will.
pub fn slowdown(plan: &Plan, terms: &Terms) -> Option<String> {
    let is_limited = |direction| terms.slows(direction, plan.shortest_interval(direction));
    Direction::BOTH.into_iter().any(is_limited).then(|| {
        let [up, down] = terms.limits.bytes_per_second.map(|limit| match limit {
            ..10_000 => Size(limit).to_string(),
            _ => format!("{} kB", limit / 1000),
        });
        format!(
            "the bridge allows {up}/s up and {down}/s down, which is less than the profile \
             may ask for, so its fastest rates run slower"
        )
    })
}
