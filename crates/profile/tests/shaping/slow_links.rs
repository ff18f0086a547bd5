//! Links that cannot keep up with the plan, and orders that come late.

use std::ops::Range;

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, SECOND, record_len};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::link::{Conditions, VirtualLink};
use crate::loads::{cells, profile};
use crate::records::FAST;

const PLANS: [&str; 3] = ["web", "budget-fast", FAST];
/// In bytes a second.
const MBIT: u64 = 125_000;
const FULL_SPEED: u64 = 100 * record_len(10) as u64;

fn download(name: &str, conditions: Conditions, bytes: usize) -> VirtualLink {
    VirtualLink::new(profile(name), conditions, &[(0, Down, bytes)]).until_done()
}

fn throttled(rates: &[(Micros, [u64; 2])]) -> Conditions {
    Conditions { rates: rates.to_vec(), delay: 30 * MS, ..Conditions::default() }
}

/// The downstream's bytes a second, as the client saw them.
fn rate(link: &VirtualLink, seconds: Range<u64>) -> u64 {
    let heard = link.sent(Down).iter().filter(|it| seconds.contains(&(it.arrival / SECOND)));
    heard.map(|record| record.size as u64).sum::<u64>() / (seconds.end - seconds.start)
}

/// The longest wait at the bottleneck of a record that left after `time`.
fn longest_wait(link: &VirtualLink, direction: Direction, time: Micros) -> Micros {
    link.sent(direction).iter().filter(|it| it.time > time).map(|it| it.wait).max().unwrap()
}

#[test]
fn a_slow_link_is_used_well_and_little_waits_in_it() {
    for name in PLANS {
        for down in [MBIT / 2, 4 * MBIT / 5, MBIT] {
            let link = download(name, throttled(&[(0, [MBIT / 2, down])]), 4_000_000);
            let used = rate(&link, 10..30);
            assert!(used > down * 85 / 100, "{name}: {used} of {down}");
            let longest = longest_wait(&link, Down, 10 * SECOND);
            assert!(longest < 400 * MS, "{name} at {down}: {longest}");
            assert!(link.client().was_slowed());
        }
    }
}

#[test]
fn a_stop_stops_on_a_slow_link() {
    for name in PLANS {
        let link = download(name, throttled(&[(0, [MBIT / 2, MBIT / 2])]), 1_000_000);
        let stopped = link.sent(Down).last().unwrap();
        assert!(stopped.wait < 400 * MS, "{name}: {stopped:?}");
    }
}

#[test]
fn a_slow_upstream_slows_the_whole_plan_in_proportion_and_little_waits_in_it() {
    // The plan asks for 88 kB a second upstream.
    for up in [MBIT / 2, MBIT / 10] {
        let link = download(FAST, throttled(&[(0, [up, 20 * MBIT])]), 16_000_000);
        let percent = 100 * rate(&link, 15..35) / (FULL_SPEED * up / 88_000);
        assert!((85..=110).contains(&percent), "at {up}: {percent}%");
        let longest = longest_wait(&link, Up, 15 * SECOND);
        assert!(longest < 500 * MS, "at {up}: {longest}");
    }
}

#[test]
fn an_outage_is_not_taken_for_a_slow_link() {
    for gaps in [[3 * SECOND..5 * SECOND, 0..0], [0..0, 3 * SECOND..5 * SECOND]] {
        let paused = Conditions { pauses: gaps.clone(), ..Conditions::default() };
        for conditions in [paused, Conditions { outages: gaps, ..Conditions::default() }] {
            assert_eq!(rate(&download(FAST, conditions, 6_000_000), 7..10), FULL_SPEED);
        }
    }
}

#[test]
fn the_rate_comes_back_after_a_dip() {
    let dip = [(0, [20 * MBIT; 2]), (3 * SECOND, [MBIT; 2]), (15 * SECOND, [20 * MBIT; 2])];
    let link = download(FAST, throttled(&dip), 15_000_000);
    assert!((110_000..=MBIT + 1000).contains(&rate(&link, 7..15)), "{}", rate(&link, 7..15));
    assert_eq!(rate(&link, 17..22), FULL_SPEED);
}

#[test]
fn a_longer_delay_is_not_a_lower_rate() {
    for delay in [0, 100 * MS, 400 * MS, SECOND] {
        let link = download(FAST, Conditions { delay, ..Conditions::default() }, 12_000_000);
        assert_eq!(rate(&link, 10..20), FULL_SPEED, "{delay}");
    }
}

#[test]
fn a_delay_that_rises_in_mid_transfer_is_not_a_lower_rate() {
    for rise in [200 * MS, 750 * MS, 1500 * MS] {
        let bloated =
            Conditions { bloat: vec![(3 * SECOND, rise)], ..throttled(&[(0, [20 * MBIT; 2])]) };
        let link = download(FAST, bloated, 12_000_000);
        // One round trip shows the rise, and in another the peer hears of it.
        let recovered = (3 * SECOND + 6 * rise).div_ceil(SECOND);
        assert!(rate(&link, recovered..recovered + 5) >= FULL_SPEED, "{rise}");
    }
}

#[test]
fn a_delay_that_rises_on_a_slow_link_is_not_a_still_lower_rate() {
    let bloated =
        Conditions { bloat: vec![(5 * SECOND, 750 * MS)], ..throttled(&[(0, [MBIT; 2])]) };
    let link = download(FAST, bloated, 5_000_000);
    // With round trips of 1.6 s, it takes some of them to learn that.
    assert!(rate(&link, 20..40) > MBIT * 85 / 100, "{}", rate(&link, 20..40));
    assert!(longest_wait(&link, Down, 20 * SECOND) < 400 * MS);
}

#[test]
fn a_rate_that_jumps_each_second_is_used_well() {
    for seed in 0..8 {
        let mut chance = ChaCha8Rng::seed_from_u64(seed);
        let down = [(); 200].map(|()| (0.3 * 66f64.powf(chance.random()) * MBIT as f64) as u64);
        let rates =
            Vec::from_iter((0..).zip(down).map(|(n, down)| (n * SECOND, [down.max(MBIT), down])));
        let link = download(FAST, throttled(&rates), 30_000_000);
        let possible = down[..50].iter().map(|&rate| rate.min(FULL_SPEED)).sum::<u64>() / 50;
        assert!(rate(&link, 0..50) > possible * 80 / 100, "{}, {possible}", rate(&link, 0..50));
    }
}

#[test]
fn after_a_long_pause_the_link_is_at_full_speed_within_two_seconds_and_its_tail_is_the_usual() {
    let wire_bytes = |link: &VirtualLink| link.sent(Down).iter().map(|it| it.size).sum::<usize>();
    let usual = download("web", Conditions::default(), 3_000_000);
    for seconds in [30, 100] {
        let gap = 3 * SECOND..(3 + seconds) * SECOND;
        for gaps in [[gap.clone(), 0..0], [0..0, gap.clone()], [gap.clone(), gap]] {
            let paused = Conditions { pauses: gaps.clone(), ..Conditions::default() };
            for conditions in [paused, Conditions { outages: gaps, ..Conditions::default() }] {
                let link = download(FAST, conditions.clone(), 6_000_000);
                let span = (5 + seconds) * SECOND..(7 + seconds) * SECOND;
                assert_eq!(rate(&link, 5 + seconds..7 + seconds), FULL_SPEED, "{conditions:?}");
                assert!(link.frames(Up, span).abs_diff(303) <= 1, "{conditions:?}");
                let extra = wire_bytes(&download("web", conditions, 3_000_000))
                    .saturating_sub(wire_bytes(&usual));
                assert!(extra < 100 * record_len(1), "{extra}");
            }
        }
    }
}

#[test]
fn the_ladder_on_a_slow_link_leaves_little_waiting() {
    let dip = [(0, [20 * MBIT; 2]), (60 * SECOND, [MBIT; 2])];
    let link = download("adaptive", throttled(&dip), 15_000_000);
    assert!(rate(&link, 56..59) > 3 * MBIT && rate(&link, 65..95) > MBIT * 85 / 100);
    assert!(longest_wait(&link, Down, 65 * SECOND) < 400 * MS);
}

#[test]
fn loss_alone_does_not_starve_the_link() {
    // By the Mathis formula, that is about what TCP itself carries at 2% and 300 ms.
    let least = 40_000;
    for name in PLANS {
        let lossy = Conditions { loss: 20, delay: 130 * MS, ..Conditions::default() };
        let link = download(name, lossy, 8_000_000);
        assert!(rate(&link, 5..20) > least, "{name}: {}", rate(&link, 5..20));
    }
}

#[test]
fn a_late_order_delays_the_path_and_never_changes_it() {
    // The stop at 30 s is decided at 29.6 s. Were it missed, the next would be 30 s later.
    let [timely, late] = [0..0, 29_500 * MS..33 * SECOND].map(|outage| {
        let conditions = Conditions { outages: [outage, 0..0], ..Conditions::default() };
        VirtualLink::new(profile("tamaraw-10-10-3000"), conditions, &[cells(0, Up, 5)])
            .until(40 * SECOND)
    });
    assert_eq!(timely.spells(), late.spells());
    assert_eq!(late.spells()[0], 0..30 * SECOND);

    // Both send the same frames of the plan. While it is held, the bridge adds a few of its own.
    let [timely_frames, late_frames] = [&timely, &late].map(|link| {
        let mut times = Vec::from_iter(link.sent(Down).iter().map(|record| record.header.time));
        times.dedup();
        times
    });
    assert_eq!(timely_frames[..3005], late_frames[..3005]);
    let first_beat = |link: &VirtualLink| {
        link.sent(Down).iter().find(|record| record.header.time == 31_000_000).unwrap().time
    };
    assert_eq!(first_beat(&timely), 31_020 * MS);
    assert!((33 * SECOND..34_100 * MS).contains(&first_beat(&late)), "{}", first_beat(&late));
    assert!(late.frames(Down, 30_100 * MS..33 * SECOND) <= 15);
}

#[test]
fn a_hiccup_is_caught_up_and_no_frame_is_skipped() {
    let hiccup = 1010 * MS..1190 * MS;
    let steady = download("tamaraw", Conditions::default(), 200_000);
    for pauses in [[hiccup.clone(), 0..0], [0..0, hiccup]] {
        let link = download("tamaraw", Conditions { pauses, ..Conditions::default() }, 200_000);
        for direction in Direction::BOTH {
            let [usual, held] = [&steady, &link].map(|link| link.send_times(direction));
            let caught_up = usual.partition_point(|&time| time < 1300 * MS);
            assert_eq!(usual[caught_up..], held[caught_up..], "{direction:?}");
        }
    }
}

#[test]
fn a_long_pause_is_not_caught_up_in_a_burst() {
    for pauses in [[SECOND..11 * SECOND, 0..0], [0..0, SECOND..11 * SECOND]] {
        let link = download("tamaraw", Conditions { pauses, ..Conditions::default() }, 500_000);
        let frames = Direction::BOTH.map(|it| link.frames(it, 10_999 * MS..12 * SECOND));
        // A second holds 25 and 84 frames, and a peer runs on for at most 0.6 s without us.
        assert!(frames[0] <= 40 && frames[1] <= 134, "{frames:?}");
    }
}
