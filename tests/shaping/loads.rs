//! Loads, plans and oracles for the tests to draw from.

use std::sync::Arc;

use atamaraw_proto::shaper::{
    Branch, Bulk, Cell, Cooling, Direction, Fork, Gauge, Idle, MILLISECOND, Micros, Node, Oracle,
    Plan, Rates, Records, SECOND, Stage, StageStop, Staged, Steady, Streaming, Switch, Track, Tree,
};
use atamaraw_research::trace::{Defence, Timing};
use proptest::prelude::*;

/// Bursts and lone cells, with pauses that reach into cooling and into sleep.
pub fn load() -> impl Strategy<Value = Vec<Cell>> {
    let pause = prop_oneof![4 => 0..400u64, 3 => 400..6000u64, 1 => 6000..40_000u64];
    let size = prop_oneof![Just(1usize), 2..30usize, 30..400usize];
    prop::collection::vec((pause, size, any::<bool>(), 0..3000u64), 1..10).prop_map(|bursts| {
        let (mut cells, mut time) = (Vec::new(), 0);
        for (pause, size, up, gap) in bursts {
            let direction = if up { Direction::Up } else { Direction::Down };
            cells.extend((0..size as u64).map(|n| Cell::new(time + n * gap, direction)));
            time += size as u64 * gap + pause * MILLISECOND;
        }
        cells
    })
}

pub fn rates() -> impl Strategy<Value = Rates> {
    (10_000..200_000u64, 3_000..40_000u64).prop_map(|(up, down)| Rates { up, down })
}

pub fn plan() -> impl Strategy<Value = Plan> {
    let in_frames = tree_plan().prop_map(|plan| Plan { records: None, ..plan });
    prop_oneof![2 => released_plan(), 1 => in_frames]
}

/// Of the parts that the first release had.
pub fn released_plan() -> impl Strategy<Value = Plan> {
    let bulk = (1..6u64, 1..3u32).prop_map(|(seconds, patience)| Bulk {
        period: seconds * SECOND,
        patience,
        ..Bulk::default()
    });
    (prop_oneof![adaptive(), staged()], prop::option::of(bulk))
        .prop_map(|(plan, bulk)| Plan { bulk, ..plan })
}

/// Down to the shortest interval that any plan may use. Each case costs many frames.
pub fn fast_plan() -> impl Strategy<Value = Plan> {
    (released_plan(), 5..=30u64).prop_map(|(mut plan, factor)| {
        let stages = plan.stages.iter_mut().flat_map(|staged| &mut staged.stages);
        let tracks = stages.flat_map(|stage| &mut stage.tracks).map(|track| &mut track.rates);
        for rates in tracks.chain(&mut plan.rates) {
            *rates = Rates { up: rates.up / factor, down: rates.down / factor };
        }
        plan
    })
}

/// Mostly of the usual rates.
pub fn plan_of_any_speed() -> impl Strategy<Value = Plan> {
    prop_oneof![7 => plan(), 1 => fast_plan()]
}

/// Half of these plans have records.
pub fn any_framing() -> impl Strategy<Value = Plan> {
    let slot = prop_oneof![3 => Just(10 * MILLISECOND), 1 => MILLISECOND..12 * MILLISECOND];
    let records = (slot, 120..1024u32).prop_map(|(slot, queue)| Records { slot, queue });
    (plan_of_any_speed(), prop::option::of(records))
        .prop_map(|(plan, records)| Plan { records, ..plan })
}

/// Its paths last at most 28 s, and all of its rates but the idle rate are above 20 frames a second.
pub fn tree_plan() -> impl Strategy<Value = Plan> {
    use Gauge::{DownBacklog, DownData, UpBacklog, UpData, UpSurplus};
    let gauge = prop::sample::select(&[UpBacklog, DownBacklog, UpData, DownData, UpSurplus][..]);
    let intervals = (3_000..50_000u64, 1_000..40_000u64);
    let rules = (prop::option::of(0..40u64), prop::option::of((gauge, 1..120u64)));
    let node = (intervals, 300_000..4 * SECOND, 0..=100u64, rules);
    let steady = (1..5u64, 5..50u64).prop_map(|(seconds, stop)| Steady {
        period: seconds * SECOND,
        window: SECOND,
        stop,
        ..Steady::default()
    });
    let idle = (2..12u64, 3..8u64).prop_map(|(backlog, seconds)| Idle {
        backlog,
        first_gap: seconds * SECOND,
        ..Idle::default()
    });
    let parts = (prop::collection::vec(node, 1..8), idle, prop::option::of(steady));
    parts.prop_map(|(drawn, idle, steady)| {
        // Each node takes the next numbers that are free as its followers.
        let mut free = 1..drawn.len();
        let nodes = drawn.into_iter().map(|((up, down), length, percent, (stop, fork))| Node {
            rates: Rates { up, down },
            length,
            window: length * percent / 100,
            stop,
            next: free.next(),
            fork: fork
                .and_then(|(gauge, at_least)| Some(Branch { gauge, at_least, node: free.next()? })),
        });
        let streams = steady.is_some() && idle.backlog.is_multiple_of(2);
        let idle = Idle { streaming: streams.then(Streaming::default), ..idle };
        Plan { idle: Some(idle), steady, ..Plan::web(Tree { nodes: nodes.collect() }) }
    })
}

fn staged() -> impl Strategy<Value = Plan> {
    let rule = (0..3 * SECOND, prop_oneof![0..200u64, Just(u64::MAX)])
        .prop_map(|(quiet, growth)| StageStop { quiet, growth });
    let fork = (0..300u64, 0..300u64, 0..500u64, 0..3usize).prop_map(
        |(up_backlog, down_backlog, demand, track)| Fork {
            up_backlog,
            down_backlog,
            demand,
            track,
        },
    );
    let track = (rates(), prop::option::of(rule), prop::option::of(fork), 0..3usize)
        .prop_map(|(rates, stop, fork, next)| Track { rates, stop, fork, next });
    let stage = (6..60u64, prop::collection::vec(track, 3), 0..3usize).prop_map(
        |(tenths, tracks, resume)| Stage { length: tenths * SECOND / 10, tracks, resume },
    );
    (prop::collection::vec(stage, 1..6), 8..21u32, 1..8u32, 0..9u32, any::<bool>()).prop_map(
        |(mut stages, ticks, resume_every, stragglers, ignore_lone_cells)| {
            for track in &mut stages.last_mut().unwrap().tracks {
                track.stop =
                    Some(track.stop.unwrap_or(StageStop { quiet: SECOND, growth: 0 }).attainable());
            }
            let cooling = Cooling { ticks, resume_every, stragglers };
            let stages = Some(Staged { stages, ignore_lone_cells });
            Plan { stages, ..Plan::without_parts(Plan::lead_for(200_000), cooling) }
        },
    )
}

fn adaptive() -> impl Strategy<Value = Plan> {
    let switches = prop::collection::vec((1..12u64, rates()), 0..4).prop_map(|switches| {
        let switch = |(set, (step, rates))| Switch { set, safe_time: step * 800_000, rates };
        switches.into_iter().enumerate().map(switch).collect()
    });
    (rates(), prop_oneof![1..5u32, 50..300u32], switches)
        .prop_map(|(rates, multiple, switches)| Plan::adaptive(rates, multiple, switches))
}

pub fn round_trip() -> impl Strategy<Value = Micros> {
    prop_oneof![Just(0), 1..400_000u64, 400_000..3_000_000u64]
}

/// Its answer depends on all of the demand, as a real classifier's does.
pub struct Fickle;

impl Oracle for Fickle {
    fn set(&self, demand: &[Cell], _: Micros) -> Option<usize> {
        Some((demand.iter().map(|cell| cell.time() + 1).sum::<u64>() % 3) as usize)
    }
}

pub fn live(plan: Plan, round_trip: Micros) -> Defence {
    plan.validate().unwrap();
    let timing = Timing::Live { round_trip };
    Defence { plan: Arc::new(plan), oracle: Some(Arc::new(Fickle)), timing }
}

pub fn profile(name: &str) -> Plan {
    atamaraw_profile::Profile::load(name, u64::MAX).unwrap().manifest.plan
}

pub fn tamaraw() -> Plan {
    Plan::tamaraw("40-12".parse().unwrap(), 100)
}
