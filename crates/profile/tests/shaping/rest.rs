//! Rest: both ends always send, what fits shows nothing, and all openings look alike.

use atamaraw_proto::plan::{Length, Rates};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, PAYLOAD, SECOND, record_len};

use crate::link::{Conditions, LATENCY, VirtualLink, Write, assert_alike, before, carry};
use crate::loads::{built_in, cells, check, load, profile};

const MINUTE: Micros = 60 * SECOND;

fn idle_rates(name: &str) -> Rates {
    profile(name).states.iter().find(|state| state.is_resting()).unwrap().rates
}

fn run(name: &str, load: &[Write], until: Micros) -> VirtualLink {
    VirtualLink::new(profile(name), Conditions::default(), load).until(until)
}

#[test]
fn both_ends_send_at_least_once_a_second_for_hours_and_across_the_wrap_of_the_clock() {
    for (name, _) in built_in() {
        // The header's times wrap after 71.6 minutes.
        let link = run(name, &[], 150 * MINUTE);
        assert_eq!(link.client().openings(), 1);
        for direction in Direction::BOTH {
            let times = link.send_times(direction);
            let longest = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
            assert!(longest <= SECOND, "{name}, {direction:?}: {longest}");
            assert_eq!(link.frames(direction, 40 * MINUTE..150 * MINUTE), 110 * 60, "{name}");
        }
    }
}

#[test]
fn a_page_across_the_wrap_of_the_clock_looks_as_it_does_at_any_other_time() {
    for (name, _) in built_in() {
        // The clock wraps at 4,294.97 s. The beat repeats each minute.
        let [usual, wrapping] = [4233, 4293].map(|second| {
            let page = [cells(second * 1000, Up, 30), cells(second * 1000 + 400, Down, 500)];
            let link = run(name, &page, (second + 50) * SECOND);
            assert!(link.has_delivered_all() && link.client().openings() > 1, "{name}");
            link.observed().map(|sight| {
                let since =
                    |(time, size): (Micros, _)| Some((time.checked_sub(second * SECOND)?, size));
                sight.into_iter().filter_map(since).collect()
            })
        });
        assert_alike(&usual, &wrapping);
    }
}

#[test]
fn an_idle_hour_takes_less_than_15_mb() {
    for (name, _) in built_in() {
        let seen = run(name, &[], 60 * MINUTE).observed();
        let bytes: usize = seen.iter().flatten().map(|&(_, size)| size).sum();
        assert!(bytes < 15_000_000, "{name}: {bytes}");
    }
}

#[test]
fn keys_and_pings_change_nothing_in_any_step_of_rest() {
    for (name, _) in built_in() {
        let (mut keys, mut time) = (Vec::new(), 60_000);
        while time < 2_000_000 {
            keys.extend([cells(time, Up, 1), cells(time + 270, Down, 1)]);
            time += 1500 + time * 7919 % 2503;
        }
        let [idle, typing] = [&[][..], &keys].map(|load| run(name, load, 35 * MINUTE));
        assert!(typing.has_delivered_all(), "{name}");
        assert_alike(&idle.observed(), &typing.observed());
    }
}

#[test]
fn polls_and_fast_typing_change_nothing_at_the_idle_rate() {
    let poll = |n: u64| [cells(n * 2000, Up, 3), cells(n * 2000 + 300, Down, 5)];
    let key = |n: u64| [cells(n * 150, Up, 1), cells(n * 150 + 230, Down, 1)];
    let idle = run("web", &[], 200 * SECOND);
    for load in [Vec::from_iter((2..99).flat_map(poll)), (20..1300).flat_map(key).collect()] {
        let link = run("web", &load, 200 * SECOND);
        assert!(link.has_delivered_all());
        assert_alike(&idle.observed(), &link.observed());
    }
}

#[test]
fn an_opening_looks_the_same_whichever_queue_caused_it() {
    for (name, _) in built_in() {
        for second in [100, 250, 400, 2000] {
            let asked = run(name, &[cells(second * 1000, Up, 120)], (second + 5) * SECOND);
            let opening = asked.spells()[1].start;
            let backlog = [(opening + LATENCY - MS, Down, 30 * PAYLOAD)];
            let made = run(name, &backlog, (second + 5) * SECOND);
            assert_eq!(made.spells()[1].start, opening, "{name}");

            // The two may go on to decide differently, at the end of the first state.
            let first = asked.path().iter().find(|visit| visit.start == opening).unwrap();
            assert_alike(&before(first.end, &asked), &before(first.end, &made));
        }
    }
}

#[test]
fn a_backlog_at_the_bridge_opens_within_a_tick_however_long_the_round_trip() {
    for (name, plan) in built_in() {
        for (time, delay) in [(100_037, 0), (250_411, 700 * MS), (2_000_999, 300 * MS)] {
            let conditions = Conditions { delay, ..Conditions::default() };
            let link = VirtualLink::new(plan.clone(), conditions, &[cells(time, Down, 30)]);
            let link = link.until(time * MS + 3 * SECOND);
            let mut opened = link.sent(Down).iter().filter(|record| record.header.openings == 1);
            let (first, second) = (opened.next().unwrap(), opened.next().unwrap());
            assert!((time * MS..=(time + 100) * MS).contains(&first.time), "{name}: {first:?}");
            let interval = plan.states[0].rates.down;
            assert_eq!(second.time - first.time, plan.records.departure(interval), "{name}");
        }
    }
}

#[test]
fn a_backlog_at_the_client_opens_on_the_tick_after_its_next_record() {
    for time in (100_000..100_400).step_by(37) {
        let link = run("web", &[cells(time, Up, 120)], 102 * SECOND);
        let wait = link.spells()[1].start - time * MS;
        assert!(wait <= idle_rates("web").up + 100 * MS, "{wait}");
    }
}

#[test]
fn web_holds_its_idle_rate_for_200_s_after_every_path_and_then_steps_down_by_the_clock() {
    for name in ["web", "web-light", "web-strong"] {
        check(12, load(), |load| {
            let link = carry(profile(name), &load);
            let rest = link.spells().last().unwrap().end;
            let link = link.until(rest + 2000 * SECOND);
            let idle = idle_rates(name);
            let steps = [
                (1, 199, [idle.up, idle.down]),
                (220, 300, [250 * MS; 2]),
                (320, 1800, [500 * MS; 2]),
                (1820, 1990, [SECOND; 2]),
            ];
            for (from, until, intervals) in steps {
                let span = rest + from * SECOND..rest + until * SECOND;
                let frames = Direction::BOTH.map(|it| link.frames(it, span.clone()));
                assert_eq!(
                    frames,
                    intervals.map(|it| (until - from) * SECOND / it),
                    "{name} from {from} s"
                );
            }
            true
        });
    }
}

#[test]
fn no_path_of_web_leads_to_less_than_200_s_of_the_idle_rate() {
    for name in ["web", "web-light", "web-strong"] {
        let (plan, idle) = (profile(name), idle_rates(name));
        assert!(idle.up <= 120 * MS && idle.down <= 100 * MS, "{name}");
        let paths = plan.states.iter().filter(|state| !state.is_resting());
        let followers = paths.flat_map(|state| state.followers());
        for mut index in followers.filter(|&index| plan.states[index].is_resting()) {
            let mut held = 0;
            while held < 200 * SECOND {
                let state = &plan.states[index];
                assert_eq!(state.rates, idle);
                let Length::Time(length) = state.length else { panic!("rest goes by the clock") };
                (held, index) = (held + length, state.next);
            }
        }
    }
}

#[test]
fn the_profiles_of_2014_beat_once_a_second_after_a_page() {
    for (name, plan) in
        built_in().iter().filter(|(name, _)| !name.starts_with("web") && *name != "constant")
    {
        let link = carry(plan.clone(), &[cells(0, Up, 20), cells(300, Down, 400)]);
        let rest = link.now;
        let link = link.until(rest + 300 * SECOND);
        for direction in Direction::BOTH {
            let beats = Vec::from_iter(link.sent(direction).iter().filter(|it| it.time > rest));
            assert_eq!(beats.len(), 300, "{name}");
            assert!(beats.windows(2).all(|pair| pair[1].time - pair[0].time == SECOND), "{name}");
            assert!(beats.iter().all(|beat| beat.size == record_len(1)));
        }
    }
}
