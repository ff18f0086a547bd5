//! Connections that die under a link, which then resumes on another.

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, SECOND};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::link::{Conditions, VirtualLink, assert_alike};
use crate::loads::{built_in, cells, check, load, network, plan, profile};
use crate::records::FAST;

/// Any network, whose connection dies up to three times.
fn breaking_network() -> impl Strategy<Value = Conditions> {
    let length = prop_oneof![0..SECOND, 0..15 * SECOND];
    (network(), vec((0..10 * SECOND, length), 1..4)).prop_map(|(conditions, gaps)| {
        let mut time = 0;
        let next = |(wait, length)| {
            time += wait + length;
            time - length..time
        };
        Conditions { breaks: gaps.into_iter().map(next).collect(), ..conditions }
    })
}

#[test]
fn no_byte_is_lost_or_doubled_wherever_a_connection_dies() {
    let resent = check(60, (plan(), breaking_network(), load()), |(plan, conditions, load)| {
        // The link checks each byte as it arrives.
        let link = VirtualLink::new(plan, conditions, &load).until_done();
        let lost = |direction| link.sent(direction).iter().filter(|it| it.arrival == Micros::MAX);
        Direction::BOTH.into_iter().flat_map(lost).any(|record| record.header.length > 0)
    });
    assert!(resent > 20, "only {resent} cases lost any data");
}

#[test]
fn a_resumption_looks_the_same_whether_the_lost_records_held_data_or_padding() {
    check(30, breaking_network(), |conditions| {
        let [idle, full] = [1, 5000].map(|count| {
            let load = [cells(0, Up, count), cells(0, Down, count)];
            // Its first stop point is at 100 s.
            let plan: Plan = (*profile("tamaraw-20-10-10000@10")).clone();
            VirtualLink::new(plan, conditions.clone(), &load).until(90 * SECOND).observed()
        });
        assert_alike(&idle, &full);
        true
    });
}

#[test]
fn a_resumed_link_is_soon_at_full_speed() {
    let breaks = Vec::from([3 * SECOND..8 * SECOND, 20 * SECOND..120 * SECOND]);
    let conditions = Conditions { breaks, ..Conditions::default() };
    let link = VirtualLink::new(profile(FAST), conditions, &[(0, Down, 15_000_000)]).until_done();
    for resumed in [8 * SECOND, 120 * SECOND] {
        assert_eq!(link.frames(Down, resumed + SECOND..resumed + 3 * SECOND), 2000);
    }
}

#[test]
fn a_client_sees_trouble_within_seconds_of_a_death_in_either_direction_and_never_without_one() {
    for (name, plan) in built_in() {
        // During a page, early in rest, and at the beat.
        for death in [2 * SECOND, 60 * SECOND, 2000 * SECOND] {
            for (dead, most) in [(Down, 4500 * MS), (Up, 9 * SECOND)] {
                let mut conditions = Conditions { delay: 300 * MS, ..Conditions::default() };
                conditions.outages[dead as usize] = death..Micros::MAX;
                let mut link = VirtualLink::new(plan.clone(), conditions, &[(0, Down, 500_000)]);
                let mut now = 0;
                while link.client().trouble_at() > now {
                    now += 100 * MS;
                    link = link.until(now);
                }
                assert!(
                    (death + 2 * SECOND..=death + most).contains(&now),
                    "{name}, {dead:?}: {now}"
                );
            }
        }
    }
}
