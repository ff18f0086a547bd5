//! The switch over a tree.

use std::collections::BTreeSet;
use std::sync::Mutex;

use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{
    Cell, MILLISECOND as MS, Micros, Node, Oracle, Plan, Rates, SECOND, Subtree, Subtrees, Switch,
    Switches, Tree,
};
use atamaraw_research::trace::{Defence, Simulator, Told};

use crate::loads::live;
use crate::trees::{ASLEEP, OPENING, bursts, small_tree};

/// Set 0 is asked about before the tree's fork, and set 1 after it. Each subtree can stop twice.
fn switching_tree() -> Plan {
    let sets = [(0, 700 * MS, 4 * MS), (1, 2700 * MS, MS)];
    let rates = |down| Rates { up: 10 * MS, down };
    let subtree = |(set, _, down)| {
        let node = |next| Node {
            rates: rates(down),
            length: 2 * SECOND,
            window: SECOND,
            stop: Some(8),
            fork: None,
            next,
        };
        Subtree { set, tree: Tree { nodes: vec![node(Some(1)), node(None)] } }
    };
    let switch = |(set, safe_time, down)| Switch { set, safe_time, rates: rates(down) };
    Plan {
        switches: Some(Switches::new(sets.map(switch).into())),
        subtrees: Some(Subtrees(sets.map(subtree).into())),
        ..small_tree()
    }
}

/// The times of the downstream's frames after the opening, if the classifier always names `set`.
fn downstream(cells: &[Cell], set: usize) -> Vec<Micros> {
    let mut times = Vec::new();
    Simulator::new(switching_tree().into(), Some(&Told(set)), cells, 0).run(|frame| {
        times.extend(
            (frame.direction == Down && frame.time > OPENING).then(|| frame.time - OPENING),
        );
    });
    times
}

fn each_second(times: &[Micros], seconds: u64) -> Vec<usize> {
    let within = |second| times.iter().filter(|&time| (time - 1) / SECOND == second).count();
    (0..seconds).map(within).collect()
}

#[test]
fn a_named_set_takes_its_subtree_and_an_unknown_page_keeps_the_tree() {
    switching_tree().validate().unwrap();
    let page = bursts([(0, Up, 3), (1500 * MS, Down, 20)]);
    assert_eq!(each_second(&downstream(&page, 0), 4), [100, 250, 250, 12]);
    assert_eq!(each_second(&downstream(&page, 1), 6), [100, 100, 200, 1000, 1000, 12]);
    let unknown = Defence { plan: switching_tree().into(), ..live(small_tree(), 0) };
    assert!(unknown.outcome_with(&page, Some(&Told(9))) == live(small_tree(), 0).outcome(&page));
}

#[test]
fn a_page_that_has_ended_does_not_switch() {
    assert_eq!(downstream(&bursts([(0, Up, 3)]), 1), downstream(&bursts([(0, Up, 3)]), 9));
}

#[test]
fn the_count_is_what_loads_and_answers_can_reach() {
    let data = |times: &[Micros], cells| {
        Vec::from_iter(times.iter().map(|&time| (time * MS, Down, cells)))
    };
    let pages = [
        data(&[], 0),
        data(&[1500], 20),
        data(&[1500, 2500, 4500], 20),
        data(&[1500], 200),
        data(&[1500, 4500], 200),
    ];
    let loads = pages.map(|page| bursts(page.into_iter().chain([(0, Up, 3)])));
    let seen =
        Vec::from_iter(loads.iter().flat_map(|load| [0, 1, 9].map(|set| downstream(load, set))));
    for (milliseconds, count) in [(1000, 1), (1500, 2), (2500, 4), (4000, 7), (5500, 11)] {
        let horizon = milliseconds * MS;
        assert_eq!(switching_tree().signature_count(horizon), Some(count), "{milliseconds} ms");
        let before =
            |times: &Vec<Micros>| times[..times.partition_point(|&time| time < horizon)].to_vec();
        assert_eq!(
            BTreeSet::from_iter(seen.iter().map(before)).len() as u128,
            count,
            "{milliseconds} ms"
        );
    }
}

#[derive(Default)]
struct Recorder(Mutex<Vec<(Micros, Vec<Cell>)>>);

impl Oracle for Recorder {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
        self.0.lock().unwrap().push((safe_time, demand.to_vec()));
        (safe_time < SECOND).then_some(0)
    }
}

#[test]
fn each_page_of_a_segment_is_asked_about_on_its_own_demand_and_clock() {
    let second = 6 * SECOND;
    let cells =
        bursts([(0, Up, 3), (300 * MS, Down, 50), (second, Down, 100), (second + 600 * MS, Up, 7)]);
    let recorder = Recorder::default();
    let outcome = live(switching_tree(), 0).outcome_with(&cells, Some(&recorder));
    assert!(outcome.last_frame < ASLEEP + 20 * SECOND);
    let [(700_000, first), (700_000, later)] = &recorder.0.into_inner().unwrap()[..] else {
        panic!()
    };
    assert_eq!(first.len(), 53);
    assert!((100..=107).contains(&later.len()), "{}", later.len());
    assert!(later[0].time() == 0 && later.iter().all(|cell| cell.time() <= 700 * MS));
}

#[test]
fn a_switch_that_leads_nowhere_is_refused() {
    fn subtrees(plan: &mut Plan) -> &mut Vec<Subtree> {
        &mut plan.subtrees.as_mut().unwrap().0
    }
    type Damage = fn(&mut Plan);
    let damages: [(Damage, &str); 7] = [
        (|plan| plan.subtrees = None, "set 0 needs a subtree"),
        (|plan| subtrees(plan)[1].tree.nodes.clear(), "set 1 needs a subtree"),
        (|plan| subtrees(plan)[1].tree.nodes[0].rates.up += 1, "begins at the rates"),
        (
            |plan| *subtrees(plan) = [&subtrees(plan).clone()[..], &subtrees(plan)[1..]].concat(),
            "must rise",
        ),
        (|plan| subtrees(plan)[0].tree.nodes[1].next = Some(0), "not a later node"),
        (|plan| subtrees(plan)[0].tree.nodes[1].rates.down = 0, "0 ms"),
        (|plan| (plan.tree, plan.idle, plan.steady) = (None, None, None), "needs a tree"),
    ];
    for (damage, cause) in damages {
        let mut plan = switching_tree();
        damage(&mut plan);
        let error = plan.validate().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
