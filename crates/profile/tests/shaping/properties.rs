//! What holds for every plan, load and round trip.

use std::sync::Arc;

use atamaraw_proto::shaper::Direction::{self, Up};
use atamaraw_proto::shaper::{Micros, PAYLOAD, SECOND};
use proptest::collection::vec;

use crate::link::{Conditions, VirtualLink};
use crate::loads::{cells, check, good_network, load, plan};

#[test]
fn every_cell_leaves_once_and_never_early_and_padding_ends() {
    check(96, (plan(), load(), good_network()), |(plan, load, conditions)| {
        let link = VirtualLink::new(plan, conditions, &load).until_done();
        let mut last_data = 0;
        for direction in Direction::BOTH {
            let own = load.iter().filter(|write| write.1 == direction);
            let (written_at, mut sent) = (Vec::from_iter(own.map(|write| write.0)), 0);
            for record in link.sent(direction).iter().filter(|record| record.header.length > 0) {
                sent += usize::from(record.header.length);
                assert!(written_at[(sent - 1) / PAYLOAD] <= record.time);
                last_data = record.arrival.max(last_data);
            }
            assert_eq!(sent, written_at.len() * PAYLOAD);
        }
        // The longest state is a staged plan's last, and the data may just miss a stop before it.
        assert!(link.now <= last_data + 150 * SECOND, "{} after {last_data}", link.now);
        true
    });
}

#[test]
fn no_record_depends_on_the_future() {
    let cases = (plan(), load(), load(), good_network(), 0..150u64);
    check(64, cases, |(plan, load, future, conditions, percent)| {
        let (plan, moment) = (Arc::new(plan), load[load.len() - 1].0 * percent / 100);
        let past = load.iter().copied().filter(|write| write.0 <= moment);
        let future = future.iter().map(|&(time, way, bytes)| (moment + 1 + time, way, bytes));
        let [one, other] = [past.chain(future).collect(), load.clone()].map(|load: Vec<_>| {
            VirtualLink::new(plan.clone(), conditions.clone(), &load).until(moment)
        });
        assert!(Direction::BOTH.into_iter().all(|it| one.sent(it) == other.sent(it)));
        true
    });
}

/// An idle tor never falls silent.
#[test]
fn the_link_comes_to_rest_and_stays_there_though_lone_cells_go_on() {
    check(48, (plan(), vec(1_500_000..9_500_000u64, 120)), |(plan, pauses)| {
        let (mut load, mut time): (_, Micros) = (vec![cells(0, Up, 50)], 0);
        for (index, pause) in pauses.into_iter().enumerate() {
            time += pause;
            load.push((time, Direction::BOTH[index % 2], PAYLOAD));
        }
        let link = VirtualLink::new(plan, Conditions::default(), &load).until_done();
        assert!(link.spells().last().unwrap().end < time - 60 * SECOND, "{:?}", link.spells());
        true
    });
}
