//! Tamaraw and DynaFlow as plans for our own shaper.
//!
//! Neither paper says what a link does between pages. If every stray cell of tor's began a page, both
//! would look far worse than they need to. So they rest as `web` does, at a rate and up to a backlog
//! that are tuned, and they have its lead and its records.

use anyhow::Result;
use atamaraw_proto::plan::{
    Edge, Gauge, Length, MAX_MULTIPLE, Opening, Plan, Rates, Records, State,
};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};

/// What both have in common. Times are in microseconds.
pub struct Regular {
    /// The interval downstream; DynaFlow's shorter one.
    pub down: f64,
    /// The frames down for each one up.
    pub ratio: f64,
    /// A stop is taken if no data has passed or waited for this long.
    pub quiet: f64,
    /// The interval at rest, each way.
    pub rest: f64,
    /// The frames at the bridge that end rest. The client's queue may hold eight times as many.
    pub backlog: u16,
}

/// When DynaFlow may change its rate or stop, in frames downstream.
pub struct Flow {
    /// Its longer interval, as a multiple of the shorter.
    pub slower: f64,
    /// The frames from one chance to change the rate to the next.
    pub spacing: u64,
    pub switches: u64,
    pub first_stop: u64,
    /// Each stop is this many times as late as the one before.
    pub growth: f64,
}

impl Regular {
    /// One pair of rates, and a stop at any multiple of so many frames.
    pub fn tamaraw(&self, multiple: u32) -> Result<Plan> {
        let page = State::new(self.rates(1.0), Length::Multiple(multiple), 0);
        self.plan(vec![State { edges: vec![self.stop(1)], ..page }])
    }

    /// Lu, Bhat, Kwon and Devadas, WPES 2018. At each switch it takes the interval that is nearer to
    /// the traffic's own, which here is the faster one whenever data waits.
    pub fn dynaflow(&self, flow: &Flow) -> Result<Plan> {
        let later = |stop: &u64| Some((*stop as f64 * flow.growth).ceil() as u64);
        let stops = std::iter::successors(Some(flow.first_stop), later);
        let stops = Vec::from_iter(stops.take_while(|&stop| stop < MAX_MULTIPLE.into()));
        let switches = Vec::from_iter((1..=flow.switches).map(|number| number * flow.spacing));
        let mut ends = [&stops[..], &switches].concat();
        ends.sort_unstable();
        ends.dedup();

        // Each stretch has two states, the faster first. The last two repeat, and then comes rest.
        let (rates, rest) =
            ([1.0, flow.slower].map(|factor| self.rates(factor)), 2 * ends.len() + 2);
        let is_busy = [
            Gauge::Demand.over(MEMORY).at_least(2 * MEMORY / (rates[0].down + rates[1].down)),
            Gauge::DownBacklog.now().at_least(WAITING),
        ];
        let (mut states, mut start) = (Vec::new(), 0);
        for end in ends {
            let (frames, next) = (end - std::mem::replace(&mut start, end), states.len() + 2);
            for (place, rates) in rates.into_iter().enumerate() {
                let mut state = State::new(rates, Length::Time(frames * rates.down), next + place);
                state.edges.extend(stops.contains(&end).then(|| self.stop(rest)));
                if switches.contains(&end) {
                    state.edges.extend(is_busy.map(|busy| Edge { when: vec![busy], to: next }));
                    state.next = next + 1;
                }
                states.push(state);
            }
        }
        for rates in rates {
            let last = State::new(rates, Length::Multiple(MAX_MULTIPLE), states.len());
            states.push(State { edges: vec![self.stop(rest)], ..last });
        }
        self.plan(states)
    }

    fn rates(&self, factor: f64) -> Rates {
        let down = (self.down * factor).round();
        Rates {
            up: ((down * self.ratio) as Micros).min(LEAD - Records::GRID),
            down: down as Micros,
        }
    }

    fn stop(&self, rest: usize) -> Edge {
        Edge { when: vec![Gauge::Busier.over(self.quiet as Micros).at_most(0)], to: rest }
    }

    /// Adds the resting state.
    fn plan(&self, mut states: Vec<State>) -> Result<Plan> {
        let opening = Opening {
            tick: 100 * MILLISECOND,
            up: vec![Gauge::UpBacklog.now().at_least(8 * u64::from(self.backlog))],
            down_backlog: self.backlog,
            to: 0,
            resumes: false,
        };
        let rates = Rates { up: self.rest as Micros, down: self.rest as Micros };
        let rest = State::new(rates, Length::Time(60 * SECOND), states.len());
        states.push(State { opening: Some(opening), ..rest });
        let records = Records { slot: Records::GRID, ..Records::OF_ONE_FRAME };
        let plan = Plan { lead: LEAD, records, states };
        plan.validate()?;
        Ok(plan)
    }
}

const LEAD: Micros = 150 * MILLISECOND;
/// Over this time DynaFlow measures the traffic's rate.
const MEMORY: Micros = 500 * MILLISECOND;
/// The backlog that shows the present rate to be too slow.
const WAITING: u64 = 100;

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use atamaraw_proto::shaper::Cell;
    use atamaraw_proto::shaper::Direction::Down;

    use super::*;
    use crate::trace::{Defence, Timing};

    #[test]
    fn dynaflow_follows_the_traffics_rate_and_stops_only_at_its_sizes() {
        let regular = Regular { down: 1000.0, ratio: 4.0, quiet: 2e5, rest: 8e4, backlog: 2 };
        let flow = Flow { slower: 5.0, spacing: 1000, switches: 2, first_stop: 2000, growth: 2.0 };
        let plan = Arc::new(regular.dynaflow(&flow).unwrap());
        let defence = Defence { plan, oracle: None, timing: Timing::Live { round_trip: 0 } };
        // Each case has its cells, the gap between them, and the frames and seconds that it takes.
        for (cells, gap, frames, seconds) in
            [(2500, 1000, 4000, 4), (200, 10_000, 2000, 6), (900, 10_000, 4000, 16)]
        {
            let outcome =
                defence.outcome(&Vec::from_iter((0..cells).map(|n| Cell::new(n * gap, Down))));
            assert!(
                outcome.signature.frames(Down).abs_diff(frames) <= 10,
                "{cells}: {}",
                outcome.signature.frames(Down)
            );
            assert_eq!((outcome.last_frame + SECOND / 2) / SECOND, seconds, "{cells}");
        }
    }
}
