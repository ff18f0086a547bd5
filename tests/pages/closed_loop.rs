//! The shaper between a page's load and its circuit, and the ways in which a load can begin.

use atamaraw_profile::build::{Node, Rest, Tree, TreePlan};
use atamaraw_profile::{Profile, Start};
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, SECOND, seconds};
use atamaraw_research::evaluate::{self, page_figures};
use atamaraw_research::pages::{Loads, Page, Request, synthetic};
use atamaraw_research::progress::Progress;
use atamaraw_research::trace::{Carried, Defence, ReadyLink, Replay, Timing};

const LIVE: Timing = Timing::Live { round_trip: 100 * MILLISECOND };

fn defence(profile: &str, timing: Timing) -> Defence {
    let plan = Profile::load(profile, u64::MAX).unwrap().manifest.plan;
    Defence { plan: plan.into(), oracle: None, timing }
}

fn loads(pages: Vec<Page>, circuits: u64, timing: Timing) -> Loads {
    Loads::new(pages, circuits, 0, timing, &Default::default()).unwrap()
}

/// One cell up, and 300 down after `wait`.
fn replay(profile: &str, start: Start, wait: Micros) -> Carried {
    let mut cells = vec![Cell::new(0, Direction::Up)];
    cells.extend([Cell::new(wait, Direction::Down); 300]);
    let link = ReadyLink::new(&defence(profile, LIVE), start).unwrap();
    link.carry(&mut Replay::new(&cells), None, |_| {})
}

#[test]
fn a_delayed_request_delays_all_that_follows_it_as_a_replay_does_not() {
    let link = |n: u32| Request { parent: n.checked_sub(1), received: 400, ..Request::default() };
    let loads = loads(vec![Page::new("chain", (0..30).map(link).collect())], 1, LIVE);
    let slow = defence("tamaraw-250-10-10", LIVE);
    let closed = page_figures(&slow, &loads, false).time_overhead.unwrap();
    let traces = [&loads.traces[0]];
    let outcomes = evaluate::outcomes(&slow, &traces, &Progress::new("", 1));
    let replayed = evaluate::figures(&traces, &outcomes).time_overhead.unwrap();
    assert!(replayed < 0.05 && closed > 0.2, "{replayed} {closed}");
}

#[test]
fn overheads_are_wire_bytes_and_time_against_the_unshaped_load() {
    let loads = loads(synthetic::pages(2, 0), 2, LIVE);
    for (profile, bytes_per_frame) in
        [("tamaraw-4-1-50", 605..=605), ("tamaraw-4-1-50@10", 548..=557)]
    {
        let defence = defence(profile, LIVE);
        let link = ReadyLink::new(&defence, Start::Asleep).unwrap();
        let [mut bytes, mut time, mut own_time] = [0; 3];
        for trace in &loads.traces {
            let (mut frames, mut real) = (0, 0);
            let shaped = loads.shape(trace, &link, None, |frame| {
                (frames, real) = (frames + 1, real + u64::from(frame.real));
            });
            assert!(bytes_per_frame.contains(&(shaped.carried.wire_bytes / frames)), "{profile}");
            assert!(real * 543 >= shaped.unshaped.bytes());
            bytes += shaped.carried.wire_bytes;
            (time, own_time) = (time + shaped.duration, own_time + shaped.unshaped.duration);
        }
        let figures = page_figures(&defence, &loads, false);
        let cells: usize = loads.traces.iter().map(|trace| trace.cells.len()).sum();
        assert_eq!(figures.bandwidth_overhead, bytes as f64 / (514 * cells) as f64 - 1.0);
        assert_eq!(figures.time_overhead, Some(time as f64 / own_time as f64 - 1.0));
        assert!((0.0..0.5).contains(&figures.time_overhead.unwrap()), "{figures:?}");
    }
}

#[test]
fn a_slow_link_slows_the_control_too() {
    let page = Page::new("large", vec![Request { received: 1_000_000, ..Request::default() }]);
    let slow = Timing::Throttled { round_trip: 100 * MILLISECOND, link: "0.5,1".parse().unwrap() };
    let (loads, defence) = (loads(vec![page], 1, slow), defence("tamaraw-20-1-50@10", slow));
    assert!((8.5..12.0).contains(&seconds(loads.traces[0].duration())));
    let overhead = page_figures(&defence, &loads, false).time_overhead.unwrap();
    assert!((0.0..0.7).contains(&overhead), "{overhead}");
}

#[test]
fn a_load_on_a_resting_link_is_lined_up_on_its_opening() {
    let waits = [200, 403, 1270, 5555].map(|wait| wait * MILLISECOND);
    for (profile, start) in
        [("tamaraw-40-12-1000", Start::Asleep), ("web", Start::Asleep), ("web", Start::Idle)]
    {
        let loads = waits.map(|wait| replay(profile, start, wait));
        assert!(loads[0].signature.frames(Direction::Down) > 300, "{profile}");
        for pair in loads.windows(2) {
            assert!(pair[0].signature == pair[1].signature, "{profile}, {start:?}");
            assert!(pair[0].last_frame < pair[1].last_frame && pair[1].openings == 1);
        }
    }
}

#[test]
fn in_another_loads_tail_a_short_wait_is_hidden_and_a_long_one_opens_the_plan() {
    let [quick, slow, late] = [200, 400, 20_000]
        .map(|wait| replay("tamaraw-40-12-1000", Start::Tail, wait * MILLISECOND));
    assert!(quick == slow && quick.openings == 0);
    assert!(late.signature != quick.signature && late.openings == 1);
}

#[test]
fn what_rest_carries_is_paid_for_and_shows_nothing() {
    let tamaraw = defence("tamaraw-40-12-100", LIVE);
    let page = vec![Cell::new(0, Direction::Up); 20];
    let with_poll = [&page[..], &[Cell::new(30 * SECOND, Direction::Up)]].concat();
    let [alone, polled] = [&page, &with_poll].map(|cells| tamaraw.outcome(cells));
    assert!(alone.signature == polled.signature && alone.trailing_frames == 0);
    let beats = 2 * (polled.last_frame - alone.last_frame) / SECOND;
    assert!(polled.trailing_frames.abs_diff(beats) <= 2 && polled.last_real >= 30 * SECOND);
    assert_eq!(tamaraw.frames(&with_poll).len() as u64, polled.frames());

    let link = ReadyLink::new(&tamaraw, Start::Asleep).unwrap();
    let lone = link.carry(&mut Replay::new(&page[..1]), None, |_| {});
    assert_eq!((lone.openings, lone.last_frame), (0, SECOND / 2));
    assert_eq!(lone.signature, Default::default());
}

#[test]
fn early_in_rest_a_load_rides_the_beat_until_a_tick_resumes_the_page() {
    let link = ReadyLink::new(&defence("tamaraw-40-12-100", LIVE), Start::Idle).unwrap();
    let (cells, mut times) = ([Cell::new(3 * SECOND, Direction::Down); 50], Vec::new());
    link.carry(&mut Replay::new(&cells), None, |frame| {
        times.extend((frame.direction == Direction::Down).then_some(frame.time));
    });
    let gaps = Vec::from_iter(times.windows(2).map(|pair| (pair[1] - pair[0]) / MILLISECOND));
    assert_eq!((&gaps[..2], &gaps[6..9]), (&[1000; 2][..], &[12; 3][..]), "{gaps:?}");
}

#[test]
fn a_page_with_a_long_pause_opens_twice_and_each_start_finds_its_own_resting_rate() {
    let rates = Rates { up: 10 * MILLISECOND, down: 2 * MILLISECOND };
    let node =
        Node { rates, length: 5 * SECOND, window: SECOND, stop: Some(8), fork: None, next: None };
    let plan = TreePlan::new(Tree { nodes: vec![node] }).plan().unwrap().into();
    let defence = Defence { plan, oracle: None, timing: LIVE };
    let first = Request { received: 30_000, ..Request::default() };
    let late = Request { parent: Some(0), delay: 20 * SECOND, ..first };
    let pages = vec![Page::new("brief", vec![first]), Page::new("pausing", vec![first, late])];
    let loads = loads(pages, 1, LIVE);
    let starts = page_figures(&defence, &loads, true).starts;
    assert_eq!([0, 1].map(|row| starts[row].opened_twice), [Some(0.5); 2], "{starts:?}");

    for (start, interval) in [(Start::Idle, Rest::default().rates.down), (Start::Asleep, SECOND)] {
        let (link, mut times) = (ReadyLink::new(&defence, start).unwrap(), Vec::new());
        link.carry(&mut Replay::new(&[Cell::new(5 * SECOND, Direction::Down)]), None, |frame| {
            times.extend((frame.direction == Direction::Down).then_some(frame.time));
        });
        assert!(times.len() >= 5 && times.windows(2).all(|pair| pair[1] - pair[0] == interval));
    }
}
