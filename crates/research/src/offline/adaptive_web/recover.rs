//! Reads a tree back out of a plan's graph, since a profile stores only the graph.

use atamaraw_profile::build::{Fork, Node, Rest, Steady, Streaming, Tree, TreePlan};
use atamaraw_proto::plan::{Gauge, Length, Plan, State};

/// The parameters from which exactly this plan is built, if it is a tree without switches, and any
/// steady tier is the usual one.
pub fn tree_plan(plan: &Plan) -> Option<TreePlan> {
    let resting = plan.states.iter().find(|state| state.is_resting())?;
    let opening = resting.opening.as_ref()?;
    let (rates, tick, backlog) = (resting.rates, opening.tick, opening.up.last()?.at_least);
    let usual = TreePlan { lead: plan.lead, records: plan.records, ..TreePlan::new(tree(plan)?) };
    let steady = Some(Steady::default());
    let tiers = [(steady.clone(), Some(Streaming::default())), (steady, None), (None, None)];
    let mut guesses = tiers.into_iter().map(|(steady, streaming)| TreePlan {
        rest: Rest { rates, tick, backlog, streaming },
        steady,
        ..usual.clone()
    });
    guesses.find(|guess| guess.plan().is_ok_and(|built| built == *plan))
}

/// Takes the states that follow from the first for nodes, up to where rest or the steady tier begins.
fn tree(plan: &Plan) -> Option<Tree> {
    // A node has at most a stop and a fork, and a state of the steady tier has many moves.
    let is_node = |state: &State| !state.is_resting() && state.edges.len() <= 2;
    let (mut states, mut nodes) = (vec![0], Vec::new());
    while let Some(state) = states.get(nodes.len()).map(|&index| &plan.states[index]) {
        let Length::Time(length) = state.length else { return None };
        if nodes.len() == Tree::MAX_NODES {
            return None;
        }
        let mut child = |index: usize| {
            states.push(index);
            states.len() - 1
        };
        let next = is_node(&plan.states[state.next]).then(|| child(state.next));
        let mut node = Node { rates: state.rates, length, window: 0, stop: None, fork: None, next };
        for edge in &state.edges {
            let [test] = edge.when[..] else { return None };
            node.window = node.window.max(test.window);
            if test.gauge == Gauge::Busier && plan.states[edge.to].is_resting() {
                node.stop = test.at_most;
            } else {
                let (gauge, at_least) = (test.gauge, test.at_least);
                node.fork = Some(Fork { gauge, at_least, node: child(edge.to) });
            }
        }
        nodes.push(node);
    }
    Some(Tree { nodes })
}

#[cfg(test)]
mod tests {
    use atamaraw_profile::Profile;
    use atamaraw_profile::build::{Subtree, Switch, Switches};

    use super::*;

    fn recovered(name: &str) -> Option<TreePlan> {
        tree_plan(&Profile::load(name, u64::MAX).unwrap().manifest.plan)
    }

    #[test]
    fn the_trees_for_the_web_are_recovered_and_other_plans_are_not() {
        for name in ["web", "web-light", "web-strong"] {
            assert!(recovered(name).unwrap().tree.nodes.len() > 5, "{name}");
        }
        for name in ["tamaraw", "tamaraw-8-2-500@10", "adaptive", "budget"] {
            assert_eq!(recovered(name), None, "{name}");
        }
    }

    #[test]
    fn a_tree_is_recovered_without_its_tiers_but_not_with_a_switch() {
        let web = recovered("web").unwrap();
        let rest = Rest { backlog: 40, streaming: None, ..web.rest };
        let bare = TreePlan { rest, steady: None, ..web.clone() };
        assert_eq!(tree_plan(&bare.plan().unwrap()), Some(bare));

        let switch = Switch { set: 0, safe_time: 800_000, rates: web.tree.nodes[0].rates };
        let subtrees = vec![Subtree { set: 0, tree: web.tree.clone() }];
        let switching = TreePlan { switches: Switches::new(vec![switch]), subtrees, ..web };
        assert_eq!(tree_plan(&switching.plan().unwrap()), None);
    }
}
