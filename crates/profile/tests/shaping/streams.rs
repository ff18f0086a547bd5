//! Bytes and their ends arrive, whatever the network and the processes do.

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, PAYLOAD, SECOND};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::link::{Conditions, Model, VirtualLink, assert_alike, before};
use crate::loads::{check, ends, network, plan, profile};

#[test]
fn bytes_arrive_whole_and_in_order_and_the_link_closes() {
    let writes = || {
        let pause = prop_oneof![0..3 * SECOND, 0..20 * SECOND];
        vec((pause, prop_oneof![4 => 1..1200usize, 1 => 1..200_000usize]), 0..6)
    };
    let reads_from = prop_oneof![Just(0), 0..60 * SECOND];
    let cases = (plan(), network(), reads_from, [writes(), writes()], 0..20 * SECOND);
    check(128, cases, |(plan, conditions, reads_from, writes, lingering)| {
        let mut load = Vec::new();
        for (direction, writes) in Direction::BOTH.into_iter().zip(writes) {
            let mut time = 0;
            for (pause, bytes) in writes {
                time += pause;
                load.push((time, direction, bytes));
            }
            load.push((time + lingering, direction, 0));
        }
        let conditions = Conditions { reads_from, model: Model::Fickle, ..conditions };
        assert!(VirtualLink::new(plan, conditions, &load).until_closed().has_delivered_all());
        true
    });
}

#[test]
fn a_tor_that_does_not_read_changes_no_record_before_a_stop_and_loses_nothing() {
    let [prompt, stalled] = [0, 90 * SECOND].map(|reads_from| {
        let conditions = Conditions { reads_from, ..Conditions::default() };
        VirtualLink::new(profile("tamaraw"), conditions, &[(0, Down, 3_000_000)]).until_done()
    });
    // Credit runs out after 49.1 s, so the decision at 51.2 s finds the link 2 s quiet.
    assert_eq!(stalled.spells()[0].end, 51_600 * MS);
    assert_alike(&before(51_600 * MS, &prompt), &before(51_600 * MS, &stalled));
}

#[test]
fn the_link_rests_while_tor_does_not_read_and_data_moves_again_when_it_does() {
    for name in ["web", "budget-fast", "tamaraw-6.6-1-3000@10"] {
        for (direction, credit) in [(Up, 1024), (Down, 4096)] {
            let conditions = Conditions { reads_from: 600 * SECOND, ..Conditions::default() };
            let link = VirtualLink::new(profile(name), conditions, &[(0, direction, 2_500_000)]);
            let link = link.until(599 * SECOND);
            let sent = link.sent(direction).iter().map(|record| usize::from(record.header.length));
            assert_eq!(sent.sum::<usize>(), credit * PAYLOAD, "{name}");
            assert!(link.spells().last().unwrap().end < 200 * SECOND, "{name}");
            assert!(link.until_done().last_data(direction) < 700 * SECOND, "{name}");
        }
    }
}

#[test]
fn the_bridge_closes_first_on_a_whole_second_of_rest_whichever_tor_closed_first() {
    for (up, down) in [(10, 300), (900, 10)] {
        let load = [(up * MS, Up, 0), (down * MS, Down, 0)];
        let link = VirtualLink::new(profile("tamaraw"), Conditions::default(), &load);
        // The plan stops at 1.2 s, and the clocks of the bridge and the client start 20 ms apart.
        assert_eq!(link.until_closed().fins(), [Some(3040 * MS), Some(2020 * MS)]);
    }
}

#[test]
fn a_link_that_stays_half_closed_for_two_minutes_of_rest_is_closed() {
    for half in ends(10 * SECOND) {
        let link = VirtualLink::new(profile("web"), Conditions::default(), &[half]).until_closed();
        let is_timely = |fin: Micros| (130 * SECOND..133 * SECOND).contains(&fin);
        assert!(link.fins().into_iter().flatten().all(is_timely), "{:?}", link.fins());
    }
}
