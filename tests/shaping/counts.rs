//! The count of signatures, against what an observer can tell apart.

use std::collections::BTreeSet;

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{Cell, Cooling, MILLISECOND as MS, Micros, Plan, SECOND};
use proptest::prelude::*;

use crate::loads::{live, load, released_plan, tamaraw, tree_plan};
use crate::trees::{ASLEEP, OPENING, bursts, small_tree};

/// The distinct sights of these loads between two times. Each ends early where a downstream gap is
/// as long as `slow`, which only the idle rate or a stop brings.
fn sights(plan: &Plan, loads: &[Vec<Cell>], [from, until]: [Micros; 2], slow: Micros) -> u128 {
    let defence = live(plan.clone(), 0);
    let sight = |cells: &Vec<Cell>| {
        let frames = defence.frames(cells).into_iter().map(|frame| (frame.time, frame.direction));
        let mut seen: Vec<(Micros, Direction)> = frames.filter(|(time, _)| *time >= from).collect();
        let down = Vec::from_iter(seen.iter().filter(|it| it.1 == Down).map(|it| it.0));
        let end = down.windows(2).find(|pair| pair[1] - pair[0] >= slow).map(|pair| pair[0]);
        seen.retain(|&(time, _)| time < until && end.is_none_or(|end| time <= end));
        seen
    };
    BTreeSet::from_iter(loads.iter().map(sight)).len() as u128
}

#[test]
fn the_count_of_a_small_tree_is_what_loads_can_reach() {
    let plan = small_tree();
    let pages = [
        vec![],
        vec![(1500 * MS, Down, 20)],
        vec![(1500 * MS, Down, 20), (4500 * MS, Down, 20)],
        vec![(1500 * MS, Down, 200)],
    ];
    let loads = pages.map(|page| bursts(page.into_iter().chain([(0, Up, 3)])));
    for (seconds, count) in [(2, 1), (3, 3), (5, 3), (6, 4), (13, 4)] {
        let horizon = seconds * SECOND;
        assert_eq!(plan.signature_count(horizon), Some(count));
        assert_eq!(sights(&plan, &loads, [OPENING, OPENING + horizon], 70 * MS), count);
    }
    // The steady tier's first step: an end, or one of four moves in each direction.
    assert_eq!(plan.signature_count(13 * SECOND + 1), Some(3 + 1 + 16));
}

#[test]
fn plain_tamaraw_has_one_signature_for_each_stop_point() {
    assert_eq!(tamaraw().signature_count(10 * SECOND), Some(8 + 1));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(12))]

    #[test]
    fn no_loads_show_more_signatures_than_a_tree_allows(
        plan in tree_plan(), loads in prop::collection::vec(load(), 40), horizon in SECOND..10 * SECOND,
    ) {
        let later = |cell: &Cell| Cell::new(OPENING + 1 + cell.time(), cell.direction());
        let page = |cells: &Vec<Cell>| [Cell::new(ASLEEP, Up); 12].into_iter().chain(cells.iter().map(later)).collect();
        let loads = Vec::from_iter(loads.iter().map(page));
        let seen = sights(&plan, &loads, [OPENING, OPENING + horizon], 70 * MS);
        prop_assert!(seen <= plan.signature_count(horizon).unwrap());
    }

    #[test]
    fn nor_than_a_released_plan_allows_before_it_can_resume(
        plan in released_plan(), loads in prop::collection::vec(load(), 20), horizon in SECOND..10 * SECOND,
    ) {
        // A stop that a resume follows within a second need not show as a gap.
        let cooling = Cooling { ticks: 20, resume_every: 20, stragglers: 0 };
        let plan = Plan { cooling, ..plan };
        let seen = sights(&plan, &loads, [0, horizon], Micros::MAX);
        prop_assert!(seen <= plan.signature_count(horizon).unwrap());
    }
}
