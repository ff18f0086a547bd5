//! Links that cannot keep up with the plan, and programs that do not read.

use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{
    Bulk, Cell, Command, Control, MILLISECOND as MS, Micros, PAYLOAD, Phase, Plan, SECOND,
};
use proptest::prelude::*;

use crate::link::{Conditions, VirtualLink};
use crate::loads::{any_framing, load, profile};

const PLANS: [&str; 2] = ["budget-fast", "tamaraw-6.6-1-3000@10"];
const MBIT: u64 = 125_000;

fn download(name: &str, conditions: Conditions, bytes: usize) -> VirtualLink {
    let mut link = VirtualLink::new(profile(name), conditions);
    (0..bytes / 50_000).for_each(|_| link.offer(Down, 0, 50_000));
    link.run();
    assert!(link.sides[0].delivered == link.sides[1].offered);
    link
}

fn throttled(rates: &[(Micros, [u64; 2])]) -> Conditions {
    Conditions { rates: rates.to_vec(), delay: 30 * MS, ..Conditions::default() }
}

/// In bytes a second, as the client saw it.
fn rate(link: &VirtualLink, seconds: std::ops::Range<u64>) -> u64 {
    let heard = link.heard_by_client.iter().filter(|(time, _)| seconds.contains(&(time / SECOND)));
    heard.map(|(_, header)| header.framing.wire_len() as u64).sum::<u64>()
        / seconds.clone().count() as u64
}

/// From when the stop arrives to the end of padding. In slow motion its lead stretches too.
fn padding_after_the_stop(link: &VirtualLink) -> Micros {
    let (sent, at) = (link.heard_by_bridge.iter().rev())
        .find_map(|(time, header)| match header.control {
            Control::Command(Command::Stop { at, .. }) => Some((*time, at)),
            _ => None,
        })
        .unwrap();
    let shaping = link
        .heard_by_client
        .iter()
        .rfind(|(_, header)| header.feedback.unwrap().phase == Phase::Shaping);
    let (ended, header) = shaping.unwrap();
    let Control::Report(report) = header.control else { panic!() };
    assert!(report.clock <= at, "the bridge ran past its stop");
    ended - sent
}

#[test]
fn a_slow_link_is_used_well_and_little_waits_in_it() {
    for name in PLANS {
        for down in [MBIT / 2, 4 * MBIT / 5, MBIT] {
            let link = download(name, throttled(&[(0, [MBIT / 2, down])]), 4_000_000);
            let used = rate(&link, 10..30);
            assert!(used > down * 85 / 100, "{name}: {used} of {down}");
            let settled = link.send_times(Down).partition_point(|&time| time < 10 * SECOND);
            let longest = link.sides[1].waits[settled..].iter().max().unwrap();
            assert!(*longest < 400 * MS, "{name} at {down}: {longest}");
            assert_eq!((link.client.late_commands(), link.client.link_was_slow()), (0, true));
            let padding = padding_after_the_stop(&link);
            assert!(name != "budget-fast" || padding < 3 * SECOND, "at {down}: {padding}");
        }
    }
}

#[test]
fn an_upstream_that_is_a_little_slow_does_not_slow_the_downstream() {
    let link = download(PLANS[1], throttled(&[(0, [MBIT / 2, 20 * MBIT])]), 10_000_000);
    assert_eq!(rate(&link, 8..16), 548_000);
    let [settled, stopped] =
        [8, 20].map(|at| link.send_times(Up).partition_point(|&time| time < at * SECOND));
    assert!(link.sides[0].waits[settled..stopped].iter().all(|&wait| wait < 350 * MS));
}

#[test]
fn an_upstream_that_is_much_too_slow_slows_the_whole_plan() {
    // The plan asks for 87 kB a second up, so it runs at about twice 12.5 / 87 of its speed.
    let link = download(PLANS[1], throttled(&[(0, [MBIT / 10, 20 * MBIT])]), 8_000_000);
    assert!((120_000..200_000).contains(&rate(&link, 15..35)), "{}", rate(&link, 15..35));
}

#[test]
fn an_outage_is_not_taken_for_a_slow_link() {
    for paused in [0, 1] {
        let mut pauses = [(0, 0); 2];
        pauses[paused] = (3 * SECOND, 5 * SECOND);
        let link = download(PLANS[1], Conditions { pauses, ..Conditions::default() }, 5_000_000);
        assert_eq!((rate(&link, 6..9), link.client.link_was_slow()), (548_000, false));
    }
    // One frame each way takes 2 s, and the rest wait behind it.
    let outage = throttled(&[(3 * SECOND, [300; 2]), (4 * SECOND, [20 * MBIT; 2])]);
    assert!(!download("tamaraw-80-80-100", outage, 500_000).client.link_was_slow());
}

#[test]
fn the_bulk_tier_goes_no_faster_than_the_link_can_use() {
    let plan = Plan { bulk: Some(Bulk::default()), ..profile("tamaraw") };
    let dip = [(0, [20 * MBIT; 2]), (55 * SECOND, [MBIT; 2])];
    let mut link = VirtualLink::new(plan, throttled(&dip));
    (0..300).for_each(|_| link.offer(Down, 0, 50_000));
    link.run();
    let intervals = link.heard_by_bridge.iter().filter_map(|(_, header)| match header.control {
        Control::Command(Command::Rate { interval, .. }) => Some(interval),
        _ => None,
    });
    assert_eq!(intervals.take(3).collect::<Vec<_>>(), [3000, 1500, 3000]);
}

#[test]
fn the_rate_comes_back_after_a_dip() {
    let dip = [(0, [20 * MBIT; 2]), (3 * SECOND, [MBIT; 2]), (15 * SECOND, [20 * MBIT; 2])];
    let link = download(PLANS[1], throttled(&dip), 15_000_000);
    assert!((100_000..=MBIT).contains(&rate(&link, 7..15)), "{}", rate(&link, 7..15));
    assert_eq!(rate(&link, 25..30), 548_000);
}

#[test]
fn loss_alone_does_not_starve_the_link() {
    // By the Mathis formula, that is about what TCP itself carries at 2% and 300 ms.
    let least = 40_000;
    for name in PLANS {
        let lossy = Conditions { loss: 20, delay: 130 * MS, ..Conditions::default() };
        let link = download(name, lossy, 5_000_000);
        assert!(rate(&link, 5..20) > least, "{name}: {}", rate(&link, 5..20));
    }
}

#[test]
fn the_client_sends_no_lone_frame_while_the_bridge_is_awake() {
    // The stop is held up on its way, so the bridge runs on to its next multiple, 30 s later.
    let pauses = [(29_500 * MS, 30_400 * MS), (0, 0)];
    let [early, late] = [0, 300].map(|offset| {
        let mut link = VirtualLink::new(
            profile("tamaraw-10-10-3000"),
            Conditions { pauses, ..Conditions::default() },
        );
        link.offer(Up, 55 * SECOND + offset * MS, PAYLOAD);
        link.run();
        assert_eq!((link.client.late_commands(), link.sides[1].delivered.len()), (1, PAYLOAD));
        link.observed()
    });
    assert_eq!(early, late);
}

#[test]
fn padding_ends_while_a_program_does_not_read_and_data_moves_again_when_it_does() {
    for (name, direction) in PLANS.into_iter().flat_map(|name| [(name, Up), (name, Down)]) {
        let conditions = Conditions { reads_from: 600 * SECOND, ..Conditions::default() };
        let mut link = VirtualLink::new(profile(name), conditions);
        (0..50).for_each(|_| link.offer(direction, 0, 50_000));
        link.run();
        let is_between = |time: &Micros| (200 * SECOND..600 * SECOND).contains(time);
        assert!(!link.observed().iter().any(|(times, _)| times.iter().any(is_between)), "{name}");
        assert!(
            link.sides[direction as usize].offered == link.sides[1 - direction as usize].delivered
        );
    }
}

fn scripted() -> impl Strategy<Value = Conditions> {
    let change = (0..10 * SECOND, [5_000..200_000u64, 10_000..600_000u64]);
    let jitter = prop_oneof![Just(0), 0..500 * MS];
    (prop::collection::vec(change, 0..4), jitter, 0..30u32, 0..150 * MS, any::<u64>()).prop_map(
        |(mut rates, jitter, loss, delay, seed)| {
            rates.sort_unstable();
            Conditions { rates, jitter, loss, delay, seed, ..Conditions::default() }
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    /// The commands are the signature. Until two loads' commands differ, nothing else that shows does.
    #[test]
    fn loads_with_one_signature_look_the_same_over_one_link(
        plan in any_framing(), cells in load(), keep in 2..9usize, conditions in scripted(),
    ) {
        let thinned = cells.iter().enumerate().filter(|(index, _)| index % keep != 1);
        let loads: [Vec<Cell>; 2] = [cells.clone(), thinned.map(|(_, &cell)| cell).collect()];
        let links = loads.map(|cells| {
            let mut link = VirtualLink::new(plan.clone(), conditions.clone());
            link.offer_cells(&cells);
            link.run_until_first_sleep();
            link
        });
        let [a, b] = links.each_ref().map(|link| link.heard_by_bridge.iter().map(|(_, header)| header.control));
        let agreed = a.zip(b).take_while(|(a, b)| a == b).count();
        let end = |link: &VirtualLink| link.send_times(Up).get(agreed).copied().unwrap_or(link.now);
        let until = links.iter().map(end).min().unwrap();
        let [full, thin] = links.each_ref().map(|link| {
            [Up, Down].map(|way| {
                let seen = link.send_times(way).iter().zip(&link.sides[way as usize].sizes);
                seen.take_while(|(time, _)| **time < until).collect::<Vec<_>>()
            })
        });
        prop_assert!(!full[0].is_empty() && full == thin);
    }
}
