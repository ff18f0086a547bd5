//! The shaper between a page's load and its circuit, and the ways in which a load can begin.

use atamaraw_profile::{Profile, Start};
use atamaraw_proto::shaper::{
    Cell, Direction, MILLISECOND, Micros, Node, Plan, Rates, SECOND, Tree, seconds,
};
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
        [("tamaraw-4-1-50", 591..=591), ("tamaraw-4-1-50@10", 550..=556)]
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
fn the_wait_for_a_first_answer_shows_on_a_sleeping_link_but_not_behind_padding() {
    let both =
        |start| [400, 200].map(|wait| replay("tamaraw-40-12-1000", start, wait * MILLISECOND));
    let [slow, quick] = both(Start::Asleep);
    assert!(quick.from_opening == slow.from_opening && quick.signature != slow.signature);
    assert_eq!(replay("tamaraw-40-12-1000", Start::Asleep, 403_123).signature, slow.signature);
    let [slow, quick] = both(Start::Tail);
    assert_eq!(quick.signature, slow.signature);
}

#[test]
fn on_a_cooling_link_a_load_rides_heartbeats_until_a_tick_resumes_shaping() {
    let link = ReadyLink::new(&defence("tamaraw-40-12-100", LIVE), Start::Idle).unwrap();
    let (cells, mut times) = ([Cell::new(3 * SECOND, Direction::Down); 50], Vec::new());
    link.carry(&mut Replay::new(&cells), None, |frame| {
        times.extend((frame.direction == Direction::Down).then_some(frame.time));
    });
    let gaps = Vec::from_iter(times.windows(2).map(|pair| (pair[1] - pair[0]) / MILLISECOND));
    assert_eq!((&gaps[..2], &gaps[6..9]), (&[1000; 2][..], &[12; 3][..]), "{gaps:?}");
    let [early, late] = [0, 3].map(|wait| replay("tamaraw-40-12-100", Start::Idle, wait * SECOND));
    assert_ne!(early.signature, late.signature);
}

#[test]
fn a_page_with_a_long_pause_opens_the_tree_twice_and_the_idle_rate_shows_no_lone_frames() {
    let rates = Rates { up: 10 * MILLISECOND, down: 2 * MILLISECOND };
    let node =
        Node { rates, length: 5 * SECOND, window: SECOND, stop: Some(8), fork: None, next: None };
    let plan = Plan::web(Tree { nodes: vec![node] }).into();
    let defence = Defence { plan, oracle: None, timing: LIVE };
    let first = Request { received: 30_000, ..Request::default() };
    let late = Request { parent: Some(0), delay: 20 * SECOND, ..first };
    let pages = vec![Page::new("brief", vec![first]), Page::new("pausing", vec![first, late])];
    let loads = loads(pages, 1, LIVE);
    let starts = page_figures(&defence, &loads, true).starts;
    assert_eq!([0, 1].map(|row| starts[row].opened_twice), [Some(0.5); 2], "{starts:?}");

    let mut times = Vec::new();
    loads.shape(&loads.traces[0], &ReadyLink::new(&defence, Start::Idle).unwrap(), None, |frame| {
        times.extend((frame.direction == Direction::Down).then_some(frame.time));
    });
    assert_eq!(times[1] - times[0], defence.plan.idle.unwrap().rates.down);
}
