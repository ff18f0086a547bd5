//! Long transfers under the built-in profiles.

use std::sync::Arc;

use atamaraw_profile::{Profile, built_in_names};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{Bulk, Cell, MILLISECOND as MS, Micros, Plan, SECOND, Switch};
use atamaraw_research::trace::{Defence, Told};

use crate::loads::{live, tamaraw};

/// A light page until `start`, then the frames that tor would need for `bytes`, with a SENDME
/// coming back for every 31 cells.
fn transfer(start: Micros, bytes: u64, direction: Direction) -> Vec<Cell> {
    let frames = bytes * 515 / 498 / 543;
    let back = if direction == Up { Down } else { Up };
    let page = (0..=start).step_by(300_000).map(|time| Cell::new(time, Up));
    let replies = (0..frames / 31).map(|n| Cell::new(start + n * 45 * MS, back));
    page.chain((0..frames).map(|_| Cell::new(start, direction))).chain(replies).collect()
}

fn seconds_to_arrive(defence: &Defence, start: Micros, bytes: u64, direction: Direction) -> u64 {
    (defence.outcome(&transfer(start, bytes, direction)).last_real - start).div_ceil(SECOND)
}

#[test]
fn a_bootstrap_and_a_long_transfer_finish_in_time_whenever_they_begin() {
    let built_in = built_in_names().into_iter().filter(|&name| name != "tamaraw");
    let mut plans: Vec<_> =
        built_in.map(|name| Profile::load(name, u64::MAX).unwrap().manifest.plan).collect();
    // The worst that a wrong match can do.
    let slowest = Switch { set: 0, safe_time: 800 * MS, rates: "125-25".parse().unwrap() };
    plans.push(Plan {
        bulk: Some(Bulk::default()),
        ..Plan::adaptive(slowest.rates, 100, vec![slowest])
    });
    for (index, plan) in plans.into_iter().enumerate() {
        let defence = Defence { oracle: Some(Arc::new(Told(0))), ..live(plan, 100 * MS) };
        for (start, direction) in
            [(0, Down), (2300, Down), (14_000, Down), (132_500, Down), (2300, Up)]
        {
            let took = [3_500_000, 20_000_000]
                .map(|size| seconds_to_arrive(&defence, start * MS, size, direction));
            assert!(
                took[0] <= 75 && took[1] <= 180,
                "plan {index}, {direction:?} from {start} ms: {took:?}"
            );
        }
    }
}

#[test]
fn the_tier_steps_only_at_checkpoints_and_leaves_ordinary_pages_alone() {
    let tiered = live(Plan { bulk: Some(Bulk::default()), ..tamaraw() }, 0);
    let page = transfer(0, 1_500_000, Down);
    assert_eq!(tiered.outcome(&page), live(tamaraw(), 0).outcome(&page));

    let frames = tiered.frames(&transfer(0, 8_000_000, Down));
    let down: Vec<_> =
        frames.iter().filter(|frame| frame.direction == Down).map(|frame| frame.time).collect();
    let count = |from: u64| down.iter().filter(|&&time| time / SECOND == from).count();
    assert_eq!([39, 40, 49, 50].map(count), [84, 334, 334, 667]);
}

#[test]
fn the_tier_ends_when_the_backlog_does() {
    let tiered = live(Plan { bulk: Some(Bulk::default()), ..tamaraw() }, 0);
    let mut cells = transfer(0, 8_000_000, Down);
    cells.extend((0..300).map(|n| Cell::new(30 * SECOND + n * 300 * MS, Up)));
    cells.sort_by_key(|cell| cell.time());
    let frames = tiered.frames(&cells);
    let late = frames.iter().filter(|frame| frame.direction == Down && frame.time / SECOND == 100);
    assert!((83..=84).contains(&late.count()));
}
