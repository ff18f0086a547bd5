//! Exact frame times of small loads under `tamaraw`, with a round trip of 100 ms.

use std::sync::Arc;

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{
    Cell, MILLISECOND as MS, Plan, Stage, StageStop, Staged, Switch, Track,
};
use atamaraw_research::trace::{Defence, Told};

use crate::loads::{live, tamaraw};

fn times(defence: &Defence, cells: &[(u64, Direction)], direction: Direction) -> Vec<u64> {
    let cells: Vec<_> =
        cells.iter().map(|&(ms, direction)| Cell::new(ms * MS, direction)).collect();
    let frames = defence.frames(&cells).into_iter();
    frames.filter(|frame| frame.direction == direction).map(|frame| frame.time / MS).collect()
}

fn plain(cells: &[(u64, Direction)], direction: Direction) -> Vec<u64> {
    times(&live(tamaraw(), 100 * MS), cells, direction)
}

/// Each run is its first time, its gap and its count.
fn runs(runs: &[(u64, u64, u64)]) -> Vec<u64> {
    runs.iter().flat_map(|&(first, gap, count)| (0..count).map(move |n| first + n * gap)).collect()
}

#[test]
fn one_cell_is_padded_to_the_first_quiet_multiple_then_cools() {
    assert_eq!(plain(&[(0, Up)], Down), runs(&[(62, 12, 200), (3050, 1000, 21)]));
    assert_eq!(plain(&[(0, Up)], Up), runs(&[(0, 40, 100), (4000, 1000, 20)]));
}

#[test]
fn lone_cells_ride_heartbeats_and_never_extend_the_cooling() {
    let cells = [(0, Up), (7300, Down), (9100, Up), (15_700, Down), (22_400, Up)];
    for direction in [Up, Down] {
        assert_eq!(plain(&cells, direction), plain(&[(0, Up)], direction));
    }
}

#[test]
fn a_staged_plan_can_stop_in_spite_of_a_lone_cell_but_of_nothing_more() {
    let stop = Some(StageStop { quiet: 2000 * MS, growth: u64::MAX });
    let tracks = vec![Track { rates: "40-12".parse().unwrap(), stop, fork: None, next: 0 }];
    let stages = vec![Stage { length: 4000 * MS, tracks, resume: 0 }];
    // The first two checkpoints are at 4 and 12 s.
    let stops_first = |ignore_lone_cells, cells: &[(u64, Direction)]| {
        let stages = Some(Staged { stages: stages.clone(), ignore_lone_cells });
        let frames = times(
            &live(Plan { stages, rates: None, stop: None, ..tamaraw() }, 100 * MS),
            cells,
            Up,
        );
        !frames.contains(&4400)
    };
    for direction in [Up, Down] {
        let lone = [(0, Up), (1000, Down), (3000, direction)];
        assert!(stops_first(true, &lone) && !stops_first(false, &lone));
        assert!(!stops_first(true, &[(0, Up), (3000, Up), (3200, direction)]), "two cells");
        assert!(!stops_first(true, &[(0, Up), (1000, Down), (2200, direction)]), "too soon");
        assert!(!stops_first(true, &[(0, Up), (1800, Up), (3400, direction)]), "not yet quiet");
    }
}

#[test]
fn a_backlog_resumes_on_a_tick_whenever_it_began() {
    for start in [7001, 7500, 8000] {
        let cells = [(0, Up), (start, Up), (start, Up)];
        let expected = runs(&[(0, 40, 100), (4000, 1000, 4), (8000, 40, 100), (12_000, 1000, 20)]);
        assert_eq!(plain(&cells, Up), expected);
        let expected = runs(&[(62, 12, 200), (3050, 1000, 6), (8062, 12, 300), (12_050, 1000, 20)]);
        assert_eq!(plain(&cells, Down), expected);
    }
}

#[test]
fn asleep_a_lone_cell_leaves_alone_and_starts_nothing() {
    let cells = [(0, Up), (23_200, Up), (30_000, Down), (31_500, Down), (32_000, Up)];
    assert_eq!(plain(&cells, Up)[120..], [24_400, 32_100]);
    assert_eq!(plain(&cells, Down)[221..], [30_100, 31_600]);
}

#[test]
fn asleep_more_than_a_lone_cell_opens_a_segment() {
    assert_eq!(
        plain(&[(0, Up), (40_000, Up), (40_050, Up)], Up)[120..123],
        [40_100, 40_140, 40_180]
    );
    assert_eq!(
        plain(&[(0, Up), (40_000, Up), (41_000, Up)], Up)[120..123],
        [40_100, 41_100, 41_140]
    );

    let cells = [(0, Up), (40_000, Down), (40_050, Down)];
    assert_eq!(plain(&cells, Down)[221..224], [40_100, 40_212, 40_224]);
    assert_eq!(plain(&cells, Up)[120..122], [40_150, 40_190]);
}

#[test]
fn both_ends_switch_one_lead_after_the_sets_own_safe_time() {
    let switch =
        |set, ms, rates: &str| Switch { set, safe_time: ms * MS, rates: rates.parse().unwrap() };
    let switches = vec![switch(0, 800, "10-3"), switch(1, 1600, "100-20"), switch(1, 2400, "10-3")];
    let plan = Plan::adaptive("40-12".parse().unwrap(), 100, switches);
    let defence = Defence { oracle: Some(Arc::new(Told(1))), ..live(plan, 100 * MS) };
    let cells = [(0, Up), (1500, Up)];
    assert_eq!(times(&defence, &cells, Up)[..100], runs(&[(0, 40, 51), (2100, 100, 49)]));
    assert_eq!(times(&defence, &cells, Down)[..300], runs(&[(62, 12, 166), (2062, 20, 134)]));
}

#[test]
fn a_late_answer_means_no_switch() {
    use atamaraw_proto::shaper::{Client, Shaper};

    let switch = Switch { set: 0, safe_time: 800 * MS, rates: "100-20".parse().unwrap() };
    let plan = Arc::new(Plan::adaptive("40-12".parse().unwrap(), 100, vec![switch]));
    for (answered_at, expected) in [(899, Some(0)), (901, None)] {
        let mut client = Client::new(plan.clone(), 0);
        let run = |client: &mut Client, until: u64| {
            while let Some(now) = client.deadline().filter(|&now| now <= until * MS) {
                client.poll(now);
            }
        };
        run(&mut client, answered_at);
        let question = client.take_question().unwrap();
        client.answer(&question, Some(0));
        run(&mut client, 2000);
        assert_eq!(
            (client.switched_to(), client.late_answers()),
            (expected, expected.is_none().into())
        );
    }
}
