//! Long transfers under the built-in profiles, and the ladder that serves them.

use std::sync::Arc;

use atamaraw_profile::build::{Bulk, Switch, Tamaraw};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, SECOND};

use crate::link::{Conditions, LATENCY, Model, VirtualLink, Write, assert_alike, carry};
use crate::loads::{built_in, cells, tamaraw};

/// A light page until the millisecond `start`, then the frames that tor would need for `bytes`,
/// with a SENDME coming back for every 31 cells.
fn transfer(start: u64, bytes: u64, direction: Direction) -> Vec<Write> {
    let frames = bytes * 515 / 498 / 543;
    let page = (0..=start).step_by(300).map(|time| cells(time, Up, 1));
    let replies = (0..frames / 31).map(|n| cells(start + n * 45, direction.opposite(), 1));
    page.chain([cells(start, direction, frames as usize)]).chain(replies).collect()
}

fn with_ladder() -> Plan {
    Tamaraw { bulk: Some(Bulk::default()), ..tamaraw() }.plan().unwrap()
}

#[test]
fn a_bootstrap_and_a_long_transfer_finish_in_time_whenever_they_begin() {
    // The worst that a wrong match can do.
    let slowest = Switch { set: 0, safe_time: 800 * MS, rates: "125-25".parse().unwrap() };
    let worst = Tamaraw::adaptive(slowest.rates, 100, vec![slowest]);
    let worst = Arc::new(Tamaraw { bulk: Some(Bulk::default()), ..worst }.plan().unwrap());
    // These two never change their rates.
    let plans = built_in().iter().filter(|(name, _)| !["tamaraw", "constant"].contains(name));
    let conditions = Conditions { delay: 30 * MS, model: Model::Names(0, 0), ..Default::default() };
    for (name, plan) in plans.chain([&("the worst switch", worst)]) {
        for (start, direction) in
            [(0, Down), (2300, Down), (14_000, Down), (132_500, Down), (2300, Up)]
        {
            let took = [3_500_000, 20_000_000].map(|bytes| {
                let load = transfer(start, bytes, direction);
                let link = VirtualLink::new(plan.clone(), conditions.clone(), &load).until_done();
                (link.last_data(direction) - start * MS).div_ceil(SECOND)
            });
            assert!(took[0] <= 75 && took[1] <= 180, "{name}, {direction:?} at {start}: {took:?}");
        }
    }
}

#[test]
fn the_ladder_leaves_ordinary_pages_alone() {
    let page = transfer(0, 1_500_000, Down);
    let plain = carry(tamaraw().plan().unwrap(), &page);
    assert_alike(&carry(with_ladder(), &page).observed(), &plain.observed());
}

#[test]
fn the_ladder_steps_only_at_its_chances() {
    let link = carry(with_ladder(), &transfer(0, 8_000_000, Down));
    let mut rates = Vec::from_iter(
        link.path()
            .iter()
            .map(|visit| (link.plan.states[visit.state].rates.down, visit.start / MS)),
    );
    rates.dedup_by_key(|(interval, _)| *interval);
    // Plain Tamaraw's chances fall on every eighth stop point, which is 9.6 s.
    assert_eq!(rates[..3], [(12_000, 0), (3000, 38_400), (1500, 48_400)]);
    let frames =
        |from: u64| link.frames(Down, from * SECOND + LATENCY..(from + 3) * SECOND + LATENCY);
    assert_eq!([35, 39, 49].map(frames), [250, 1000, 2000]);
}

#[test]
fn the_ladder_ends_when_the_backlog_does() {
    let mut load = transfer(0, 8_000_000, Down);
    load.extend((0..300).map(|n| cells(30_000 + n * 300, Up, 1)));
    assert_eq!(carry(with_ladder(), &load).frames(Down, 100 * SECOND..103 * SECOND), 250);
}
