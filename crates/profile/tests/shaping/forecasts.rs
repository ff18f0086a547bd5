//! Stops and forks that read forecasts, and the plain rules that stand in for them.

use atamaraw_profile::Profile;
use atamaraw_profile::build::{Fork, TreePlan};
use atamaraw_profile::classify::Engine;
use atamaraw_proto::plan::{CERTAIN, Gauge, State};
use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{Forecast, MILLISECOND as MS, PAYLOAD, Recent, SECOND, Subject};

use crate::link::{Conditions, Model, VirtualLink, Write, assert_alike};
use crate::loads::cells;
use crate::trees::{OPENING, page, rates, small_tree};

/// It stops at odds of up to 8, and forks if 500 frames are forecast soon.
fn run(model: Model, writes: &[Write]) -> VirtualLink {
    let mut plan = TreePlan { has_forecasts: true, ..small_tree() };
    plan.tree.nodes[0].fork = Some(Fork { gauge: Gauge::Soon, at_least: 500, node: 2 });
    let mut plan = plan.plan().unwrap();
    // The link's first opening is short whatever the model says, so that the click finds it at rest.
    let rest = plan.states.iter().position(|state| state.is_resting()).unwrap();
    let root = plan.states[0].clone();
    plan.states[0] = State::new(root.rates, root.length, rest);
    let moved = plan.states.len();
    plan.states.iter_mut().filter_map(|state| state.opening.as_mut()).for_each(|it| it.to = moved);
    plan.states.push(root);
    let conditions = Conditions { model, ..Conditions::default() };
    VirtualLink::new(plan, conditions, &page(writes.to_vec())).until(OPENING + 5 * SECOND)
}

fn says(more: u64, soon: u64, thinking: u64) -> Model {
    Model::Forecasts(Forecast { more, soon, left: 0 }, thinking * MS)
}

/// The rate that follows the first decision.
fn next_rate(model: Model, writes: &[Write]) -> u64 {
    rates(&run(model, writes), Down)[2]
}

#[test]
fn a_forecast_decides_whatever_the_queues_hold() {
    assert_eq!(
        [says(8, 0, 0), says(9, 499, 0), says(9, 500, 0)].map(|it| next_rate(it, &[])),
        [12, 200, 500]
    );
    assert_eq!(next_rate(says(9, 0, 0), &[cells(1000, Down, 300)]), 200);
}

#[test]
fn without_a_forecast_the_plain_rules_decide() {
    for model in [Model::Unsure, says(CERTAIN, 0, 41)] {
        let loads: [&[Write]; 3] = [&[], &[cells(1500, Down, 9)], &[cells(1000, Down, 300)]];
        assert_eq!(loads.map(|load| next_rate(model, load)), [12, 200, 500]);
    }
}

#[test]
fn the_time_that_a_forecast_takes_does_not_show() {
    let [quick, slow, late] = [0, 39, 41].map(|thinking| run(says(0, 0, thinking), &[]));
    assert_alike(&quick.observed(), &slow.observed());
    // The plain rule stops too, so a late answer leaves no other trace.
    assert_alike(&quick.observed(), &late.observed());
    assert!(late.client().had_late_answer() && !slow.client().had_late_answer());
}

#[test]
fn the_model_is_shown_the_demand_of_each_window() {
    let link = run(says(0, 0, 0), &[cells(1000, Down, 30), cells(1650, Up, 2)]);
    let Subject::Forecast(recent) = &link.questions().last().unwrap().subject else { panic!() };
    let frames = |pair: [u64; 2]| pair.map(|bytes| bytes as usize / PAYLOAD);
    assert_eq!(
        (recent.age, frames(recent.page)[1], frames(recent.backlog)),
        (2 * SECOND, 30, [0, 0])
    );
    assert_eq!(
        [0, 1, 2, 4, 10].map(|window| frames(recent.windows[window])),
        [[0, 0], [2, 0], [2, 0], [2, 30], [27, 30]]
    );
}

#[test]
fn each_built_in_model_expects_more_of_a_page_that_asks_than_of_one_that_has_fallen_silent() {
    for name in ["web", "web-light", "web-strong"] {
        let loaded = Profile::load(name, u64::MAX).unwrap().start(&Engine::BuiltIn).unwrap();
        let page = [200, 3000].map(|frames| frames * PAYLOAD as u64);
        // The whole page came in the latest second, or else more than 4 s ago.
        let [busy, silent] = [4, 8].map(|first| {
            let share = |window: usize| {
                if first == 4 { (window as u64 + 1).min(5) } else { 5 * u64::from(window >= first) }
            };
            let windows = std::array::from_fn(|window| page.map(|bytes| bytes * share(window) / 5));
            let recent = Recent { age: 6 * SECOND, backlog: [0; 2], page, windows };
            loaded.oracle().unwrap().forecast(&recent).unwrap()
        });
        assert!(
            busy.more > CERTAIN * 3 / 4 && silent.more < CERTAIN / 4,
            "{name}: {busy:?}, {silent:?}"
        );
        assert!(busy.soon > 10 * silent.soon, "{name}: {busy:?}, {silent:?}");
    }
}
