//! Bytes and their ends arrive, whatever the network and the processes do.

use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, Plan, SECOND};
use proptest::prelude::*;

use crate::link::{Conditions, VirtualLink};
use crate::loads::{any_framing, tamaraw};

fn conditions() -> impl Strategy<Value = Conditions> {
    let pause = (0..40 * SECOND, prop_oneof![Just(0), 0..30 * SECOND])
        .prop_map(|(at, length)| (at, at + length));
    let jitter = prop_oneof![Just(0), 0..3 * SECOND];
    (jitter, any::<u64>(), [pause.clone(), pause], prop_oneof![Just(0), 0..60 * SECOND]).prop_map(
        |(jitter, seed, pauses, reads_from)| Conditions {
            jitter,
            seed,
            pauses,
            reads_from,
            is_version_1: seed % 3 == 0,
            rates: if seed % 3 == 1 {
                vec![(seed % (9 * SECOND), [20_000, 60_000])]
            } else {
                Vec::new()
            },
            ..Conditions::default()
        },
    )
}

fn writes() -> impl Strategy<Value = Vec<(Micros, usize)>> {
    let pause = prop_oneof![0..3 * SECOND, 0..30 * SECOND];
    prop::collection::vec((pause, prop_oneof![4 => 1..1200usize, 1 => 1..200_000usize]), 0..6)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn bytes_arrive_whole_and_in_order_and_the_link_closes(
        plan in any_framing(), conditions in conditions(), writes in [writes(), writes()], closes: bool,
    ) {
        let mut link = VirtualLink::new(plan, conditions);
        for (direction, writes) in [Up, Down].into_iter().zip(writes) {
            let mut time = 0;
            for (pause, length) in writes {
                time += pause;
                link.offer(direction, time, length);
            }
            if closes {
                link.offer_end(direction, time + link.sides[0].offered.len() as u64 * 7919 % (40 * SECOND));
            }
        }
        link.run();
        let [client, bridge] = &link.sides;
        prop_assert!(client.offered == bridge.delivered && bridge.offered == client.delivered);
        prop_assert_eq!([client.closed_at.is_some(), bridge.closed_at.is_some()], [closes; 2]);
    }
}

#[test]
fn a_tor_that_does_not_read_changes_no_frames_time_before_a_stop_and_loses_nothing() {
    let [prompt, stalled] = [0, 30 * SECOND].map(|reads_from| {
        let mut link =
            VirtualLink::new(tamaraw(), Conditions { reads_from, ..Conditions::default() });
        link.offer(Down, 0, 2_000_000);
        link.run();
        assert!(link.sides[0].delivered == link.sides[1].offered);
        link
    });
    // Credit runs out after 12.3 s, and the next stop point is no sooner than 3 s later.
    for (direction, frames) in [(Up, 380), (Down, 1270)] {
        assert_eq!(prompt.send_times(direction)[..frames], stalled.send_times(direction)[..frames]);
    }
}

#[test]
fn the_fin_waits_for_a_tick_after_the_stop() {
    let mut link = VirtualLink::new(tamaraw(), Conditions::default());
    link.offer_end(Up, 10 * MS);
    link.offer_end(Down, 300 * MS);
    link.run();
    assert_eq!([Up, Down].map(|direction| link.send_times(direction).len()), [100, 200]);
    assert_eq!(
        link.sides.each_ref().map(|side| side.closed_at),
        [Some(4000 * MS), Some(3020 * MS)]
    );
}

#[test]
fn one_direction_runs_on_to_its_multiple_long_after_the_other_has_closed() {
    let plan = Plan::tamaraw("200-12".parse().unwrap(), 1000);
    let mut link = VirtualLink::new(plan, Conditions::default());
    link.offer_end(Up, 0);
    link.offer_end(Down, 0);
    link.run();
    assert_eq!([Up, Down].map(|direction| link.send_times(direction).len()), [1000, 1000]);
}

#[test]
fn late_frames_leave_half_an_interval_apart_and_none_is_skipped() {
    let pauses = [(70 * MS, 200 * MS), (0, 0)];
    let mut link = VirtualLink::new(tamaraw(), Conditions { pauses, ..Conditions::default() });
    link.run();
    let expected = [0, 40, 200, 220, 240, 260, 280, 300, 320, 360].map(|ms| ms * MS);
    assert_eq!(link.send_times(Up)[..10], expected);
}

#[test]
fn in_version_1_a_long_stall_shifts_the_clock_and_commands_are_counted_late() {
    let pauses = [(70 * MS, 10_000 * MS), (0, 0)];
    let mut link = VirtualLink::new(
        tamaraw(),
        Conditions { pauses, is_version_1: true, ..Conditions::default() },
    );
    link.run();
    assert_eq!(link.send_times(Up)[..5], [0, 40, 10_000, 10_040, 10_080].map(|ms| ms * MS));
    assert_eq!(link.client.late_commands(), 1);
    let shaped =
        link.send_times(Down).windows(2).filter(|pair| pair[1] - pair[0] == 12 * MS).count();
    assert_eq!((shaped + 1) % 100, 0, "a late stop still ends on a multiple of L");
}
