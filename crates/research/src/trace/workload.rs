//! Refuses a simulation that would not end in reasonable time or memory, before it starts.
//!
//! Within a plan's own limits, one direction can run 100,000 times faster than the other, and pad
//! until the slow one has sent 100,000 frames.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use atamaraw_proto::plan::{Gauge, Length, Plan, Rates, State};
use atamaraw_proto::shaper::{Direction, Micros, SECOND};
use rayon::prelude::*;

use super::{Defence, Timing, Trace};

impl Defence {
    /// To be called before [`Defence::frames`].
    pub fn check_frames<'a>(&self, traces: impl IntoIterator<Item = &'a Trace>) -> Result<()> {
        let traces = Vec::from_iter(traces);
        let costs = Costs::of(self, &traces);
        ensure!(
            costs.per_pause.is_finite(),
            "this plan never comes to rest on a silent link, so no simulated load would end"
        );
        let frames: Vec<_> = traces.par_iter().map(|trace| costs.frames(trace)).collect();
        for (trace, &frames) in traces.iter().zip(&frames) {
            ensure!(
                frames <= MAX_LOAD_FRAMES,
                "this plan could send {frames} frames for {:?}, over the limit of {MAX_LOAD_FRAMES} \
                 for one simulated load; choose closer or slower rates, or a smaller L",
                trace.name
            );
        }
        let total: u64 = frames.iter().sum();
        ensure!(
            total <= MAX_TOTAL_FRAMES,
            "this plan could send {total} frames for the {} loads, over the limit of \
             {MAX_TOTAL_FRAMES} for one simulation; choose closer or slower rates, a smaller L or \
             fewer loads",
            traces.len()
        );
        Ok(())
    }

    /// To be called before [`Defence::outcome`], which under the paper's timing makes no frames.
    pub fn check_outcomes<'a>(&self, traces: impl IntoIterator<Item = &'a Trace>) -> Result<()> {
        if self.timing == Timing::Paper { Ok(()) } else { self.check_frames(traces) }
    }

    /// A generous estimate of the frames that a load sends.
    pub(crate) fn estimated_frames(&self, trace: &Trace) -> u64 {
        Costs::of(self, &[trace]).frames(trace)
    }
}

/// The most frames that each part of a load can cost, in whichever state it finds the link.
struct Costs {
    /// While one cell of each direction waits for its frame.
    per_cell: [f64; 2],
    /// In a microsecond of any state, and of a resting one.
    fastest: f64,
    fastest_at_rest: f64,
    /// From the last data before a pause until the link rests.
    per_pause: f64,
}

impl Costs {
    fn of(defence: &Defence, traces: &[&Trace]) -> Self {
        let plan = &*defence.plan;
        let in_reach = states_in_reach(plan, traces);
        let states = || in_reach.iter().map(|&index| &plan.states[index]);
        let most = |of: &dyn Fn(&State) -> f64| states().map(of).fold(0.0, f64::max);
        let per_cell = Direction::BOTH
            .map(|way| most(&|state| state.rates.interval(way) as f64 * frame_rate(state.rates)));
        let fastest = most(&|state| frame_rate(state.rates));
        let Some((round_trip, _)) = defence.timing.link() else {
            // The paper's timing never rests, and pads each direction by at most L frames.
            let per_pause = most(&|state| match state.length {
                Length::Multiple(multiple) => 2.0 * f64::from(multiple + 1),
                Length::Time(_) => 0.0,
            });
            return Self { per_cell, fastest, fastest_at_rest: fastest, per_pause };
        };
        // Stops remember the data for a while. A slow link delays frames, and adds hardly any.
        let stops = states()
            .flat_map(|state| &state.edges)
            .filter(|edge| plan.states[edge.to].is_resting());
        let windows = stops.flat_map(|edge| &edge.when).map(|test| test.window);
        let memory = windows.max().unwrap_or(0) + plan.lead + round_trip;
        let [small, large] =
            [0, u64::MAX].map(|demand| dearest_way_to_rest(plan, &in_reach, demand));
        let fastest_at_rest = most(&|it| if it.is_resting() { frame_rate(it.rates) } else { 0.0 });
        let per_pause = memory as f64 * fastest + small.max(large);
        Self { per_cell, fastest, fastest_at_rest, per_pause }
    }

    /// As if each cell waited for all before it, and each pause began only then.
    fn frames(&self, trace: &Trace) -> u64 {
        let [up, down] = trace.cells_each_way().map(|cells| cells as f64);
        let gaps = trace.cells.windows(2).map(|pair| (pair[1].time() - pair[0].time()) as f64);
        let pauses =
            gaps.map(|gap| (gap * self.fastest).min(self.per_pause + gap * self.fastest_at_rest));
        let waiting = up * self.per_cell[0] + down * self.per_cell[1];
        (waiting + pauses.sum::<f64>() + self.per_pause) as u64
    }
}

/// The states in which a path can be while one of these traces still has data, with a minute to spare.
/// A ladder's late states are dear, and far beyond a page.
fn states_in_reach(plan: &Plan, traces: &[&Trace]) -> BTreeSet<usize> {
    let open = || plan.states.iter().filter(|state| !state.is_resting());
    let slowest =
        Direction::BOTH.map(|way| open().map(|it| it.rates.interval(way)).max().unwrap_or(0));
    let lasting = |trace: &&Trace| {
        let [up, down] = trace.cells_each_way();
        trace.duration() + up * slowest[0] + down * slowest[1]
    };
    let horizon = traces.iter().map(lasting).max().unwrap_or(0) + 60 * SECOND;
    let (mut waiting, mut found) = (BTreeSet::from([(0, 0)]), BTreeSet::new());
    while let Some((start, index)) = waiting.pop_first() {
        let state = &plan.states[index];
        if (start <= horizon || state.is_resting()) && found.insert(index) {
            let end = start + if let Length::Time(length) = state.length { length } else { 0 };
            waiting.extend(state.followers().into_iter().map(|follower| (end, follower)));
            waiting.extend(state.opening.as_ref().map(|opening| (0, opening.to)));
        }
    }
    found
}

/// The most frames from the start of any of these states until rest, on a link that has fallen silent after a
/// page of this demand. It is infinite if the plan then goes round in a loop.
fn dearest_way_to_rest(plan: &Plan, starts: &BTreeSet<usize>, page_demand: u64) -> f64 {
    let silent = |gauge, _| match gauge {
        Gauge::Set => None,
        Gauge::PageDemand => Some(page_demand),
        _ => Some(0),
    };
    let mut frames = Vec::from_iter(plan.states.iter().map(|it| it.is_resting().then_some(0.0)));
    for &start in starts {
        let (mut index, mut trail) = (start, Vec::new());
        let mut onward = loop {
            if let Some(known) = frames[index] {
                break known;
            }
            // A walk that meets its own trail finds this value.
            frames[index] = Some(f64::INFINITY);
            trail.push(index);
            index = plan.states[index].follower(silent);
        };
        for index in trail.into_iter().rev() {
            onward += longest(&plan.states[index]) as f64 * frame_rate(plan.states[index].rates);
            frames[index] = Some(onward);
        }
    }
    frames.into_iter().flatten().fold(0.0, f64::max)
}

fn longest(state: &State) -> Micros {
    match state.length {
        Length::Time(time) => time,
        Length::Multiple(multiple) => Micros::from(multiple) * state.rates.down,
    }
}

/// Frames in a microsecond, both ways together.
fn frame_rate(rates: Rates) -> f64 {
    1.0 / rates.up as f64 + 1.0 / rates.down as f64
}

/// Some seconds of work, and 1.6 GB if the frames are kept.
const MAX_LOAD_FRAMES: u64 = 100_000_000;
/// Some hours of work.
const MAX_TOTAL_FRAMES: u64 = 200_000_000_000;

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use atamaraw_profile::{Profile, built_in_names};
    use atamaraw_proto::shaper::{Cell, SECOND};

    use super::*;
    use crate::trace::synthetic;

    const LIVE: Timing = Timing::Live { round_trip: 100_000 };

    fn defence(profile: &str, timing: Timing) -> Defence {
        let plan = Profile::load(profile, u64::MAX).unwrap().manifest.plan;
        Defence { plan: plan.into(), oracle: None, timing }
    }

    #[test]
    fn the_estimate_covers_the_frames_that_are_sent() {
        let page = synthetic::load(0, 0, 0);
        let shaped = |cells| Trace { cells, ..page.clone() };
        let sparse = (0..40).map(|n| Cell::new(n * n * SECOND, Direction::BOTH[n as usize % 2]));
        let download = vec![Cell::new(0, Direction::Down); 30_000];
        let traces = [shaped(sparse.collect()), shaped(download), page.clone()];
        let lopsided =
            ["tamaraw-5-50-1", "tamaraw-200-20-1", "tamaraw-5-50-500", "tamaraw-900-9-900"];
        let live = built_in_names().into_iter().chain(lopsided).map(|name| (name, LIVE));
        for (name, timing) in live.chain(lopsided.map(|name| (name, Timing::Paper))) {
            let defence = defence(name, timing);
            for trace in &traces {
                let (sent, estimate) =
                    (defence.outcome(&trace.cells).frames(), defence.estimated_frames(trace));
                assert!(sent <= estimate, "{name}, {timing}: {sent} > {estimate}");
            }
        }
    }

    #[test]
    fn a_plan_that_rests_only_beside_tors_padding_is_refused() {
        let mut plan = (*defence("tamaraw-40-12-100", LIVE).plan).clone();
        plan.states[0].edges[0].when = vec![Gauge::Busier.over(10 * SECOND).at_least(1)];
        plan.validate().unwrap();
        let defence = Defence { plan: plan.into(), oracle: None, timing: LIVE };
        let error = defence.check_frames([&synthetic::load(0, 0, 0)]).unwrap_err();
        assert!(error.to_string().contains("never comes to rest"), "{error}");
    }

    #[test]
    fn a_built_in_profile_may_take_half_a_million_loads_and_a_lopsided_one_may_not() {
        let page = synthetic::load(0, 0, 0);
        // `constant` really sends 700,000 frames for each load.
        for name in built_in_names().into_iter().filter(|name| *name != "constant") {
            let estimate = defence(name, LIVE).estimated_frames(&page);
            assert!(500_000 * estimate <= MAX_TOTAL_FRAMES, "{name}: {estimate}");
        }
        let lopsided = defence("tamaraw-0.1-1000-5000", LIVE);
        lopsided.check_frames([&page]).unwrap();
        let error = lopsided.check_frames(repeat_n(&page, 4000)).unwrap_err();
        assert!(error.to_string().contains("for the 4000 loads"), "{error}");
    }
}
