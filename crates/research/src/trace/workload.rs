//! Refuses a simulation that would not end in reasonable time or memory, before it starts.
//!
//! Within a plan's own limits, one direction can run 100,000 times faster than the other, and pad
//! until the slow one has sent 100,000 frames.

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::{Direction, MAX_QUIET, Micros, Plan, Rates, SECOND, Staged, Tree};
use rayon::prelude::*;

use super::{Defence, Timing, Trace};

impl Defence {
    /// To be called before [`Defence::frames`].
    pub fn check_frames<'a>(&self, traces: impl IntoIterator<Item = &'a Trace>) -> Result<()> {
        let traces = Vec::from_iter(traces);
        let frames: Vec<_> = traces.par_iter().map(|trace| self.estimated_frames(trace)).collect();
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

    /// A generous estimate, from one pass over the cells: as if each cell waited for all before it,
    /// at the worst of the plan's rates, and every pause were padded at the fastest.
    pub(crate) fn estimated_frames(&self, trace: &Trace) -> u64 {
        let (plan, pairs) = (&*self.plan, rate_pairs(&self.plan));
        let most = |of: &dyn Fn(Rates) -> f64| pairs.iter().copied().map(of).fold(0.0, f64::max);
        // The time for which pauses and the end are padded, if padding lasts at most `longest`.
        let paused = |longest: Micros| {
            let gaps = trace.cells.windows(2).map(|pair| pair[1].time() - pair[0].time());
            (gaps.map(|gap| gap.min(longest)).sum::<Micros>() + longest) as f64
        };
        if let Some((idle, tree)) = plan.idle.as_ref().zip(plan.tree.as_ref()) {
            // As if each pause opened the tree, and took its dearest path and two steady periods.
            let dearest = |tree: &Tree| {
                let rates = || tree.nodes.iter().map(|node| (node.length, frame_rate(node.rates)));
                let busiest = rates().map(|(_, rate)| rate).fold(0.0, f64::max);
                let longest = tree.ends().into_iter().max().unwrap_or(0) as f64;
                rates()
                    .map(|(length, rate)| length as f64 * rate)
                    .sum::<f64>()
                    .min(longest * busiest)
            };
            let period = plan.steady.as_ref().map_or(0, |steady| steady.period);
            let fastest = plan.fastest_rates().map_or(0.0, frame_rate);
            let switched = plan.trees().skip(1).map(dearest).fold(0.0, f64::max);
            let opening = dearest(tree) + switched + 2.0 * period as f64 * fastest;
            let pauses =
                trace.cells.windows(2).filter(|pair| pair[1].time() > pair[0].time() + SECOND);
            let idling = paused(2 * idle.longest_gap) * frame_rate(idle.rates);
            return ((1 + pauses.count()) as f64 * opening + idling) as u64
                + 4 * trace.cells.len() as u64;
        }
        let waiting = Direction::BOTH.map(|direction| {
            let cells = trace.cells.iter().filter(|cell| cell.direction() == direction).count();
            cells as f64 * most(&|rates| rates.interval(direction) as f64 * frame_rate(rates))
        });
        let multiple = plan.stop.map_or(0, |stop| u64::from(stop.multiple));
        let padding = match self.timing {
            Timing::Paper => trace.duration() as f64 * most(&frame_rate),
            // A slow link delays frames, and adds none.
            Timing::Live { round_trip } | Timing::Throttled { round_trip, .. } => {
                let slowest = |direction| most(&|rates| rates.interval(direction) as f64) as Micros;
                let stages = plan.stages.as_ref().map_or(0, |staged| {
                    staged.stages.iter().map(|stage| stage.length).sum::<Micros>()
                        + Staged::LONGEST_STAGE
                });
                let to_stop = round_trip + plan.lead + MAX_QUIET + stages;
                let shaped = paused(to_stop + multiple * slowest(Direction::Down));
                let cooling = u64::from(plan.cooling.ticks) * SECOND;
                let heartbeats =
                    paused(cooling + multiple * slowest(Direction::Up)) / SECOND as f64;
                // The bulk tier steps down within two periods of a pause.
                let bulk = plan.bulk.as_ref().and_then(|bulk| {
                    Some(2.0 * paused(2 * bulk.period) / *bulk.steps.last()? as f64)
                });
                shaped * most(&frame_rate) + 2.0 * heartbeats + bulk.unwrap_or(0.0)
            }
        };
        (waiting.iter().sum::<f64>() + padding) as u64 + 2 * (multiple + 1)
    }
}

/// All but the bulk tier's.
fn rate_pairs(plan: &Plan) -> Vec<Rates> {
    let stages = plan.stages.iter().flat_map(|staged| &staged.stages);
    let staged = stages.flat_map(|stage| &stage.tracks).map(|track| track.rates);
    let switched = plan.switches().iter().map(|switch| switch.rates);
    plan.rates.into_iter().chain(staged).chain(switched).collect()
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
    use atamaraw_proto::shaper::Cell;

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
    fn a_built_in_profile_may_take_half_a_million_loads_and_a_lopsided_one_may_not() {
        let page = synthetic::load(0, 0, 0);
        for name in built_in_names() {
            let estimate = defence(name, LIVE).estimated_frames(&page);
            assert!(500_000 * estimate <= MAX_TOTAL_FRAMES, "{name}: {estimate}");
        }
        let lopsided = defence("tamaraw-0.1-1000-5000", LIVE);
        lopsided.check_frames([&page]).unwrap();
        let error = lopsided.check_frames(repeat_n(&page, 4000)).unwrap_err();
        assert!(error.to_string().contains("for the 4000 loads"), "{error}");
    }
}
