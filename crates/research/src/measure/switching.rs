//! Tells from the times of a link's frames whether it switched, as any observer could.
//!
//! The transport tells nobody its set, since that hints at the site.

use std::collections::BTreeSet;

use atamaraw_profile::build::Switches;
use atamaraw_proto::plan::{Plan, Rates};
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros};

/// Whether the frames, which are in time order, kept to the rates of one of the plan's sets for a
/// while. It is `None` if the plan has no switch.
///
/// A switch in the last second or so of a load's padding is too short to show.
pub fn shows_a_switch(plan: &Plan, frames: &[Cell]) -> Option<bool> {
    let switches = Some(Switches::of(plan)).filter(|switches| !switches.is_empty())?;
    let all_rates = BTreeSet::from_iter(plan.states.iter().map(|state| state.rates));
    let is_of_a_set =
        |rates| rates != plan.states[0].rates && switches.iter().any(|it| it.rates == rates);
    let [up, down] = Direction::BOTH.map(|way| {
        Vec::from_iter(frames.iter().filter(|it| it.direction() == way).map(|it| it.time()))
    });
    // A stretch runs from one upstream frame to another. This gives its last, and the rates in it.
    let stretch = |first: usize| {
        let last = up.partition_point(|&time| time < up[first] + SHORTEST).max(first + FEWEST_GAPS);
        let (from, until) = (up[first], *up.get(last)?);
        let came_down =
            down.partition_point(|&it| it < until) - down.partition_point(|&it| it < from);
        let intervals = [last - first, came_down].map(|count| (until - from) as f64 / count as f64);
        let distances = all_rates.iter().map(|&rates| (distance(rates, intervals), rates));
        let (distance, rates) = distances.min_by(|a, b| a.0.total_cmp(&b.0))?;
        (distance <= TOLERANCE).then_some((last, rates))
    };
    // One stretch that spans a change of rate could have any rates, so the next must agree.
    Some((0..up.len()).filter_map(stretch).any(|(last, rates)| {
        is_of_a_set(rates) && stretch(last).is_some_and(|(_, later)| later == rates)
    }))
}

/// The share of the loads that switched, among those under a plan with switches.
pub fn share_switched(loads: impl Iterator<Item = Option<bool>>) -> Option<f64> {
    let loads = Vec::from_iter(loads.flatten());
    let switched = loads.iter().filter(|&&switched| switched).count();
    (!loads.is_empty()).then(|| switched as f64 / loads.len() as f64)
}

/// The logarithm of the factor between the intervals, in the direction where that is greater.
fn distance(rates: Rates, [up, down]: [f64; 2]) -> f64 {
    let factor = |planned: Micros, seen: f64| (seen / planned as f64).ln().abs();
    factor(rates.up, up).max(factor(rates.down, down))
}

const SHORTEST: Micros = 250 * MILLISECOND;
const FEWEST_GAPS: usize = 3;
const TOLERANCE: f64 = 0.1;

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use atamaraw_profile::Profile;
    use atamaraw_proto::shaper::SECOND;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::trace::{Defence, Timing, Told};

    fn plan(profile: &str) -> Arc<Plan> {
        Profile::load(profile, u64::MAX).unwrap().manifest.plan.into()
    }

    #[test]
    fn every_set_shows_on_a_busy_machine_and_the_ladder_does_not() {
        let (plan, mut chance) = (plan("adaptive"), ChaCha8Rng::seed_from_u64(0));
        // Without a switch, this download climbs the ladder past the rates of several sets.
        let cells = vec![Cell::new(0, Direction::Down); 12_000];
        for set in Switches::of(&plan).iter().map(|switch| Some(switch.set)).chain([None]) {
            let oracle = set.map(|set| Arc::new(Told(set)) as _);
            let timing = Timing::Live { round_trip: 100 * MILLISECOND };
            let defence = Defence { plan: plan.clone(), oracle, timing };
            assert_eq!(defence.outcome(&cells).switched_to, set);
            // Every frame is a little late, and the machine stalls for 80 ms of every second.
            let mut seen = Vec::from_iter(defence.frames(&cells).into_iter().map(|frame| {
                let time = frame.time.max(frame.time / SECOND * SECOND + 80 * MILLISECOND);
                Cell::new(time + chance.random_range(0..10 * MILLISECOND), frame.direction)
            }));
            seen.sort_by_key(|frame| frame.time());
            assert_eq!(shows_a_switch(&plan, &seen), Some(set.is_some()), "{set:?}");
        }
    }

    #[test]
    fn a_plan_without_switches_has_no_share() {
        assert_eq!(share_switched([shows_a_switch(&plan("tamaraw"), &[])].into_iter()), None);
    }
}
