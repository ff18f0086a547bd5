//! The main promise: what an observer sees follows from the path and the network, and from no data.

use std::sync::Arc;

use atamaraw_proto::plan::{Edge, Plan, Position, State};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, PAYLOAD, SECOND};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::link::{Conditions, Model, VirtualLink, Write, assert_alike, before};
use crate::loads::{built_in, cells, check, ends, load, network, plan, profile};

#[test]
fn two_workloads_with_one_path_look_the_same_under_every_built_in_profile() {
    const CASES: u32 = 32;
    for (name, plan) in built_in() {
        let cases = (load(), network(), 0..20usize, any::<u64>());
        let compared = check(CASES, cases, |(load, conditions, set, seed)| {
            let conditions = Conditions { model: Model::Names(set, 0), ..conditions };
            compare(plan.clone(), &conditions, load, seed)
        });
        assert!(compared > CASES / 2, "{name}: only {compared} of {CASES} pairs shared a path");
    }
}

#[test]
fn two_workloads_with_one_path_look_the_same_under_any_plan() {
    let cases = (plan(), load(), network(), 0..4usize, any::<u64>());
    let compared = check(96, cases, |(plan, load, conditions, set, seed)| {
        compare(plan.into(), &Conditions { model: Model::Names(set, 0), ..conditions }, load, seed)
    });
    assert!(compared > 48, "only {compared} of 96 pairs shared a path");
}

/// Runs a load and a relative of it to the FIN. If their data lay in different records although
/// they took one path, it checks that they looked the same and returns true.
fn compare(plan: Arc<Plan>, conditions: &Conditions, load: Vec<Write>, seed: u64) -> bool {
    // When tor closes a resting link is no secret, so both close at one time, with empty queues.
    let done = VirtualLink::new(plan.clone(), conditions.clone(), &load).until_done().now;
    let [one, other] = [relative(&load, done, seed), load].map(|mut load| {
        load.extend(ends(done + 30 * SECOND));
        let link = VirtualLink::new(plan.clone(), conditions.clone(), &load).until_closed();
        assert!(link.has_delivered_all());
        link
    });
    if one.path() != other.path() {
        return false;
    }
    assert_alike(&one.observed(), &other.observed());
    let has_data = |link: &VirtualLink, direction| {
        Vec::from_iter(link.sent(direction).iter().map(|record| record.header.length > 0))
    };
    Direction::BOTH.into_iter().all(|it| has_data(&one, it) != has_data(&other, it))
}

/// A load of the same outline. Its writes are smaller and a little later, and once the link rests
/// a key is typed and answered every few seconds.
fn relative(load: &[Write], done: Micros, seed: u64) -> Vec<Write> {
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    let vary = |&(time, direction, bytes): &Write| {
        (time + chance.random_range(0..2 * MS), direction, bytes - chance.random_range(0..20))
    };
    let mut writes = Vec::from_iter(load.iter().map(vary));
    for key in 1..6 {
        let time = done + key * 4 * SECOND + chance.random_range(0..SECOND);
        writes.extend([(time, Up, PAYLOAD), (time + 300 * MS, Down, PAYLOAD)]);
    }
    writes
}

#[test]
fn a_forced_path_looks_the_same_on_an_idle_and_on_a_flooded_link() {
    for (name, plan) in built_in() {
        let cases = (vec(any::<Index>(), 1..12), network(), 0..40 * SECOND);
        check(8, cases, |(choices, conditions, reads_from)| {
            let plan = Arc::new(force(plan, &choices));
            let flood = [(0, Up, 1 << 30), (0, Down, 1 << 30)];
            let idle = VirtualLink::new(plan.clone(), conditions.clone(), &[]).until_done();
            let flooded = VirtualLink::new(plan, Conditions { reads_from, ..conditions }, &flood);
            let flooded = flooded.until(idle.now);

            // At rest the flood opens the plan again, which is another path.
            let opening = flooded.sent(Down).iter().find(|record| record.header.openings > 0);
            let end = opening.map_or(idle.now, |record| record.time);
            assert!(end >= idle.spells()[0].end, "{name}");
            assert!(flooded.sent(Down).iter().any(|record| record.header.length > 0));
            assert_alike(&before(end, &idle), &before(end, &flooded));
            true
        });
    }
}

/// A plan that takes one path of `plan` whatever its gauges read, and then rests.
fn force(plan: &Plan, choices: &[Index]) -> Plan {
    let (mut states, mut index, mut position) = (Vec::new(), 0, Position::opening(0));
    for choice in choices {
        let (state, next) = (&plan.states[index], states.len() + 1);
        // An edge without conditions keeps the decision at the plan's own lead.
        let edges = state.edges.iter().take(1).map(|_| Edge { when: Vec::new(), to: next });
        states.push(State { edges: edges.collect(), next, ..state.clone() });
        position = position.after(state);
        let mut followers = state.followers();
        followers.retain(|&follower| !plan.states[follower].is_resting());
        if followers.is_empty() || position.time > 20 * SECOND {
            break;
        }
        index = *choice.get(&followers);
    }
    let mut rest = plan.states.iter().find(|state| state.is_resting()).unwrap().clone();
    rest.next = states.len();
    rest.opening.as_mut().unwrap().to = 0;
    states.push(rest);
    let forced = Plan { lead: plan.lead, records: plan.records, states };
    forced.validate().map(|()| forced).unwrap()
}

/// Runs one cell each way, and a load that fills most frames for 8 s, and compares what is seen.
/// The plan's first stop point is at 24 s, so both take one path.
fn little_and_much(conditions: Conditions, tor_closes_at: Micros) -> VirtualLink {
    let [little, much] = [(1, 1), (200, 650)].map(|(up, down)| {
        let load = [[cells(0, Up, up), cells(0, Down, down)], ends(tor_closes_at)].concat();
        let plan = profile("tamaraw-40-12-2000");
        let link = VirtualLink::new(plan, conditions.clone(), &load).until_closed();
        assert!(link.has_delivered_all());
        link
    });
    assert_alike(&little.observed(), &much.observed());
    much
}

#[test]
fn a_pause_of_either_process_looks_alike_however_much_was_data() {
    let long = 3 * SECOND..13 * SECOND;
    for pauses in
        [[long.clone(), 0..0], [0..0, long], [3000 * MS..3700 * MS, 5 * SECOND..5900 * MS]]
    {
        little_and_much(Conditions { pauses, ..Conditions::default() }, 60 * SECOND);
    }
}

#[test]
fn tor_closing_in_mid_path_shows_only_at_rest() {
    let [early, late] = [2, 15].map(|time| little_and_much(Conditions::default(), time * SECOND));
    assert_alike(&early.observed(), &late.observed());
    assert_eq!((early.spells()[0].end, early.sent(Down).len()), (24 * SECOND, 2001));
}

#[test]
fn an_end_that_closes_in_mid_path_looks_alike_whether_or_not_the_queues_had_drained() {
    // A spent end closes ten minutes later, which is long before this plan's first stop point.
    for spent_from in [[Some(0), None], [None, Some(0)]] {
        let [drained, full] = [1, 20_000].map(|count| {
            let conditions = Conditions { spent_from, ..Conditions::default() };
            let load = [cells(0, Up, count), cells(0, Down, count)];
            VirtualLink::new(profile("tamaraw-200-120-100000"), conditions, &load).until_closed()
        });
        assert!(drained.has_delivered_all() && !full.has_delivered_all());
        assert_alike(&drained.observed(), &full.observed());
    }
}
