//! The switch over a tree.

use atamaraw_profile::build::{Node, Subtree, Switch, Switches, Tree, TreePlan};
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Question, SECOND, Subject};

use crate::counts::sights;
use crate::link::{Conditions, Model, VirtualLink, Write};
use crate::loads::cells;
use crate::trees::{OPENING, page, rates, small_tree};

/// Set 0 is asked about before the tree's fork, and set 1 after it. Each subtree can stop twice.
fn switching_tree() -> TreePlan {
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
    let switches = Switches::new(sets.map(switch).into());
    TreePlan { switches, subtrees: sets.map(subtree).into(), ..small_tree() }
}

/// A page on a link whose model always names `set`.
fn run(plan: TreePlan, writes: &[Write], set: usize) -> VirtualLink {
    let conditions = Conditions { model: Model::Names(set, 0), ..Conditions::default() };
    VirtualLink::new(plan.plan().unwrap(), conditions, &page(writes.iter().copied()))
        .until(OPENING + 15 * SECOND)
}

#[test]
fn a_named_set_takes_its_subtree_and_an_unknown_page_keeps_the_tree() {
    let link = |plan, set| run(plan, &[cells(1500, Down, 20)], set);
    assert_eq!(rates(&link(switching_tree(), 0), Down)[..4], [100, 250, 250, 12]);
    assert_eq!(rates(&link(switching_tree(), 1), Down)[..6], [100, 100, 200, 1000, 1000, 12]);
    assert!(link(switching_tree(), 9).observed() == link(small_tree(), 9).observed());
}

#[test]
fn a_page_that_has_ended_does_not_switch() {
    assert!(run(switching_tree(), &[], 1).observed() == run(switching_tree(), &[], 9).observed());
}

#[test]
fn the_count_is_what_loads_and_answers_can_reach() {
    let data =
        |times: &[u64], count| Vec::from_iter(times.iter().map(|&it| cells(it, Down, count)));
    let pages = [
        data(&[], 0),
        data(&[1500], 20),
        data(&[1500, 2500, 4500], 20),
        data(&[1500], 200),
        data(&[1500, 4500], 200),
    ];
    // The link's own first path ends a second later with set 0, which moves no tick.
    let links = pages.iter().flat_map(|page| [0, 1, 9].map(|set| run(switching_tree(), page, set)));
    let links = Vec::from_iter(links);
    for (milliseconds, count) in [(1000, 1), (1500, 2), (2500, 4), (4000, 7), (5500, 11)] {
        let horizon = milliseconds * MS;
        assert_eq!(switching_tree().plan().unwrap().paths(horizon), Some(count));
        assert_eq!(sights(&links, horizon), count, "{milliseconds} ms");
    }
}

#[test]
fn each_page_of_a_link_is_asked_about_on_its_own_demand_and_clock() {
    let writes = [cells(300, Down, 50), cells(6000, Down, 100), cells(6500, Up, 7)];
    let link = run(switching_tree(), &writes, 0);
    let demand = |question: &Question| match &question.subject {
        Subject::Set { safe_time: 700_000, demand } => demand.cells(),
        other => panic!("{other:?}"),
    };
    let demands = Vec::from_iter(link.questions().iter().map(demand));
    assert_eq!(Vec::from_iter(demands.iter().map(Vec::len)), [0, 23 + 50, 100 + 7]);
    for demand in &demands[1..] {
        assert!(demand[0].time() == 0 && demand.iter().all(|cell| cell.time() <= 700 * MS));
    }
}

#[test]
fn a_switch_that_leads_nowhere_is_refused() {
    type Damage = fn(&mut TreePlan);
    let damages: [(Damage, &str); 5] = [
        (|plan| plan.subtrees.clear(), "set 0 needs a subtree"),
        (|plan| plan.subtrees[1].tree.nodes.clear(), "number of nodes"),
        (|plan| plan.subtrees[1].tree.nodes[0].rates.up += 1, "begins at the rates"),
        (|plan| plan.subtrees[0].tree.nodes[1].next = Some(0), "not a later node"),
        (|plan| plan.subtrees[0].tree.nodes[1].rates.down = 0, "0 ms"),
    ];
    for (damage, cause) in damages {
        let mut plan = switching_tree();
        damage(&mut plan);
        let error = plan.plan().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
