//! A load prepared for the thousands of replays that a search makes.

use std::sync::Arc;

use atamaraw_proto::shaper::{Arrivals, FastReplay, Plan};

use super::rate_pairs::fastest;
use crate::trace::paper::Bursts;
use crate::trace::{Defence, Outcome, Timing, Told, Trace};

pub struct Replay<'a> {
    trace: &'a Trace,
    timing: Timing,
    arrivals: Option<Arrivals>,
    bursts: Option<Bursts>,
}

impl<'a> Replay<'a> {
    pub fn new(trace: &'a Trace, timing: Timing) -> Self {
        let arrivals = (timing != Timing::Paper).then(|| Arrivals::new(&trace.cells)).flatten();
        let bursts = (timing == Timing::Paper).then(|| Bursts::new(&trace.cells, fastest()));
        Self { trace, timing, arrivals, bursts }
    }

    /// The outcome if the classifier always names `set`; from the fast model where that suffices.
    pub fn outcome(&self, plan: &Arc<Plan>, set: usize) -> Outcome {
        if let (Timing::Live { round_trip }, Some(arrivals)) = (self.timing, &self.arrivals)
            && let Some(outcome) =
                Outcome::of_fast_replay(FastReplay::run(plan, arrivals, round_trip, Some(set)))
        {
            return outcome;
        }
        if let Some(outcome) = self.bursts.as_ref().and_then(|bursts| bursts.outcome(plan, set)) {
            return outcome;
        }
        let defence = Defence { plan: plan.clone(), oracle: None, timing: self.timing };
        defence.outcome_with(&self.trace.cells, Some(&Told(set)))
    }
}
