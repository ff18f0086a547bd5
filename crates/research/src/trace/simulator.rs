//! Replays one trace through the shaper, on a link that opens with the trace's first cell.

use std::sync::Arc;

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, Micros, Oracle};

use super::format::Frame;
use super::link::{Link, Record, Stretch};
use super::throttle::Throttle;
use super::traffic::Replay;

/// Replays a trace on a new link, which opens the plan at time 0.
pub struct Simulator<'a> {
    link: Link,
    oracle: Option<&'a dyn Oracle>,
    replay: Replay<'a>,
}

impl<'a> Simulator<'a> {
    /// On a link that keeps up.
    pub fn new(
        plan: Arc<Plan>,
        oracle: Option<&'a dyn Oracle>,
        cells: &'a [Cell],
        round_trip: Micros,
    ) -> Self {
        Self::throttled(plan, oracle, cells, round_trip, None)
    }

    /// On a link that may be slow.
    pub fn throttled(
        plan: Arc<Plan>,
        oracle: Option<&'a dyn Oracle>,
        cells: &'a [Cell],
        round_trip: Micros,
        throttle: Option<Throttle>,
    ) -> Self {
        Self { link: Link::new(plan, round_trip, throttle), oracle, replay: Replay::new(cells) }
    }

    /// Passes every frame to `observe` in time order, until the last return to rest or the last
    /// data, whichever is later. Returns the set whose rates the first page took.
    pub fn run(self, mut observe: impl FnMut(Frame)) -> Option<usize> {
        self.run_records(|record, _| record.frames().for_each(&mut observe))
    }

    /// The demand that the client saw in the first page, up to `horizon` at least.
    pub fn demand(mut self, horizon: Micros) -> Vec<Cell> {
        let mut before_opening = None;
        while self.link.now <= horizon && !self.link.has_settled() {
            // The client forgets a page's demand when it hears that another page has opened.
            if self.link.is_opening() {
                before_opening = Some(self.link.client().demand().clone());
            }
            self.link.step(&mut self.replay, self.oracle, &mut |_| {});
            if self.link.client().pages() > 1 {
                return before_opening.unwrap_or_default().cells();
            }
        }
        self.link.client().demand().cells()
    }

    pub(super) fn run_records(mut self, observe: impl FnMut(Record, Stretch)) -> Option<usize> {
        self.link.carry(&mut self.replay, self.oracle, observe);
        self.link.first_switch
    }
}
