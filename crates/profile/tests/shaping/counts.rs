//! The count of paths, against plain enumeration and against the paths that the shaper takes.

use std::collections::{BTreeSet, HashSet};

use atamaraw_proto::plan::{Edge, Gauge, Length, Opening, Plan, Rates, Records, State};
use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, SECOND, Visit};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::link::{Conditions, Model, VirtualLink, carry};
use crate::loads::{built_in, cells, check, load, network, plan, profile};
use crate::trees::{OPENING, page, small_tree};

/// Each state of a path, with its start from the opening.
type Path = Vec<(usize, Micros)>;

#[test]
fn the_count_equals_enumeration_on_random_graphs() {
    let branching = check(1000, (graph(), 1..6 * SECOND), |(plan, mut horizon)| {
        while roots(&plan).into_iter().any(|root| enumerate(&plan, root, horizon).is_none()) {
            horizon /= 2;
        }
        let most = most_paths(&plan, horizon);
        assert_eq!(plan.paths(horizon), Some(most));
        most > 10
    });
    assert!(branching > 300, "only {branching} graphs had more than ten paths");
}

#[test]
fn the_count_equals_enumeration_on_the_built_in_profiles() {
    for (name, plan) in built_in() {
        let counts = [1, 1200, 1201, 3400, 6000, 10_000, 15_000, 22_000].map(|milliseconds| {
            let most = most_paths(plan, milliseconds * MS);
            assert_eq!(plan.paths(milliseconds * MS), Some(most), "{name} at {milliseconds} ms");
            most
        });
        assert!(counts[7] > 1, "{name}: {counts:?}");
    }
}

#[test]
fn the_shaper_takes_only_paths_that_are_counted() {
    let follow = |plan: &Plan, load: &[_], conditions| {
        let conditions = Conditions { model: Model::Fickle, ..conditions };
        let link = VirtualLink::new(plan.clone(), conditions, load).until(40 * SECOND);
        assert_takes_counted_paths(&link);
        link.spells().len() > 1
    };
    let cases = (prop_oneof![graph(), plan()], load(), network());
    let reopened = check(128, cases, |(plan, load, network)| follow(&plan, &load, network));
    assert!(reopened > 32, "only {reopened} links opened a second time");
    for (_, plan) in built_in() {
        check(8, (load(), network()), |(load, network)| follow(plan, &load, network));
    }
}

/// Checks each opening's states against the enumeration, and the bridge's frames against them.
fn assert_takes_counted_paths(link: &VirtualLink) {
    let (plan, rests) = (&link.plan, |visit: &Visit| link.plan.states[visit.state].is_resting());
    for visits in link.path().split_inclusive(rests).filter(|visits| !rests(&visits[0])) {
        let (root, opened) = (visits[0].state, visits[0].start);
        assert!(roots(plan).contains(&root));
        let decided = visits[visits.len() - 1];
        let mut horizon = (10 * SECOND).min(decided.end - opened);
        let counted = loop {
            match enumerate(plan, root, horizon) {
                Some(paths) => break paths,
                None => horizon /= 2,
            }
        };
        let taken = visits.iter().map(|visit| (visit.state, visit.start - opened));
        let taken: Path = taken.take_while(|&(_, start)| start < horizon).collect();
        assert!(counted.contains(&taken), "{taken:?} is not counted");
    }
    // A record of the schedule is the first to name its time, and an extra frame repeats that.
    if plan.records.are_of_one_frame() {
        let sent = BTreeSet::from_iter(link.sent(Down).iter().map(|it| it.header.time.into()));
        let mut frames = Frames::default();
        for visit in link.path().iter().take_while(|visit| !rests(visit)) {
            frames.run(&plan.states[visit.state], visit.start);
        }
        let due = [0].into_iter().chain(frames.0);
        assert!(due.zip(sent).all(|(due, sent): (Micros, Micros)| due == sent));
    }
}

#[test]
fn the_count_of_a_small_tree_is_what_loads_can_reach() {
    let plan = small_tree().plan().unwrap();
    let pages = [
        vec![],
        vec![cells(1500, Down, 20)],
        vec![cells(1500, Down, 20), cells(4500, Down, 20)],
        vec![cells(1500, Down, 200)],
    ];
    let links = pages.map(|bursts| carry(plan.clone(), &page(bursts)).until(OPENING + 14 * SECOND));
    for (seconds, count) in [(2, 1), (3, 3), (5, 3), (6, 4), (13, 4)] {
        assert_eq!(plan.paths(seconds * SECOND), Some(count));
        assert_eq!(sights(&links, seconds * SECOND), count, "{seconds} s");
    }
    // The ladder's first decision ends each of two paths, or takes one of seven levels.
    assert_eq!([0, 1].map(|later| plan.paths(60 * SECOND + later)), [Some(4), Some(2 + 2 * 8)]);
}

/// In how many ways these links looked, up to `horizon` after `OPENING`.
pub fn sights(links: &[VirtualLink], horizon: Micros) -> u128 {
    let sight = |link: &VirtualLink| {
        let records = link.sent(Down).iter().map(|it| (Micros::from(it.header.time), it.size));
        Vec::from_iter(records.filter(|(time, _)| (OPENING..OPENING + horizon).contains(time)))
    };
    HashSet::<_>::from_iter(links.iter().map(sight)).len() as u128
}

#[test]
fn plain_tamaraw_has_one_path_for_each_stop_point() {
    assert_eq!(profile("tamaraw").paths(10 * SECOND), Some(8 + 1));
    let stops = [0, 1, 2].map(|last| {
        let load = Vec::from_iter((0..=last).map(|second| cells(second * 1000, Up, 1)));
        carry(profile("tamaraw"), &load).spells()[0].end / MS
    });
    assert_eq!(stops, [2400, 3600, 4800]);
}

fn roots(plan: &Plan) -> BTreeSet<usize> {
    let openings = plan.states.iter().filter_map(|state| Some(state.opening.as_ref()?.to));
    openings.chain([0]).collect()
}

fn most_paths(plan: &Plan, horizon: Micros) -> u128 {
    let count = |root| enumerate(plan, root, horizon).unwrap().len();
    roots(plan).into_iter().map(count).max().unwrap() as u128
}

/// Writes out every path, unless there are too many. It shares no code with the count or the shaper.
fn enumerate(plan: &Plan, root: usize, horizon: Micros) -> Option<HashSet<Path>> {
    let (mut paths, mut open) = (HashSet::new(), vec![(vec![(root, 0)], Frames::default())]);
    while let Some((path, mut frames)) = open.pop() {
        let (index, start) = path[path.len() - 1];
        let state = &plan.states[index];
        let end = if state.is_resting() { horizon } else { frames.run(state, start) };
        if end >= horizon {
            paths.insert(path);
        } else {
            let edges = state.edges.iter().map(|edge| edge.to);
            for follower in BTreeSet::from_iter(edges.chain([state.next])) {
                open.push(([&path[..], &[(follower, end)]].concat(), frames.clone()));
            }
        }
        if paths.len() > 2000 {
            return None;
        }
    }
    Some(paths)
}

/// The time of each downstream frame after the one at the opening.
#[derive(Clone, Default)]
struct Frames(Vec<Micros>);

impl Frames {
    /// Sends the frames of a state one by one, and returns when the state ends.
    fn run(&mut self, state: &State, start: Micros) -> Micros {
        loop {
            let due = start.max(self.0.last().unwrap_or(&0) + state.rates.down);
            match state.length {
                Length::Time(length) if due > start + length => return start + length,
                Length::Multiple(multiple)
                    if (self.0.len() as u32 + 1).is_multiple_of(multiple) =>
                {
                    self.0.push(due);
                    return due;
                }
                _ => self.0.push(due),
            }
        }
    }
}

/// Any state may lead to any other, so there are loops. On an idle link each leads onward, to rest.
fn graph() -> impl Strategy<Value = Plan> {
    // Round figures make paths meet again, which is where the count takes its short cuts.
    let interval = || prop_oneof![(1..5u64).prop_map(|n| n * 10 * MS), 3 * MS..90 * MS];
    let time = prop_oneof![(1..8u64).prop_map(|n| n * 100 * MS), 10 * MS..SECOND];
    let length = prop_oneof![time.prop_map(Length::Time), (1..40u32).prop_map(Length::Multiple)];
    let gauge = prop::sample::select(&[Gauge::UpBacklog, Gauge::DownData, Gauge::Busier][..]);
    let edges = vec((gauge, 1..30u64, any::<Index>()), 0..4);
    let state = (interval(), interval(), length, edges, any::<Index>());
    (vec(state, 1..8), vec(any::<Index>(), 1..3)).prop_map(|(drawn, rests)| {
        let (busy, all) = (drawn.len(), drawn.len() + rests.len());
        let mut states = Vec::new();
        for (own, (up, down, length, edges, next)) in drawn.into_iter().enumerate() {
            let edge = |(gauge, least, to): (Gauge, u64, Index)| Edge {
                when: vec![gauge.over(SECOND).at_least(least)],
                to: to.index(all),
            };
            let state = State::new(Rates { up, down }, length, own + 1 + next.index(all - own - 1));
            states.push(State { edges: edges.into_iter().map(edge).collect(), ..state });
        }
        for root in rests {
            let (up, to) = (vec![Gauge::UpBacklog.now().at_least(4)], root.index(busy));
            let opening = Opening { tick: 100 * MS, up, down_backlog: 4, to, resumes: false };
            let rest = State::new("200-300".parse().unwrap(), Length::Time(3 * SECOND), all - 1);
            states.push(State { opening: Some(opening), ..rest });
        }
        let plan = Plan { lead: 200 * MS, records: Records::OF_ONE_FRAME, states };
        plan.validate().map(|()| plan).unwrap()
    })
}
