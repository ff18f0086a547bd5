//! A load prepared for many schedules: cells that are sure to leave back to back count as one.

use atamaraw_profile::build::Switch;
use atamaraw_proto::plan::{Plan, Rates};
use atamaraw_proto::shaper::{Cell, Direction, Micros};

use super::{Schedule, Tamaraw, not_before};
use crate::trace::Outcome;

/// A load's cells, in runs of one direction.
pub struct Bursts {
    /// At these rates or slower ones, no cell of a burst arrives too late for its slot.
    fastest: Rates,
    first: Direction,
    /// The first cell of each burst, and its number of cells. The load's first cell is in none.
    bursts: Vec<(Cell, u64)>,
    duration: Micros,
    time_sum: u128,
}

impl Bursts {
    /// It then serves rates no faster than `fastest`.
    pub fn new(cells: &[Cell], fastest: Rates) -> Self {
        let mut bursts: Vec<(Cell, u64)> = Vec::new();
        // The soonest that the latest cell can leave.
        let mut soonest = 0;
        for &cell in cells.iter().skip(1) {
            let burst = bursts.last_mut().filter(|(head, _)| head.direction() == cell.direction());
            if burst.is_some() {
                soonest += fastest.interval(cell.direction());
            }
            match burst {
                Some((_, count)) if cell.time() <= soonest => *count += 1,
                _ => bursts.push((cell, 1)),
            }
            soonest = soonest.max(cell.time());
        }
        Self {
            fastest,
            first: cells.first().map_or(Direction::Up, |cell| cell.direction()),
            bursts,
            duration: cells.last().map_or(0, |cell| cell.time()),
            time_sum: cells.iter().map(|cell| u128::from(cell.time())).sum(),
        }
    }

    /// The outcome if the classifier always names `set`. `None` if the plan is too fast.
    pub fn outcome(&self, plan: &Plan, set: usize) -> Option<Outcome> {
        let tamaraw = Tamaraw::of(plan)?;
        let switch = tamaraw.questions().find_map(|(state, _)| tamaraw.switch(state, set));
        let fits = |rates: Rates| rates.up >= self.fastest.up && rates.down >= self.fastest.down;
        if !fits(tamaraw.rates) || switch.is_some_and(|switch| !fits(switch.rates)) {
            return None;
        }
        let frames_flow =
            |time| time < self.duration || time < self.serve(tamaraw, None).last_frame();
        let switch = switch.filter(|switch| frames_flow(switch.safe_time));
        Some(Outcome::of_schedule(self.serve(tamaraw, switch), self.time_sum))
    }

    fn serve(&self, tamaraw: Tamaraw, switch: Option<Switch>) -> Schedule {
        let schedule = Schedule::empty(self.first, tamaraw.rates, switch);
        let slots = Direction::BOTH.map(|direction| schedule.slots(direction));
        let (mut last, mut doubled_departures) = ((0, self.first), 0);
        for &(head, count) in &self.bursts {
            let direction = head.direction();
            let slots = &slots[direction as usize];
            let passed = slots.before(not_before(last, direction).max(head.time()));
            let (start, end) = (passed + 1, passed + count);
            last = (slots.nth(end), direction);
            doubled_departures += if start <= slots.early && slots.early < end {
                (start..=end).map(|slot| 2 * u128::from(slots.nth(slot))).sum()
            } else {
                u128::from(count) * u128::from(slots.nth(start) + last.0)
            };
        }
        schedule.padded(last, doubled_departures / 2, tamaraw.multiple)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use atamaraw_profile::build;
    use proptest::prelude::*;

    use super::*;
    use crate::trace::{Defence, Timing, Told};

    /// Times are a few multiples of the shortest interval, so that many of them tie.
    const UNIT: Micros = 100;
    const FASTEST: Rates = Rates { up: 5 * UNIT, down: 2 * UNIT };

    fn rates() -> impl Strategy<Value = Rates> {
        (4..30u64, 1..12u64).prop_map(|(up, down)| Rates { up: up * UNIT, down: down * UNIT })
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4000))]
        #[test]
        fn bursts_leave_exactly_as_their_cells_do(
            gaps in prop::collection::vec((prop_oneof![8 => 0..6u64, 1 => 0..200u64], 0..4), 1..60),
            (global, local) in (rates(), rates()),
            safe_time in 1..900u64,
            multiple in 1..40u32,
            set in 0..2usize,
        ) {
            let mut now = 0;
            let cell = |&(gap, way): &(Micros, i32)| {
                now += gap;
                Cell::new((now - gap) * UNIT, if way == 0 { Direction::Up } else { Direction::Down })
            };
            let cells: Vec<_> = gaps.iter().map(cell).collect();
            let switches = vec![Switch { set: 0, safe_time: safe_time * UNIT, rates: local }];
            let plan = Arc::new(build::Tamaraw::adaptive(global, multiple, switches).plan().unwrap());
            let defence = Defence { plan, oracle: None, timing: Timing::Paper };

            let too_fast = |rates: Rates| rates.up < FASTEST.up || rates.down < FASTEST.down;
            let expected = (!(too_fast(global) || set == 0 && too_fast(local)))
                .then(|| defence.outcome_with(&cells, Some(&Told(set))));
            prop_assert_eq!(Bursts::new(&cells, FASTEST).outcome(&defence.plan, set), expected);
        }
    }
}
