//! Replays a load under Tamaraw, fast enough for the thousands of replays that a search makes.
//!
//! The paper's timing and live timing each have a fast model, which a property test holds equal to
//! the simulator. Whatever those do not cover goes to the simulator itself.

mod clocks;
mod lane;
mod live;

use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::Tamaraw;
use atamaraw_proto::plan::Plan;

pub use self::clocks::Clocks;
use super::rate_pairs::fastest;
use crate::trace::paper::Bursts;
use crate::trace::{Defence, Outcome, Timing, Told, Trace};

/// A load that is ready for many replays under one timing.
pub struct Replay<'a> {
    trace: &'a Trace,
    timing: Timing,
    load: Option<live::Load>,
    bursts: Option<Bursts>,
}

impl<'a> Replay<'a> {
    pub fn new(trace: &'a Trace, timing: Timing) -> Self {
        let load = (timing != Timing::Paper).then(|| live::Load::new(&trace.cells)).flatten();
        let bursts = (timing == Timing::Paper).then(|| Bursts::new(&trace.cells, fastest()));
        Self { trace, timing, load, bursts }
    }

    pub fn outcome(&self, Prepared { plan, set }: &Prepared) -> Outcome {
        if let (Timing::Live { round_trip }, Some(load)) = (self.timing, &self.load)
            && plan.records.are_of_one_frame()
        {
            return load.outcome(plan, round_trip, *set);
        }
        if let Some(outcome) = self.bursts.as_ref().and_then(|bursts| bursts.outcome(plan, *set)) {
            return outcome;
        }
        let defence = Defence { plan: plan.clone(), oracle: None, timing: self.timing };
        defence.outcome_with(&self.trace.cells, Some(&Told(*set)))
    }
}

/// The graph of a Tamaraw, with a classifier that always names the set of its first switch.
pub struct Prepared {
    plan: Arc<Plan>,
    set: usize,
}

impl Prepared {
    pub fn new(tamaraw: Tamaraw) -> Result<Self> {
        let set = tamaraw.switches.first().map_or(0, |switch| switch.set);
        Ok(Self { plan: Arc::new(tamaraw.plan()?), set })
    }
}

#[cfg(test)]
mod tests {
    use atamaraw_profile::build::{Bulk, Switch};
    use atamaraw_proto::plan::Rates;
    use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, SECOND};
    use proptest::prelude::*;

    use super::*;
    use crate::trace::synthetic;

    /// Bursts of cells, with pauses in which the plan may stop, resume, or open another page.
    fn loads() -> impl Strategy<Value = Trace> {
        let gap = prop_oneof![
            12 => 0..300 * MILLISECOND,
            4 => (0..60u64).prop_map(|tenths| tenths * 100 * MILLISECOND),
            1 => 0..40 * SECOND,
        ];
        let size = prop_oneof![8 => 1..4usize, 8 => 1..60usize, 1 => 200..1200usize];
        prop::collection::vec((gap, size, any::<bool>()), 1..16).prop_map(|bursts| {
            let (mut cells, mut now) = (Vec::new(), 0);
            for (gap, size, is_up) in bursts {
                let direction = if is_up { Direction::Up } else { Direction::Down };
                cells.extend(vec![Cell::new(now, direction); size]);
                now += gap;
            }
            Trace { cells, ..synthetic::load(0, 0, 0) }
        })
    }

    /// Round intervals make ties, and the others make times that are off every grid.
    fn rates() -> impl Strategy<Value = Rates> {
        let round = (1..13u64, 2..26u64).prop_map(|(up, down)| (up * 10_000, down * 1000));
        prop_oneof![round, (5000..125_000u64, 1700..25_000u64)]
            .prop_map(|(up, down)| Rates { up, down })
    }

    /// The model's outcome and the shaper's.
    fn both(trace: &Trace, tamaraw: Tamaraw, round_trip: Micros) -> [Outcome; 2] {
        let (prepared, timing) = (Prepared::new(tamaraw).unwrap(), Timing::Live { round_trip });
        let defence = Defence { plan: prepared.plan.clone(), oracle: None, timing };
        let shaped = defence.outcome_with(&trace.cells, Some(&Told(prepared.set)));
        [Replay::new(trace, timing).outcome(&prepared), shaped]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(400))]
        #[test]
        fn the_live_model_gives_the_shapers_outcome(
            trace in loads(),
            (global, local) in (rates(), rates()),
            step in 400 * MILLISECOND..3 * SECOND,
            safe_time in prop::option::weighted(0.8, 1..20u64),
            has_bulk in any::<bool>(),
            round_trip in prop_oneof![Just(100), 1..=300u64],
        ) {
            let multiple = step.div_ceil(global.down.min(local.down)) as u32;
            let switch = |step| Switch { set: 3, safe_time: step * 800 * MILLISECOND, rates: local };
            // An impatient ladder, so that these short loads reach it.
            let bulk = Bulk { period: 3 * SECOND, patience: 2, ..Bulk::default() };
            let tamaraw = Tamaraw {
                bulk: has_bulk.then_some(bulk),
                ..Tamaraw::adaptive(global, multiple, Vec::from_iter(safe_time.map(switch)))
            };
            let [modelled, shaped] = both(&trace, tamaraw, round_trip * MILLISECOND);
            prop_assert_eq!(modelled, shaped);
        }
    }

    #[test]
    fn where_an_end_is_held_the_models_sums_are_within_a_fiftieth() {
        let traces = synthetic::data_set(8, 3, 5);
        for (rates, multiple, round_trip) in
            [("8-2", 25, 100), ("40-12", 5, 100), ("40-12", 100, 0), ("40-12", 100, 900)]
        {
            let tamaraw = Tamaraw::plain(rates.parse().unwrap(), multiple);
            let both = |trace| both(trace, tamaraw.clone(), round_trip * MILLISECOND);
            let outcomes = Vec::from_iter(traces.iter().map(both));
            for figure in [Outcome::frames, |outcome: &Outcome| outcome.last_real] {
                let [modelled, shaped] =
                    [0, 1].map(|side| outcomes.iter().map(|it| figure(&it[side])).sum::<u64>());
                assert!(modelled.abs_diff(shaped) <= shaped / 50, "{rates}: {modelled} {shaped}");
            }
        }
    }
}
