//! The ladder for what outlasts a page, the streams that open into it, and the plan `constant`.

use atamaraw_profile::build::Streaming;
use atamaraw_proto::plan::{Gauge, Plan, State};
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::SECOND;

use crate::link::{Conditions, VirtualLink, Write, assert_alike};
use crate::loads::{cells, load_plan, profile};
use crate::trees::{OPENING, page, rates, run, small_tree};

/// A piece every 4 s from `from` until `until`, whose frames `size` gives for each second.
fn film(from: u64, until: u64, size: impl Fn(u64) -> usize) -> impl Iterator<Item = Write> {
    (from..until).step_by(4).map(move |second| cells(second * 1000, Down, size(second)))
}

/// The seconds at which the downstream's rate changes by over a tenth, each with the new rate.
fn changes(link: &VirtualLink, direction: Direction) -> Vec<(usize, u64)> {
    let mut changes = Vec::from_iter(rates(link, direction).into_iter().enumerate());
    changes.dedup_by(|later, earlier| later.1.abs_diff(earlier.1) <= earlier.1 / 10 + 1);
    Vec::from_iter(changes.into_iter().map(|(second, rate)| (second, (rate + 5) / 10 * 10)))
}

/// The count of a minute from the opening that is not the tree's.
fn stream_paths(mut plan: Plan) -> Option<u128> {
    let asks = |state: &State| state.conditions().any(|it| it.gauge == Gauge::Requests);
    let trial = plan.states.iter().position(asks).unwrap();
    plan.states[0] = plan.states[trial].clone();
    plan.states.iter_mut().filter_map(|state| state.opening.as_mut()).for_each(|it| it.to = trial);
    plan.paths(60 * SECOND)
}

#[test]
fn an_hour_of_any_web_profile_has_at_most_24_bits() {
    for (name, most) in [("web", 40), ("web-light", 40), ("web-strong", 16)] {
        let [minute, hour] =
            [60, 3600].map(|seconds| profile(name).paths(seconds * SECOND).unwrap());
        assert!(minute <= most && (1 << 16..=1 << 24).contains(&hour), "{name}: {minute}, {hour}");
    }
}

#[test]
fn a_flood_climbs_at_ever_longer_gaps_and_the_other_direction_keeps_a_sixteenth() {
    let link = run(&small_tree(), &page([cells(0, Down, 1 << 20)]), 200);
    let seconds = Vec::from_iter(changes(&link, Down).iter().map(|&(second, _)| second));
    // The tree ends at 6 s, and its last rates hold for the rest of the minute.
    assert_eq!(seconds, [0, 2, 60, 107, 190]);
    let [up, down] = Direction::BOTH.map(|direction| rates(&link, direction));
    assert!((61..200).all(|second| 16 * (up[second] + 1) >= down[second]), "{up:?}");
}

#[test]
fn a_transfer_stops_within_two_tenths_of_its_age() {
    for length in [100, 400, 1500] {
        let link = run(&small_tree(), &page(film(0, length, |_| 900)), length * 3 / 2);
        let end = (link.spells()[1].end - OPENING) / SECOND;
        assert!((length..length + (length + 50) / 5).contains(&end), "{length}: {end}");
    }
}

#[test]
fn films_of_one_quality_look_alike_on_the_ladder() {
    let sizes: [fn(u64) -> usize; 3] =
        [|_| 950, |second| [600, 1300][(second / 20 % 2) as usize], |second| 700 + second as usize];
    let [first, others @ ..] = sizes.map(|size| {
        let beginning = [cells(0, Down, 3000)].into_iter();
        run(&small_tree(), &page(beginning.chain(film(4, 500, size))), 480)
    });
    assert!(rates(&first, Down)[400].abs_diff(400) <= 1);
    others.iter().for_each(|other| assert_alike(&first.observed(), &other.observed()));
}

#[test]
fn an_upload_during_a_film_gets_a_faster_upstream_and_gives_it_back() {
    let load = film(0, 600, |_| 950).chain([cells(70_000, Up, 8000)]);
    let link = run(&small_tree(), &page([cells(0, Down, 2000)].into_iter().chain(load)), 580);
    let up = Vec::from_iter(
        changes(&link, Up).into_iter().map(|(_, rate)| rate).skip_while(|&rate| rate < 400),
    );
    assert_eq!(up, [400, 50]);
}

#[test]
fn pieces_in_quick_succession_lead_to_the_ladder_but_pages_and_polls_do_not() {
    let mut plan = small_tree();
    plan.tree.nodes[0].rates.down = 2500;
    plan.rest.streaming = Some(Streaming::default());
    let is_on_ladder = |gap: u64, [up, down]: [usize; 2]| {
        let burst =
            |n: u64| [cells(n * gap * 1000, Down, down), cells(n * gap * 1000 + 300, Up, up)];
        let link = run(&plan, &page((1..8).flat_map(burst)), 8 * gap);
        rates(&link, Down).into_iter().max().unwrap() > 1000
    };
    assert!(is_on_ladder(9, [1, 300]));
    assert!(
        !is_on_ladder(20, [1, 300]) && !is_on_ladder(9, [30, 300]) && !is_on_ladder(9, [1, 40])
    );
    assert_eq!(stream_paths(plan.plan().unwrap()), Some(16));
}

#[test]
fn constant_holds_one_pair_of_rates_until_ten_minutes_after_the_last_page() {
    let pages = [100, 650, 1200].map(|second| cells(second * 1000, Down, 4000));
    let link =
        VirtualLink::new(load_plan("constant"), Conditions::default(), &pages).until(3000 * SECOND);
    let end = link.spells()[0].end / SECOND;
    assert!(link.spells().len() == 1 && (1800..=1870).contains(&end), "{end}");
    let seen = link.observed();
    let bytes: usize =
        seen.iter().flatten().filter(|(time, _)| *time < 1800 * SECOND).map(|(_, size)| size).sum();
    assert!((1_100_000_000..=1_250_000_000).contains(&bytes), "{bytes}");
    assert_eq!([60, 3600].map(|seconds| link.plan.paths(seconds * SECOND)), [Some(1), Some(51)]);
}
