//! Draws a plan: its rates over time on every path of one opening, with the forks and the stops.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use atamaraw_proto::plan::{Plan, Position, Rates};
use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, SECOND, seconds};
use maud::{Markup, html};

use super::{Anchor, Axis, BLUE, INK, Point, VERMILION, WIDTH, heading, lines, pixels, svg, text};
use crate::trace::Step;

/// Some paths through a plan. Those that meet again are kept once.
#[derive(Default)]
pub struct Tree {
    /// The rates of each state, with its start and its end.
    stretches: BTreeSet<(Rates, Micros, Micros)>,
    /// The rates before and after each change, with its time.
    changes: BTreeSet<(Rates, Rates, Micros)>,
    stops: BTreeSet<(Rates, Micros)>,
    forks: BTreeSet<(Rates, Micros)>,
}

/// The picture of an opening's first minute, with a panel for each direction.
pub fn plan_plot(plan: &Plan) -> Result<String> {
    let tree = Tree::of(plan, 0, 0);
    let ticks = [0.0, 1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 40.0, 50.0, 60.0];
    let time = Axis::square_root(seconds(SHOWN), &ticks, 70.0..WIDTH - 30.0);
    let panel = |direction, title, top: f64, bottom: f64| {
        let rate = Axis::logarithmic(tree.rates(direction), bottom..top);
        html! {
            (heading((20.0, top - 16.0), title))
            (time.seconds(top, bottom)) (rate.across(&time))
            (tree.lines(direction, &time, &rate, BLUE, 2.0))
            (tree.marks(direction, &time, &rate))
        }
    };
    let body = html! {
        (panel(Direction::Down, "Frames a second, downstream", 44.0, 344.0))
        (Tree::legend((400.0, 28.0)))
        (panel(Direction::Up, "Frames a second, upstream", 410.0, 610.0))
        (text((WIDTH / 2.0, 652.0), Anchor::Middle, CAPTION))
    };
    Ok(svg(668.0, "The rates on every path of the plan", body).into_string() + "\n")
}

impl Tree {
    /// Every path of the first minute after an opening into the state `first` at `opened`.
    pub fn of(plan: &Plan, first: usize, opened: Micros) -> Self {
        let mut tree = Self::default();
        let mut waiting = BTreeSet::from([(Position::opening(opened), first)]);
        let mut drawn = BTreeSet::new();
        for _ in 0..MOST_VISITS {
            let Some((start, index)) = waiting.pop_first() else { break };
            let (state, end) = (&plan.states[index], start.after(&plan.states[index]));
            // There may be very many visits that no eye could tell apart.
            let [from, until] = [start, end].map(|position| position.time / GRAIN);
            if from < until && !drawn.insert((index, from, until)) {
                continue;
            }
            tree.stretches.insert((state.rates, start.time, end.time.min(opened + SHOWN)));
            if end.time < opened + SHOWN {
                let followers = state.followers();
                let onward = tree.end(plan, state.rates, end.time, &followers);
                waiting.extend(onward.into_iter().map(|follower| (end, follower)));
            }
        }
        tree
    }

    /// The one path that a load took.
    pub fn taken(plan: &Plan, path: &[Step]) -> Self {
        let mut tree = Self::default();
        for step in path {
            let rates = plan.states[step.state].rates;
            tree.stretches.insert((rates, step.start, step.end));
            tree.end(plan, rates, step.end, &[step.next]);
        }
        tree
    }

    /// Notes what may follow a state of these rates, and returns the followers that do not rest.
    fn end(&mut self, plan: &Plan, rates: Rates, time: Micros, followers: &[usize]) -> Vec<usize> {
        let (rests, onward): (Vec<usize>, Vec<usize>) =
            followers.iter().partition(|&&index| plan.states[index].is_resting());
        self.stops.extend((!rests.is_empty()).then_some((rates, time)));
        self.forks.extend((onward.len() > 1).then_some((rates, time)));
        self.changes.extend(onward.iter().map(|&index| (rates, plan.states[index].rates, time)));
        onward
    }

    /// The frames a second of each state.
    pub fn rates(&self, direction: Direction) -> impl Iterator<Item = f64> {
        self.stretches.iter().map(move |&(rates, ..)| per_second(rates, direction))
    }

    /// Draws the rates, and thinner lines for their changes.
    pub fn lines(
        &self,
        way: Direction,
        time: &Axis,
        rate: &Axis,
        colour: &str,
        width: f64,
    ) -> Markup {
        let mut joined: Vec<(Rates, Micros, Micros)> = Vec::new();
        for &(rates, start, end) in &self.stretches {
            match joined.last_mut().filter(|last| last.0 == rates && start <= last.2 + GRAIN) {
                Some(last) => last.2 = last.2.max(end),
                None => joined.push((rates, start, end)),
            }
        }
        let at = |rates, when| (time.at(seconds(when)), rate.at(per_second(rates, way)));
        let shows = |when| seconds(when) < time.end();
        let joined = joined.into_iter().filter(|&(_, start, _)| shows(start));
        let changes = self.changes.iter().filter(|&&(.., when)| shows(when));
        let changes = changes.map(|&(from, to, when)| [at(from, when), at(to, when)]);
        let changes = spaced(changes.filter(|[from, to]| from != to));
        html! {
            g opacity="0.45" { (lines(changes, colour, width / 2.0)) }
            (lines(joined.map(|(rates, start, end)| [at(rates, start), at(rates, end)]), colour, width))
        }
    }

    /// Draws the forks and the stops.
    pub fn marks(&self, way: Direction, time: &Axis, rate: &Axis) -> Markup {
        let places =
            |marks: &BTreeSet<(Rates, Micros)>| {
                let marks = marks.iter().filter(|&&(_, when)| seconds(when) <= time.end());
                spaced(marks.map(|&(rates, when)| {
                    [(time.at(seconds(when)), rate.at(per_second(rates, way)))]
                }))
            };
        html! {
            @for [place] in places(&self.forks) { (fork(place)) }
            @for [place] in places(&self.stops) { (stop(place)) }
        }
    }

    /// Says what the marks mean.
    pub fn legend((x, y): Point) -> Markup {
        html! {
            (stop((x, y - 4.0))) (text((x + 12.0, y), Anchor::Start, "Stop: the link can return to rest"))
            (fork((x + 250.0, y - 4.0))) (text((x + 262.0, y), Anchor::Start, "Fork: a choice of paths"))
        }
    }
}

/// Leaves out each mark or upright line that would touch an earlier one of the same heights.
fn spaced<const N: usize>(shapes: impl Iterator<Item = [Point; N]>) -> Vec<[Point; N]> {
    let mut shapes = Vec::from_iter(shapes);
    shapes.sort_by(|a, b| a[0].0.total_cmp(&b[0].0));
    let mut latest = BTreeMap::new();
    shapes.retain(|shape| {
        let latest = latest.entry(shape.map(|(_, y)| y.round() as i64)).or_insert(f64::MIN);
        let has_room = shape[0].0 >= *latest + CLOSEST;
        *latest = if has_room { shape[0].0 } else { *latest };
        has_room
    });
    shapes
}

fn stop((x, y): Point) -> Markup {
    html! { rect.stop x=(pixels(x - 1.2)) y=(pixels(y - 5.0)) width="2.4" height="10" fill=(VERMILION) {} }
}

fn fork((x, y): Point) -> Markup {
    html! { circle.fork cx=(pixels(x)) cy=(pixels(y)) r="3.5" fill="#fff" stroke=(INK) stroke-width="1.3" {} }
}

fn per_second(rates: Rates, direction: Direction) -> f64 {
    1.0 / seconds(rates.interval(direction))
}

const SHOWN: Micros = 60 * SECOND;
const GRAIN: Micros = 50 * MILLISECOND;
/// This keeps a picture to about a second, whatever the plan.
const MOST_VISITS: usize = 1_000_000;
/// In pixels.
const CLOSEST: f64 = 8.0;
const CAPTION: &str = "Time since the opening, with the first seconds stretched. Marks that would overlap are left out.";

#[cfg(test)]
mod tests {
    use atamaraw_profile::build::{Switch, Tamaraw};
    use atamaraw_profile::{Profile, built_in_names};

    use super::*;

    #[test]
    fn a_switch_is_a_fork_and_each_multiple_a_stop() {
        let switch = Switch { set: 0, safe_time: 30 * SECOND, rates: "20-10".parse().unwrap() };
        let plan = Tamaraw::adaptive("40-20".parse().unwrap(), 1000, vec![switch]).plan().unwrap();
        let tree = Tree::of(&plan, 0, 0);
        let times = |marks: &BTreeSet<(Rates, Micros)>| {
            Vec::from_iter(
                marks.iter().map(|(rates, time)| (rates.down / MILLISECOND, time / SECOND)),
            )
        };
        assert_eq!(times(&tree.forks), [(20, 30)]);
        assert_eq!(times(&tree.stops), [(10, 35), (10, 45), (10, 55), (20, 20), (20, 40)]);
    }

    #[test]
    fn every_built_in_plan_is_drawn_to_the_end_of_its_minute() {
        for name in
            built_in_names().into_iter().chain(["tamaraw-0.1-0.1-1", "tamaraw-10000-10000-1"])
        {
            let plan = Profile::load(name, u64::MAX).unwrap().manifest.plan;
            let end = Tree::of(&plan, 0, 0).stretches.iter().map(|&(.., end)| end).max();
            assert_eq!(end, Some(SHOWN), "{name}");
            let picture = plan_plot(&plan).unwrap();
            assert!(picture.len() < 500_000 && !picture.contains("NaN"), "{name}");
        }
    }
}
