//! Loads, plans and networks for the tests to draw from.

use std::cell::Cell;
use std::sync::{Arc, LazyLock};

use atamaraw_profile::build::{Bulk, Fork, Node, Rest, Streaming, Switch, Tamaraw, Tree, TreePlan};
use atamaraw_profile::{Profile, built_in_names, read_plan};
use atamaraw_proto::plan::{Gauge, Length, Plan, Rates, Records};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{MILLISECOND as MS, Micros, PAYLOAD, SECOND};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use serde_json::json;

use crate::link::{Conditions, Model, Write};

/// Tests a property on the same cases in every run, and counts those for which it returns true.
#[track_caller]
pub fn check<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value) -> bool) -> u32 {
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 16,
        ..ProptestConfig::default()
    };
    let counted = Cell::new(0);
    let run = TestRunner::new(config).run(&strategy, |case| {
        counted.set(counted.get() + u32::from(property(case)));
        Ok(())
    });
    run.unwrap();
    counted.get()
}

/// The name and the plan of every built-in profile. The minutes of `constant` are cut to half
/// seconds, or each case would encrypt hundreds of megabytes.
pub fn built_in() -> &'static [(&'static str, Arc<Plan>)] {
    static PLANS: LazyLock<Vec<(&str, Arc<Plan>)>> = LazyLock::new(|| {
        built_in_names()
            .into_iter()
            .map(|name| (name, if name == "constant" { brief_constant() } else { load_plan(name) }))
            .collect()
    });
    &PLANS
}

pub fn profile(name: &str) -> Arc<Plan> {
    let known = built_in().iter().find(|(known, _)| *known == name);
    known.map_or_else(|| load_plan(name), |(_, plan)| plan.clone())
}

fn brief_constant() -> Arc<Plan> {
    let mut plan = Plan::clone(&load_plan("constant"));
    for state in plan.states.iter_mut().filter(|state| !state.is_resting()) {
        let Length::Time(length) = &mut state.length else { panic!("it goes by the clock") };
        *length /= 120;
        state.edges[0].when[0].window /= 120;
    }
    plan.into()
}

pub fn load_plan(name: &str) -> Arc<Plan> {
    Profile::load(name, u64::MAX).unwrap().manifest.plan.into()
}

/// The parameters of the profile `tamaraw`.
pub fn tamaraw() -> Tamaraw {
    Tamaraw::plain("40-12".parse().unwrap(), 100)
}

/// tor writes so many cells at this time in milliseconds.
pub fn cells(milliseconds: u64, direction: Direction, count: usize) -> Write {
    (milliseconds * MS, direction, count * PAYLOAD)
}

/// Both tors close their connections at this time.
pub fn ends(time: Micros) -> [Write; 2] {
    [(time, Up, 0), (time, Down, 0)]
}

/// Bursts and lone cells, with pauses that reach into rest.
pub fn load() -> impl Strategy<Value = Vec<Write>> {
    let pause = prop_oneof![4 => 0..400u64, 3 => 400..6000u64, 1 => 6000..30_000u64];
    let size = prop_oneof![Just(1usize), 2..30usize, 30..400usize];
    vec((pause, size, any::<bool>(), 0..3000u64), 1..10).prop_map(|bursts| {
        let (mut writes, mut time) = (Vec::new(), 0);
        for (pause, size, is_up, gap) in bursts {
            let direction = if is_up { Up } else { Down };
            writes.extend((0..size as u64).map(|n| (time + n * gap, direction, PAYLOAD)));
            time += size as u64 * gap + pause * MS;
        }
        writes
    })
}

/// Good links, and slow, jittery, lossy, bloated and stalling ones.
pub fn network() -> impl Strategy<Value = Conditions> {
    let change = (0..20 * SECOND, [10_000..200_000u64, 30_000..600_000u64]);
    let jitter = prop_oneof![Just(0), 0..500 * MS, 0..2 * SECOND];
    let gap = || {
        let length = prop_oneof![2 => Just(0), 1 => 0..SECOND, 1 => 0..15 * SECOND];
        (0..30 * SECOND, length).prop_map(|(start, length)| start..start + length)
    };
    let stalls = ([gap(), gap()], [gap(), gap()]);
    let bloat = vec((0..30 * SECOND, prop_oneof![Just(0), 0..SECOND]), 0..3);
    let unkind = (vec(change, 0..4), bloat, jitter, 0..30u32, stalls).prop_map(
        |(mut rates, mut bloat, jitter, loss, (outages, pauses))| {
            rates.sort_unstable();
            bloat.sort_unstable();
            Conditions { rates, bloat, jitter, loss, outages, pauses, ..Conditions::default() }
        },
    );
    let any_link = prop_oneof![1 => Just(Conditions::default()), 3 => unkind];
    (any_link, 0..200 * MS, any::<u64>()).prop_map(|(conditions, delay, seed)| Conditions {
        delay,
        seed,
        ..conditions
    })
}

/// Links that keep up, with round trips of up to 3 s, and a model that reads all of its demand.
pub fn good_network() -> impl Strategy<Value = Conditions> {
    prop_oneof![Just(0), 0..200 * MS, 200 * MS..1500 * MS].prop_map(|delay| Conditions {
        delay,
        model: Model::Fickle,
        ..Conditions::default()
    })
}

/// A plan from any of the builders, in records of any size.
pub fn plan() -> impl Strategy<Value = Plan> {
    let slot = prop_oneof![3 => Just(10 * MS), 1 => MS..12 * MS];
    let records = (slot, 256..1024u32).prop_map(|(slot, queue)| Records { slot, queue });
    let records = prop_oneof![Just(Records::OF_ONE_FRAME), records];
    (prop_oneof![adaptive(), staged(), tree_plan()], records).prop_map(|(plan, records)| {
        let plan = Plan { records, ..plan };
        plan.validate().map(|()| plan).unwrap()
    })
}

/// One pair in eight is ten times as fast.
fn rates() -> impl Strategy<Value = Rates> {
    (10_000..200_000u64, 3_000..40_000u64, prop_oneof![7 => Just(1), 1 => Just(10)])
        .prop_map(|(up, down, factor)| Rates { up: up / factor, down: down / factor })
}

fn adaptive() -> impl Strategy<Value = Plan> {
    let switch = |(set, (step, rates))| Switch { set, safe_time: step * 800 * MS, rates };
    let switches = vec((1..12u64, rates()), 0..4)
        .prop_map(move |drawn| drawn.into_iter().enumerate().map(switch).collect());
    let bulk = (1..6u64, 1..3u32).prop_map(|(seconds, patience)| Bulk {
        period: seconds * SECOND,
        patience,
        ..Bulk::default()
    });
    (rates(), prop_oneof![1..5u32, 50..300u32], switches, option::of(bulk)).prop_map(
        |(rates, multiple, switches, bulk)| {
            Tamaraw { bulk, ..Tamaraw::adaptive(rates, multiple, switches) }.plan().unwrap()
        },
    )
}

/// Staged plans exist only as stored profiles, so these are written as format 2.
fn staged() -> impl Strategy<Value = Plan> {
    let stop = (0..3 * SECOND, prop_oneof![0..200u64, Just(u64::MAX)])
        .prop_map(|(quiet, growth)| json!({ "quiet": quiet, "growth": growth }));
    let fork = (1..250u64, 1..250u64, 0..500u64, 0..3usize).prop_map(|(up, down, demand, track)| {
        json!({ "up_backlog": up, "down_backlog": down, "demand": demand, "track": track })
    });
    let track = (rates(), option::of(stop), option::of(fork), 0..3usize).prop_map(
        |(rates, stop, fork, next)| json!({ "rates": rates, "stop": stop, "fork": fork, "next": next }),
    );
    let stage = (6..60u64, vec(track, 3), 0..3usize).prop_map(|(tenths, tracks, resume)| {
        json!({ "length": tenths * SECOND / 10, "tracks": tracks, "resume": resume })
    });
    let pause = (8..21u32, 1..8u32, 0..9u32).prop_map(|(ticks, every, stragglers)| {
        json!({ "ticks": ticks, "resume_every": every, "stragglers": stragglers })
    });
    (vec(stage, 1..6), pause, any::<bool>()).prop_map(|(mut stages, pause, ignores)| {
        for track in stages.last_mut().unwrap()["tracks"].as_array_mut().unwrap() {
            track["stop"] = json!({ "quiet": SECOND, "growth": u64::MAX });
        }
        let stages = json!({ "stages": stages, "ignore_lone_cells": ignores });
        read_plan(json!({ "lead": 550 * MS, "cooling": pause, "stages": stages })).unwrap()
    })
}

fn tree_plan() -> impl Strategy<Value = Plan> {
    use Gauge::{DownBacklog, DownData, UpBacklog, UpData, UpSurplus};
    let gauge = prop::sample::select(&[UpBacklog, DownBacklog, UpData, DownData, UpSurplus][..]);
    let intervals = (3_000..50_000u64, 1_000..40_000u64);
    let rules = (option::of(0..40u64), option::of((gauge, 1..120u64)));
    let node = (intervals, 300_000..4 * SECOND, 0..=100u64, rules);
    (vec(node, 1..8), 2..12u64, any::<[bool; 2]>()).prop_map(
        |(drawn, backlog, [has_ladder, has_forecasts])| {
            // Each node takes the next numbers that are free as its followers.
            let mut free = 1..drawn.len();
            let nodes = drawn.into_iter().map(|((up, down), length, percent, (stop, fork))| Node {
                rates: Rates { up, down },
                length,
                window: length * percent / 100,
                stop,
                next: free.next(),
                fork: fork.and_then(|(gauge, at_least)| {
                    Some(Fork { gauge, at_least, node: free.next()? })
                }),
            });
            let streaming = (has_ladder && backlog.is_multiple_of(2)).then(Streaming::default);
            let rest = Rest { backlog, streaming, ..Rest::default() };
            TreePlan {
                rest,
                has_ladder,
                has_forecasts,
                ..TreePlan::new(Tree { nodes: nodes.collect() })
            }
            .plan()
            .unwrap()
        },
    )
}
