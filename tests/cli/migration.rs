//! Stored profiles of formats 1 to 3 keep their rates and decisions, and only format 4 is written.
//!
//! Each expected value is read from the fixture's own JSON, and not from a builder.

use std::collections::HashSet;
use std::fs;

use atamaraw_profile::Profile;
use atamaraw_proto::plan::{Gauge, INFERENCE_ALLOWANCE, Length, Plan, Rates, State};
use atamaraw_proto::shaper::{Cell, Direction, Micros, SECOND};
use atamaraw_research::trace::{Simulator, Told};
use serde_json::Value;

use crate::command::Desk;

fn stored(desk: &Desk, folder: &str) -> Value {
    serde_json::from_slice(&fs::read(desk.path().join(folder).join("profile.json")).unwrap())
        .unwrap()
}

fn load(desk: &Desk, folder: &str) -> Profile {
    Profile::load(desk.path().join(folder).to_str().unwrap(), u64::MAX).unwrap()
}

/// A fixture's plan as it is stored, and as it is read.
fn plans(fixture: &str) -> (Value, Plan) {
    let desk = Desk::new();
    desk.copy_fixture(fixture, "p");
    (stored(&desk, "p")["plan"].take(), load(&desk, "p").manifest.plan)
}

fn whole(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no whole number"))
}

fn rates(value: &Value) -> Rates {
    Rates { up: whole(&value["up"]), down: whole(&value["down"]) }
}

#[test]
fn every_format_is_written_as_format_4_and_reads_back_whole() {
    let desk = Desk::new();
    let fixtures = ["adaptive-v1", "budget-v1", "tree-v2", "subtrees-v3", "graph-v4"];
    for (fixture, version) in fixtures.into_iter().zip([1, 1, 2, 3, 4]) {
        desk.copy_fixture(fixture, fixture);
        assert_eq!(stored(&desk, fixture)["version"], version);
        let copy = format!("{fixture}-copy");
        load(&desk, fixture).save(&desk.path().join(&copy)).unwrap();
        let written = stored(&desk, &copy);
        assert_eq!(written["version"], 4, "{fixture}");
        let keys = Vec::from_iter(written["plan"].as_object().unwrap().keys());
        assert_eq!(
            HashSet::from_iter(keys.iter().map(|it| it.as_str())),
            HashSet::from(["lead", "records", "states"])
        );
        let [before, after] = [fixture, &copy].map(|folder| load(&desk, folder));
        assert_eq!(before.learned_from, after.learned_from, "{fixture}");
        assert_eq!(before.models.is_some(), after.models.is_some(), "{fixture}");
        let [before, after] = [before, after].map(|it| serde_json::to_value(it.manifest).unwrap());
        for (key, value) in before.as_object().unwrap().iter().filter(|(key, _)| *key != "files") {
            assert!(after[key] == *value, "{fixture}: {key}");
        }
    }
}

/// The times of the downstream's frames, for a cell every 0.1 s from 0 until `last_cell`.
fn downstream(plan: &Plan, set: usize, last_cell: Micros) -> Vec<Micros> {
    let times = (0..last_cell).step_by(100_000).chain([last_cell]);
    let cells = Vec::from_iter(times.map(|time| Cell::new(time, Direction::Down)));
    let mut frames = Vec::new();
    Simulator::new(plan.clone().into(), Some(&Told(set)), &cells, 0).run(|frame| {
        frames.extend((frame.direction == Direction::Down).then_some(frame.time));
    });
    frames
}

#[test]
fn adaptive_tamaraw_switches_a_lead_after_each_safe_time_and_stops_at_a_multiple_after_its_quiet() {
    let (stored, plan) = plans("adaptive-v1");
    let (tamaraw, lead) = (&stored["course"]["tamaraw"], whole(&stored["lead"]));
    let (global, multiple) = (rates(&tamaraw["rates"]), whole(&tamaraw["multiple"]));
    assert_eq!(plan.states[0].rates, global);
    let switches = tamaraw["switches"].as_array().unwrap();
    assert!(switches.len() > 20);
    for switch in switches {
        let (own, handover) = (rates(&switch["rates"]), whole(&switch["safe_time"]) + lead);
        let set = whole(&switch["set"]) as usize;
        let frames = downstream(&plan, set, handover + SECOND);
        let (before, after) = frames.split_at(frames.partition_point(|&time| time <= handover));
        let is_steady = |frames: &[Micros], gap| frames.windows(2).all(|it| it[1] - it[0] == gap);
        // The frame at the handover itself may be the first at the new rate.
        assert!(is_steady(&before[..before.len() - 1], global.down), "{switch}");
        assert!(after.len() > 10 && is_steady(after, own.down), "{switch}");
        // The frame of the opening itself is not counted towards L.
        assert_eq!(frames.len() as u64 % multiple, 1, "{switch}");
        let mut edges = plan.states.iter().flat_map(|state| &state.edges);
        assert_eq!(plan.states[edges.find(|it| it.set() == Some(set)).unwrap().to].rates, own);
    }

    let (step, quiet) = (multiple * global.down, whole(&tamaraw["quiet"]));
    for stop in [3 * step, 10 * step, 40 * step] {
        // A stop that shares its decision with a switch waits for the model's answer too.
        let is_shared = switches.iter().any(|switch| whole(&switch["safe_time"]) + lead == stop);
        let decision = stop - lead + if is_shared { INFERENCE_ALLOWANCE } else { 0 };
        let latest = decision - quiet - 2 * global.down;
        let end = |last_cell| *downstream(&plan, usize::MAX, last_cell).last().unwrap();
        assert_eq!([end(latest), end(latest + 3 * global.down)], [stop, stop + step]);
    }
}

/// Follows the graph from `index` for `length`, through states that all have these rates. Returns
/// the last. A state may be cut in parts, where a switch or the ladder gets its chance.
fn state_ending(plan: &Plan, index: usize, length: Micros, rates: Rates) -> &State {
    let state = &plan.states[index];
    let Length::Time(time) = state.length else { panic!("{state:?}") };
    assert!(state.rates == rates && time <= length, "{state:?} is not {rates} for {length}");
    if time == length { state } else { state_ending(plan, state.next, length - time, rates) }
}

/// The state that follows if each of these gauges reads its value, over the window given. Any other
/// reading is 0, but for a link that is far from quiet.
fn follower(state: &State, readings: &[(Gauge, Micros, u64)]) -> usize {
    state.follower(|gauge, window| {
        let given = readings.iter().find(|reading| (reading.0, reading.1) == (gauge, window));
        given.map(|reading| reading.2).or(match gauge {
            Gauge::Set => None,
            Gauge::Busier => Some(u64::MAX),
            _ => Some(0),
        })
    })
}

#[test]
fn a_staged_plan_keeps_the_rates_checkpoints_and_thresholds_of_every_track() {
    let (stored, plan) = plans("budget-v1");
    let staged = &stored["course"]["staged"];
    let stages = staged["stages"].as_array().unwrap();
    let lone = u64::from(staged["ignore_lone_cells"] == true);
    let (mut entries, mut rules) = (HashSet::from([(0, 0)]), 0);
    for stage in stages {
        let length = whole(&stage["length"]);
        for (number, index) in std::mem::take(&mut entries) {
            let track = &stage["tracks"][number as usize];
            let state = state_ending(&plan, index, length, rates(&track["rates"]));
            let next = follower(state, &[]);
            entries.insert((whole(&track["next"]), next));
            if let stop @ Value::Object(_) = &track["stop"] {
                let (quiet, growth) = (whole(&stop["quiet"]), whole(&stop["growth"]));
                let stops = |data, demand| {
                    let readings = [(Gauge::Busier, quiet, data), (Gauge::Demand, length, demand)];
                    plan.states[follower(state, &readings)].is_resting()
                };
                assert!(stops(lone, growth) && !stops(lone + 1, 0), "{track}");
                assert!(growth.checked_add(1).is_none_or(|more| !stops(0, more)), "{track}");
                rules += 1;
            } else {
                assert!(!state.followers().iter().any(|&it| plan.states[it].is_resting()));
            }
            if let fork @ Value::Object(_) = &track["fork"] {
                let [up, down, demand] =
                    ["up_backlog", "down_backlog", "demand"].map(|key| whole(&fork[key]));
                for (gauge, backlog) in [(Gauge::UpBacklog, up), (Gauge::DownBacklog, down)] {
                    let after = |backlog, demand| {
                        follower(state, &[(gauge, 0, backlog), (Gauge::PageDemand, 0, demand)])
                    };
                    assert!(
                        backlog == 0 || up.min(down) == 0 || after(backlog - 1, demand) == next
                    );
                    assert!(demand == 0 || after(backlog, demand - 1) == next, "{track}");
                    entries.insert((whole(&fork["track"]), after(backlog, demand)));
                }
                rules += 1;
            }
        }
    }
    assert!(rules > stages.len(), "{rules}");
}

/// Holds a node and all below it against the graph, and counts them.
fn check_node(plan: &Plan, nodes: &Value, number: u64, index: usize) -> usize {
    let node = &nodes[number as usize];
    let state = state_ending(plan, index, whole(&node["length"]), rates(&node["rates"]));
    let (window, next) = (whole(&node["window"]), follower(state, &[]));
    let stops = |data| plan.states[follower(state, &[(Gauge::Busier, window, data)])].is_resting();
    match node["stop"].as_u64() {
        Some(most) => assert!(stops(most) && !stops(most + 1), "{node}"),
        None => assert!(!stops(0), "{node}"),
    }
    let mut count = 1;
    if let fork @ Value::Object(_) = &node["fork"] {
        let gauge: Gauge = serde_json::from_value(fork["gauge"].clone()).unwrap();
        let window = if gauge.is_backlog() { 0 } else { window };
        let after = |reading| follower(state, &[(gauge, window, reading)]);
        assert_eq!(after(whole(&fork["at_least"]) - 1), next, "{node}");
        count += check_node(plan, nodes, whole(&fork["node"]), after(whole(&fork["at_least"])));
    }
    count + node["next"].as_u64().map_or(0, |number| check_node(plan, nodes, number, next))
}

#[test]
fn a_tree_keeps_every_node_and_a_subtree_begins_after_its_safe_time() {
    for (fixture, has_subtrees) in [("tree-v2", false), ("subtrees-v3", true)] {
        let (stored, plan) = plans(fixture);
        let size = |tree: &Value| tree.as_array().unwrap().len();
        assert_eq!(check_node(&plan, &stored["tree"], 0, 0), size(&stored["tree"]));
        assert_eq!(plan.lead, whole(&stored["lead"]));
        assert_eq!(serde_json::to_value(plan.records).unwrap(), stored["records"]);
        let first_rest = plan.states.iter().find(|state| state.is_resting()).unwrap();
        assert_eq!(first_rest.rates, rates(&stored["idle"]["rates"]));
        assert_eq!(plan.asks_for_sets(), has_subtrees);

        for switch in stored["switches"].as_array().into_iter().flatten() {
            let mut subtrees = stored["subtrees"].as_array().unwrap().iter();
            let tree = &subtrees.find(|it| it["set"] == switch["set"]).unwrap()["tree"];
            let safe_time = whole(&switch["safe_time"]);
            let asking =
                Vec::from_iter(plan.states.iter().filter(|it| it.safe_time == Some(safe_time)));
            assert!(!asking.is_empty(), "{switch}");
            for state in asking {
                let root = follower(state, &[(Gauge::Set, 0, whole(&switch["set"]))]);
                assert_eq!(check_node(&plan, tree, 0, root), size(tree));
            }
        }
    }
}
