//! The idle rate, the tree and the steady tier.

use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{
    Branch, Cell, Cooling, Gauge, Idle, MILLISECOND as MS, Micros, Node, Plan, Rates, SECOND,
    Streaming, Tree,
};
use atamaraw_research::trace::format::Frame;

use crate::loads::{live, tamaraw};

/// By then the link's first segment has ended.
pub const ASLEEP: Micros = 20 * SECOND;
/// When a burst at `ASLEEP` opens a segment.
pub const OPENING: Micros = ASLEEP + 100 * MS;

/// It can stop at 2 s and at 5 s, and forks at 2 s into a faster node that lasts until 6 s.
pub fn small_tree() -> Plan {
    let node = |down: Micros, seconds: u64| Node {
        rates: Rates { up: 20 * MS, down },
        length: seconds * SECOND,
        window: SECOND,
        stop: Some(8),
        fork: None,
        next: None,
    };
    let fork = Some(Branch { gauge: Gauge::DownBacklog, at_least: 50, node: 2 });
    let nodes = vec![
        Node { fork, next: Some(1), ..node(10 * MS, 2) },
        node(5 * MS, 3),
        Node { stop: None, ..node(2 * MS, 4) },
    ];
    let idle = Idle { first_gap: 5 * SECOND, longest_gap: 40 * SECOND, ..Idle::default() };
    Plan { idle: Some(idle), ..Plan::web(Tree { nodes }) }
}

/// Bursts of so many cells, timed from `ASLEEP`.
pub fn bursts(bursts: impl IntoIterator<Item = (Micros, Direction, usize)>) -> Vec<Cell> {
    let burst = |(time, direction, cells)| vec![Cell::new(ASLEEP + time, direction); cells];
    let mut cells = Vec::from_iter(bursts.into_iter().flat_map(burst));
    cells.sort_by_key(|cell| cell.time());
    cells
}

fn frames(cells: &[Cell]) -> Vec<Frame> {
    let mut frames = live(small_tree(), 0).frames(cells);
    frames.retain(|frame| frame.time >= ASLEEP);
    frames
}

/// The frames of one direction in each second from the opening.
fn rates(frames: &[Frame], direction: Direction) -> Vec<usize> {
    let mut counts = Vec::new();
    for frame in frames.iter().filter(|frame| frame.direction == direction && frame.time > OPENING)
    {
        let second = ((frame.time - OPENING - 1) / SECOND) as usize;
        counts.resize(counts.len().max(second + 1), 0);
        counts[second] += 1;
    }
    counts
}

#[test]
fn a_large_first_burst_opens_the_tree_and_a_small_one_the_idle_rate() {
    assert_eq!(rates(&frames(&bursts([(0, Up, 3)])), Down), [100, 100, 12, 13, 12, 13, 12, 1]);
    assert_eq!(rates(&frames(&bursts([(0, Up, 2)])), Down), [12, 13, 12, 13, 12, 1]);
}

#[test]
fn a_first_burst_as_large_as_tors_own_waits_for_a_backlog() {
    let first_second = |cells| rates(&frames(&bursts([(0, Up, cells)])), Down)[0];
    assert_eq!([11, 12, 23, 24].map(first_second), [100, 12, 12, 100]);
}

#[test]
fn a_backlog_takes_the_fork_and_steady_data_passes_a_stop() {
    let forked = frames(&bursts([(0, Up, 3), (SECOND, Down, 300)]));
    assert_eq!(rates(&forked, Down)[..6], [100, 100, 500, 500, 500, 500]);
    let unforked = frames(&bursts([(0, Up, 3), (1500 * MS, Down, 9)]));
    assert_eq!(rates(&unforked, Down)[..6], [100, 100, 200, 200, 200, 12]);
}

#[test]
fn a_backlog_on_the_idle_rate_opens_the_tree_only_on_a_tick() {
    let seen = |time: Micros| {
        let frames = frames(&bursts([(0, Up, 2), (time * MS, Down, 40)]));
        Vec::from_iter(frames.iter().map(|frame| (frame.time, frame.direction)))
    };
    assert!(seen(1070) == seen(1210));
    assert!(seen(1070) != seen(1350));
}

#[test]
fn polls_and_typing_neither_open_a_page_nor_keep_one_going() {
    let polls =
        (1..50).flat_map(|n| [(n * 2 * SECOND, Up, 2), (n * 2 * SECOND + 300 * MS, Down, 3)]);
    let keys = (1..400).flat_map(|n| [(n * 250 * MS, Up, 1), (n * 250 * MS + 30 * MS, Down, 1)]);
    for activity in [Vec::from_iter(polls), Vec::from_iter(keys)] {
        let rates = rates(&frames(&bursts(activity.into_iter().chain([(0, Up, 3)]))), Down);
        assert!(rates[2..99].iter().all(|rate| (12..=13).contains(rate)), "{rates:?}");
    }
}

#[test]
fn the_idle_rate_ends_at_points_ever_further_apart() {
    let ends = [1, 4, 14, 34, 74].map(|seconds| {
        let keys = (0..seconds * 4).map(|n| (n * 250 * MS, Up, 2));
        (frames(&bursts(keys)).last().unwrap().time - OPENING) / SECOND
    });
    assert_eq!(ends, [5, 15, 35, 75, 115]);
}

#[test]
fn lone_cells_never_prolong_the_idle_rate() {
    for offset in (0..1400).step_by(100) {
        let time = |n: u64| (offset + 1400 * n) * MS;
        let lone = (1..20).flat_map(|n| [(time(n), Up, 1), (time(n) + 50 * MS, Down, 1)]);
        let frames = frames(&bursts(lone.chain([(0, Up, 2)])));
        let last_padding = frames.iter().rfind(|frame| !frame.real).unwrap();
        assert!(last_padding.time <= OPENING + 5040 * MS, "{offset}: {last_padding:?}");
    }
}

#[test]
fn no_key_waits_for_the_link_to_fall_asleep() {
    for pause in (4500..7000).step_by(50) {
        let key = |time: Micros| [(time, Up, 1), (time + 300 * MS, Down, 1)];
        let keys = [pause, pause + 400].into_iter().flat_map(|time| key(time * MS));
        let cells = bursts(keys.chain([(0, Up, 2)]));
        let frames = live(small_tree(), 100 * MS).frames(&cells);
        for direction in [Up, Down] {
            let sent = frames.iter().filter(|frame| frame.real && frame.direction == direction);
            let offered = cells.iter().filter(|cell| cell.direction() == direction);
            let longest = sent.zip(offered).map(|(frame, cell)| frame.time - cell.time()).max();
            assert!(longest.unwrap() <= 250 * MS, "{direction:?} after {pause} ms: {longest:?}");
        }
    }
}

#[test]
fn the_steady_tier_doubles_for_a_download_and_ends_with_it() {
    let frames = frames(&bursts([(0, Up, 3), (0, Down, 30_000)]));
    let [up, down] = [Up, Down].map(|direction| rates(&frames, direction));
    assert_eq!([13, 14, 21, 22, 38].map(|second| down[second] / 10), [56, 113, 113, 226, 1]);
    assert!((6..38).all(|second| 16 * (up[second] + 1) >= down[second]), "{up:?}");
}

#[test]
fn the_steady_tier_settles_where_most_slots_hold_data() {
    let pieces = (0..30).map(|n| (n * 4 * SECOND, Down, 600));
    let down = rates(&frames(&bursts(pieces.chain([(0, Up, 3)]))), Down);
    assert!(down[30..115].iter().all(|&rate| rate == 200), "{down:?}");
}

#[test]
fn two_short_pauses_in_a_row_hand_a_stream_to_the_steady_tier() {
    let fastest = |starts: &[u64]| {
        let mut plan = small_tree();
        plan.idle.as_mut().unwrap().streaming = Some(Streaming::default());
        let pieces = starts.iter().map(|second| (second * SECOND, Down, 40));
        let frames = live(plan, 0).frames(&bursts(pieces.chain([(0, Up, 3)])));
        rates(&frames, Down).into_iter().max().unwrap()
    };
    // The tree stops 2 s after each piece.
    let starts: [&[u64]; 4] = [&[4], &[4, 8], &[4, 11], &[4, 11, 15]];
    assert_eq!(starts.map(fastest), [100, 800, 100, 100]);
}

#[test]
fn a_plan_that_might_never_stop_or_is_too_large_is_refused() {
    fn nodes(plan: &mut Plan) -> &mut Vec<Node> {
        &mut plan.tree.as_mut().unwrap().nodes
    }
    type Damage = fn(&mut Plan);
    let damages: [(Damage, &str); 14] = [
        (|plan| plan.idle = None, "needs an idle rate"),
        (|plan| plan.tree = None, "needs a tree"),
        (|plan| plan.steady.as_mut().unwrap().stop = 2, "may never end"),
        (|plan| plan.steady.as_mut().unwrap().up.clear(), "number of steady steps"),
        (|plan| plan.idle.as_mut().unwrap().backlog = 1, "backlog that opens"),
        (|plan| plan.idle.as_mut().unwrap().longest_gap = u64::MAX, "longest gap"),
        (|plan| plan.cooling = Cooling { ticks: 1, resume_every: 1, stragglers: 0 }, "cooling"),
        (|plan| plan.rates = tamaraw().rates, "cannot share"),
        (|plan| nodes(plan)[1].next = Some(0), "not a later node"),
        (|plan| nodes(plan)[1].next = Some(3), "not a later node"),
        (|plan| nodes(plan)[1].next = Some(2), "named 2 times"),
        (|plan| nodes(plan)[2].length = u64::MAX, "a node's length"),
        (|plan| *nodes(plan) = vec![nodes(plan)[2]; 257], "number of nodes"),
        (|plan| nodes(plan)[0].fork.as_mut().unwrap().at_least = 257, "largest backlog"),
    ];
    for (damage, cause) in damages {
        let mut plan = small_tree();
        damage(&mut plan);
        let error = plan.validate().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
