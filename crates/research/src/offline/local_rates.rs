//! Finds the rates that a set should switch to.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::{Bulk, Switch, Tamaraw};
use atamaraw_proto::plan::{Plan, Rates};
use atamaraw_proto::shaper::Micros;
use serde::Serialize;

use super::grid::{Cost, TimeTo};
use super::rate_pairs::{downstream_intervals, upstream_intervals};
use super::replay::{Prepared, Replay};
use crate::trace::{Defence, Timing, Told, Trace};

/// What shapes a load that does not switch, and how its costs are judged.
#[derive(Clone, Debug, Serialize)]
pub struct Baseline {
    pub rates: Rates,
    pub multiple: u32,
    pub has_bulk: bool,
    pub timing: Timing,
    pub time_to: TimeTo,
    /// No local interval is longer than these.
    pub slowest: Rates,
    /// Of the whole training part, so that a set is priced by what it does to the total.
    pub undefended: Cost,
}

impl Baseline {
    /// The parameters of its plan with these switches.
    pub fn with(&self, switches: Vec<Switch>) -> Tamaraw {
        // Whichever sets switch in the end, the lead is the one that their rates were judged with.
        let slowest = Rates { up: self.rates.up.max(self.slowest.up), ..self.rates };
        Tamaraw {
            lead: Tamaraw::plain(slowest, self.multiple).lead,
            bulk: self.has_bulk.then(Bulk::default),
            ..Tamaraw::adaptive(self.rates, self.multiple, switches)
        }
    }

    pub fn plan(&self, switches: Vec<Switch>) -> Result<Plan> {
        Ok(self.with(switches).plan()?)
    }

    /// Plain Tamaraw at the global rates, without the bulk tier.
    pub fn plain(&self) -> Result<Defence> {
        let plan = Arc::new(Tamaraw::plain(self.rates, self.multiple).plan()?);
        Ok(Defence { plan, oracle: None, timing: self.timing })
    }

    /// Makes every load take `switch`, if it is still being shaped by then.
    pub fn forcing(&self, switch: Option<Switch>) -> Result<Defence> {
        Ok(Defence {
            plan: Arc::new(self.plan(switch.into_iter().collect())?),
            oracle: switch.map(|switch| Arc::new(Told(switch.set)) as _),
            timing: self.timing,
        })
    }

    /// The grid's pair of fewest points that, taken at `safe_time`, beats the global rates on
    /// these loads in both overheads.
    pub fn local_rates(&self, loads: &[&Trace], safe_time: Micros) -> Result<Option<Rates>> {
        let loads = &self.prepare(loads);
        let global = self.cost(loads, None)?;
        let downs: Vec<_> =
            downstream_intervals().rev().filter(|&d| d <= self.slowest.down).collect();
        let mut best: Option<(f64, Rates)> = None;
        // Slower rates never finish sooner, so a downstream that is too slow beside one upstream
        // is too slow beside every slower one. That spares most of the grid.
        let mut too_slow = 0;
        for up in upstream_intervals().filter(|&up| up <= self.slowest.up) {
            let mut previous = f64::INFINITY;
            for (index, &down) in downs.iter().enumerate().skip(too_slow) {
                let rates = Rates { up, down };
                let cost = self.cost(loads, Some(Switch { set: 0, safe_time, rates }))?;
                if cost.last_real > global.last_real
                    && cost.time(self.time_to) > global.time(self.time_to)
                {
                    too_slow = index + 1;
                    continue;
                }
                let points = cost.points(self.undefended, self.time_to);
                if self.beats(cost, global) && best.is_none_or(|(least, _)| points < least) {
                    best = Some((points, rates));
                }
                // Past the cheapest, a faster downstream only adds padding.
                if points > previous && cost.frames >= global.frames {
                    break;
                }
                previous = points;
            }
        }
        Ok(best.map(|(_, rates)| rates))
    }

    fn beats(&self, cost: Cost, global: Cost) -> bool {
        cost.frames < global.frames && cost.time(self.time_to) < global.time(self.time_to)
    }

    fn prepare<'a>(&self, loads: &[&'a Trace]) -> Vec<Replay<'a>> {
        loads.iter().map(|trace| Replay::new(trace, self.timing)).collect()
    }

    fn cost(&self, loads: &[Replay], switch: Option<Switch>) -> Result<Cost> {
        let prepared = Prepared::new(self.with(switch.into_iter().collect()))?;
        Ok(loads.iter().map(|load| Cost::from(&load.outcome(&prepared))).sum())
    }
}

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::SECOND;

    use super::*;
    use crate::offline::grid::pairs;
    use crate::trace::synthetic;

    #[test]
    fn the_short_cuts_find_what_the_whole_grid_does() {
        let traces = synthetic::data_set(5, 6, 2);
        let traces: Vec<_> = traces.iter().collect();
        let mut found = 0;
        for timing in [Timing::Paper, Timing::Live { round_trip: 100_000 }] {
            let baseline = Baseline {
                rates: "40-12".parse().unwrap(),
                multiple: 100,
                has_bulk: false,
                timing,
                time_to: TimeTo::LastReal,
                slowest: "125-25".parse().unwrap(),
                undefended: Cost::undefended(&traces),
            };
            for loads in traces.chunks(6) {
                let replays = baseline.prepare(loads);
                let global = baseline.cost(&replays, None).unwrap();
                let allowed = pairs().into_iter().filter(|r| r.up <= 125_000 && r.down <= 25_000);
                let switch = |rates| Some(Switch { set: 0, safe_time: 2 * SECOND, rates });
                let points = |cost: Cost| cost.points(baseline.undefended, TimeTo::LastReal);
                let expected = allowed
                    .map(|rates| (baseline.cost(&replays, switch(rates)).unwrap(), rates))
                    .filter(|&(cost, _)| baseline.beats(cost, global))
                    .min_by(|a, b| points(a.0).total_cmp(&points(b.0)))
                    .map(|(_, rates)| rates);
                assert_eq!(baseline.local_rates(loads, 2 * SECOND).unwrap(), expected, "{timing}");
                found += usize::from(expected.is_some());
            }
        }
        assert!(found >= 3, "only {found} sets had a better pair");
    }
}
