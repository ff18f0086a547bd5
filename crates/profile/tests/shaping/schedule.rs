//! Exact frame times of small loads under the paper's plans, with a round trip of 100 ms.

use atamaraw_profile::build::{Switch, Tamaraw};
use atamaraw_profile::read_plan;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, SECOND};
use serde_json::json;

use crate::link::{Conditions, Model, VirtualLink};
use crate::loads::{cells, tamaraw};

/// The first 30 s of a link on which lone cells are written at these milliseconds.
fn run(plan: Plan, model: Model, lone: &[(u64, Direction)]) -> VirtualLink {
    let load = Vec::from_iter(lone.iter().map(|&(time, direction)| cells(time, direction, 1)));
    let conditions = Conditions { delay: 30 * MS, model, ..Conditions::default() };
    VirtualLink::new(plan, conditions, &load).until(30 * SECOND)
}

fn plain(lone: &[(u64, Direction)]) -> VirtualLink {
    run(tamaraw().plan().unwrap(), Model::Unsure, lone)
}

/// One direction's frames in runs, each as its first millisecond, its gap and its count.
fn runs(link: &VirtualLink, direction: Direction) -> Vec<(u64, u64, u64)> {
    let mut runs = Vec::<(u64, u64, u64)>::new();
    for time in link.send_times(direction).into_iter().map(|time| time / MS) {
        match runs.last_mut() {
            Some((first, gap, count @ 1)) => (*gap, *count) = (time - *first, 2),
            Some((first, gap, count)) if time == *first + *gap * *count => *count += 1,
            _ => runs.push((time, 0, 1)),
        }
    }
    runs
}

#[test]
fn one_cell_is_padded_to_the_first_quiet_multiple_and_then_the_link_beats() {
    let link = plain(&[(0, Up)]);
    assert_eq!(runs(&link, Down), [(50, 12, 201), (3450, 1000, 27)]);
    // The client waits for the bridge's first record, and from then on follows the bridge's clock.
    assert_eq!(runs(&link, Up), [(0, 100, 2), (140, 40, 60), (3500, 1000, 27)]);
}

#[test]
fn lone_cells_ride_the_beat() {
    let lone = [(0, Up), (7300, Down), (9100, Up), (15_700, Down), (22_400, Up), (27_000, Down)];
    assert!(plain(&lone).has_delivered_all());
    assert_eq!(plain(&lone).observed(), plain(&[(0, Up)]).observed());
}

#[test]
fn a_staged_plan_can_stop_in_spite_of_a_lone_cell_but_of_nothing_more() {
    let stops_first = |ignores: bool, lone: &[(u64, Direction)]| {
        let stop = json!({ "quiet": 2 * SECOND, "growth": u64::MAX });
        let track = json!({ "rates": tamaraw().rates, "stop": stop, "fork": null, "next": 0 });
        let stage = json!({ "length": 4 * SECOND, "tracks": [track], "resume": 0 });
        let stages = json!({ "stages": [stage], "ignore_lone_cells": ignores });
        let pause = json!({ "ticks": 20, "resume_every": 1, "stragglers": 0 });
        let plan = read_plan(json!({ "lead": 400 * MS, "cooling": pause, "stages": stages }));
        run(plan.unwrap(), Model::Unsure, lone).spells()[0].end == 4 * SECOND
    };
    for direction in [Up, Down] {
        let lone = [(0, Up), (1000, Down), (3000, direction)];
        assert!(stops_first(true, &lone) && !stops_first(false, &lone));
        assert!(!stops_first(true, &[(0, Up), (3000, direction), (3200, direction)]), "two cells");
        assert!(!stops_first(true, &[(0, Up), (1800, direction), (3400, direction)]), "not quiet");
    }
}

#[test]
fn a_backlog_in_the_pause_resumes_the_page_on_a_beat_whenever_it_began() {
    // The client's backlog has to ride a beat of its own before the bridge can hear of it.
    for (direction, starts) in [(Up, [6501, 7000, 7499]), (Down, [7451, 7800, 8449])] {
        for start in starts {
            let link = plain(&[(0, Up), (start, direction), (start, direction)]);
            let expected = [(50, 12, 201), (3450, 1000, 6), (8462, 12, 300), (13_050, 1000, 17)];
            assert_eq!(runs(&link, Down), expected, "{direction:?} at {start}");
            assert_eq!((link.client().openings(), link.client().pages()), (2, 1));
        }
    }
}

#[test]
fn a_backlog_after_the_pause_opens_a_new_page_within_100_ms() {
    let link = plain(&[(0, Up), (26_510, Down), (26_520, Down)]);
    assert_eq!((link.spells()[1].start, link.client().pages()), (26_500 * MS, 2));
}

fn switching(switches: &[(usize, u64, &str)]) -> Plan {
    let switch = |&(set, time, rates): &(usize, u64, &str)| Switch {
        set,
        safe_time: time * MS,
        rates: rates.parse().unwrap(),
    };
    Tamaraw::adaptive(tamaraw().rates, 100, switches.iter().map(switch).collect()).plan().unwrap()
}

#[test]
fn both_ends_switch_one_lead_after_the_sets_own_safe_time() {
    let plan = switching(&[(0, 800, "10-3"), (1, 1600, "100-20"), (1, 2400, "10-3")]);
    let link = run(plan, Model::Names(1, 0), &[(0, Up), (1500, Up)]);
    assert_eq!(runs(&link, Down)[..2], [(50, 12, 167), (2062, 20, 134)]);
    assert_eq!(runs(&link, Up)[1..3], [(140, 40, 50), (2200, 100, 26)]);
    assert_eq!(link.client().switched_to(), Some(1));
}

#[test]
fn a_late_answer_means_no_switch_and_the_time_of_an_answer_never_shows() {
    let link = |model| run(switching(&[(0, 800, "100-20")]), model, &[(0, Up)]);
    let [quick, slow, late] = [0, 99, 101].map(|thinking| link(Model::Names(0, thinking * MS)));
    let outcome =
        |link: &VirtualLink| (link.client().switched_to(), link.client().had_late_answer());
    assert_eq!(
        [&quick, &slow, &late].map(outcome),
        [(Some(0), false), (Some(0), false), (None, true)]
    );
    assert_eq!(quick.observed(), slow.observed());
    assert_eq!(late.observed(), link(Model::Unsure).observed());
}
