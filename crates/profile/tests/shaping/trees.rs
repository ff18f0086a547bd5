//! The tree for pages, the openings that lead to it, and its checks.

use atamaraw_profile::build::{Fork, Node, Rest, Streaming, Tree, TreePlan};
use atamaraw_proto::plan::{Gauge, Rates};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, SECOND};

use crate::link::{Conditions, LATENCY, VirtualLink, Write};
use crate::loads::cells;

/// When the click of [`page`] opens the plan. The link has then rested for 18 s.
pub const OPENING: Micros = 20 * SECOND;

/// It can stop at 2 s and at 5 s, and forks at 2 s into a faster node that lasts until 6 s.
pub fn small_tree() -> TreePlan {
    let node = |down: Micros, seconds: u64| Node {
        rates: Rates { up: 20 * MS, down },
        length: seconds * SECOND,
        window: SECOND,
        stop: Some(8),
        fork: None,
        next: None,
    };
    let fork = Some(Fork { gauge: Gauge::DownBacklog, at_least: 50, node: 2 });
    let nodes = vec![
        Node { fork, next: Some(1), ..node(10 * MS, 2) },
        node(5 * MS, 3),
        Node { stop: None, ..node(2 * MS, 4) },
    ];
    let rest = Rest { tick: 200 * MS, backlog: 24, ..Rest::default() };
    TreePlan { rest, ..TreePlan::new(Tree { nodes }) }
}

/// A click, and these writes timed from the opening that it causes.
pub fn page(writes: impl IntoIterator<Item = Write>) -> Vec<Write> {
    let later = |(time, direction, bytes)| (OPENING + time, direction, bytes);
    writes.into_iter().map(later).chain([cells(OPENING / MS - 150, Up, 25)]).collect()
}

/// The frames of one direction in each second from the opening.
pub fn rates(link: &VirtualLink, direction: Direction) -> Vec<u64> {
    // Each end's clock reads 0 when the other's first record arrives.
    let start = OPENING + if direction == Up { 2 * LATENCY } else { LATENCY };
    let second = |n| link.frames(direction, start + n * SECOND..start + (n + 1) * SECOND);
    (0..(link.now - start) / SECOND).map(second).collect()
}

pub fn run(plan: &TreePlan, load: &[Write], seconds: u64) -> VirtualLink {
    VirtualLink::new(plan.plan().unwrap(), Conditions::default(), load)
        .until(OPENING + (seconds + 1) * SECOND)
}

fn downstream(writes: impl IntoIterator<Item = Write>, seconds: u64) -> Vec<u64> {
    rates(&run(&small_tree(), &page(writes), seconds), Down)
}

#[test]
fn a_click_opens_the_tree_which_stops_at_its_first_chance() {
    assert_eq!(downstream([], 6)[..6], [100, 100, 12, 13, 12, 13]);
}

#[test]
fn each_step_of_rest_has_its_own_thresholds() {
    let opens = |second: u64, direction, count| {
        let link = run(&small_tree(), &[cells(second * 1000 + 10, direction, count)], second);
        link.client().openings() > 1
    };
    // The backlog must still stand at the tick, and two frames may leave before then.
    assert_eq!([11, 23, 26].map(|count| opens(100, Up, count)), [false, false, true]);
    assert_eq!([7, 10].map(|count| opens(100, Down, count)), [false, true]);
    // A first burst as large as tor's own waits for a backlog.
    let counts = [2, 3, 11, 12, 23, 24];
    assert_eq!(counts.map(|count| opens(2000, Up, count)), [false, true, true, false, false, true]);
    assert_eq!([3, 5].map(|count| opens(2000, Down, count)), [false, true]);
}

#[test]
fn a_backlog_takes_the_fork_and_steady_data_passes_a_stop() {
    assert_eq!(downstream([cells(1000, Down, 300)], 6)[..6], [100, 100, 500, 500, 500, 500]);
    assert_eq!(downstream([cells(1500, Down, 9)], 6)[..6], [100, 100, 200, 200, 200, 12]);
}

#[test]
fn a_backlog_at_rest_opens_the_tree_only_on_a_tick() {
    let seen = |time| run(&small_tree(), &[cells(time, Down, 40)], 5).observed();
    assert!(seen(11_070) == seen(11_210));
    assert!(seen(11_070) != seen(11_350));
}

#[test]
fn polls_and_typing_do_not_keep_a_page_going() {
    let polls = (1..50).flat_map(|n| [cells(n * 2000, Up, 2), cells(n * 2000 + 300, Down, 3)]);
    let keys = (1..400).flat_map(|n| [cells(n * 250, Up, 1), cells(n * 250 + 30, Down, 1)]);
    for activity in [Vec::from_iter(polls), Vec::from_iter(keys)] {
        assert_eq!(downstream(activity, 100), downstream([], 100));
    }
}

#[test]
fn no_key_waits_longer_than_one_gap_of_the_idle_rate() {
    for time in (1500..3000).step_by(50) {
        let link = run(&small_tree(), &page([cells(time, Up, 1), cells(time + 300, Down, 1)]), 5);
        for (direction, written) in [(Up, time), (Down, time + 300)] {
            let wait = link.last_data(direction) - LATENCY - OPENING - written * MS;
            assert!(wait <= 80 * MS, "{direction:?} at {time} ms: {wait}");
        }
    }
}

#[test]
fn a_plan_that_pads_for_ever_after_a_page_of_some_size_is_refused() {
    let some_sizes = Gauge::PageDemand.now().at_least(10).at_most(5000);
    let mut looping = crate::loads::tamaraw().plan().unwrap();
    let mut reopening = looping.clone();
    looping.states[0].edges.insert(0, atamaraw_proto::plan::Edge { when: vec![some_sizes], to: 0 });
    assert!(looping.validate().unwrap_err().to_string().contains("never comes to rest"));
    reopening.states[1].opening.as_mut().unwrap().up.push(some_sizes);
    assert!(reopening.validate().unwrap_err().to_string().contains("on an empty link"));
}

#[test]
fn a_tree_that_is_malformed_or_too_large_is_refused() {
    type Damage = fn(&mut TreePlan);
    let damages: [(Damage, &str); 9] = [
        (|plan| plan.rest.backlog = 1, "backlog that opens"),
        (|plan| plan.rest.tick = u64::MAX, "idle tick"),
        (
            |plan| (plan.rest.streaming, plan.has_ladder) = (Some(Streaming::default()), false),
            "ladder",
        ),
        (|plan| plan.tree.nodes[1].next = Some(0), "not a later node"),
        (|plan| plan.tree.nodes[1].next = Some(3), "not a later node"),
        (|plan| plan.tree.nodes[1].next = Some(2), "named 2 times"),
        (|plan| plan.tree.nodes[2].length = u64::MAX, "a node's length"),
        (|plan| plan.tree.nodes = vec![plan.tree.nodes[2]; 257], "number of nodes"),
        (|plan| plan.lead = 20 * MS, "the lead is too short"),
    ];
    for (damage, cause) in damages {
        let mut plan = small_tree();
        damage(&mut plan);
        let error = plan.plan().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
