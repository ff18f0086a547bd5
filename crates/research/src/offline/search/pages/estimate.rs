//! What a plan makes of one load of a page, by the fast model.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Micros, PAYLOAD, Visit, record_len};

use super::HORIZON;
use super::stepped::{self, Recording};
use super::walk::Walk;
use crate::pages::{Access, Circuit, Page, Unshaped};

/// A page on one circuit, and what it takes with no defence.
pub struct Trial<'a> {
    pub page: &'a Page,
    pub circuit: Circuit,
    pub control: Unshaped,
    round_trip: Micros,
}

/// The fast model's outcome of a load, from a link at rest until its last return to rest.
#[derive(Clone, Debug)]
pub struct Estimate<'a> {
    /// On the link, in both directions.
    pub bytes: u64,
    pub duration: Micros,
    /// How often the plan opened.
    pub openings: u32,
    /// Whether it opened again or went on for over a minute, which the count of paths does not cover.
    pub outlasted: bool,
    /// A digest of the public decisions, from the first opening on.
    pub signature: u64,
    /// The states that it passed.
    pub(super) visits: Vec<Visit>,
    recording: Arc<Recording<'a>>,
}

impl<'a> Trial<'a> {
    /// `round_trip` is between the client and the bridge.
    pub fn new(page: &'a Page, circuit: Circuit, round_trip: Micros) -> Self {
        let control = Unshaped::of(page, circuit, Access { round_trip, rates: None });
        Self { page, circuit, control, round_trip }
    }

    /// The plan must be valid. No model is asked, so it takes no switch.
    pub fn estimate(&self, plan: &Plan) -> Estimate<'a> {
        self.load(plan, None)
    }

    /// The same, but sooner: it repeats only what the plan changes in an earlier estimate.
    pub fn revise(&self, plan: &Plan, earlier: &Estimate<'a>) -> Estimate<'a> {
        let recording = &earlier.recording;
        self.replay(plan, recording).unwrap_or_else(|| self.load(plan, Some(recording)))
    }

    fn load(&self, plan: &Plan, earlier: Option<&Recording<'a>>) -> Estimate<'a> {
        let recording = stepped::record(plan, self.page, self.circuit, self.round_trip, earlier);
        self.replay(plan, &Arc::new(recording)).expect("a plan follows its own recording")
    }

    /// `None` if the plan would have changed what was recorded.
    fn replay(&self, plan: &Plan, recording: &Arc<Recording<'a>>) -> Option<Estimate<'a>> {
        let Recording { views, changes, duration, .. } = &**recording;
        let mut walk = Walk::new(plan, stepped::delay(self.round_trip));
        walk.follow(views, changes, *duration).then_some(())?;
        while walk.rest().is_none() {
            walk.advance(views);
        }

        let openings = || walk.changes.iter().filter(|change| change.is_opening);
        let opened_at = openings().next().map_or(0, |change| change.at);
        let mut digest = DefaultHasher::new();
        for change in walk.changes.iter().filter(|change| change.at >= opened_at) {
            (change.at - opened_at, change.rates).hash(&mut digest);
        }
        let rested_at = walk.latest().start;
        let bytes = walk.visits.iter().map(|visit| {
            let time = visit.end.min(rested_at.max(*duration)) - visit.start;
            let rates = plan.states[visit.state].rates;
            wire_bytes(time, rates.up, plan) + wire_bytes(time, rates.down, plan)
        });
        Some(Estimate {
            bytes: bytes.sum(),
            duration: *duration,
            openings: openings().count() as u32,
            outlasted: openings().count() > 1 || rested_at >= opened_at + HORIZON,
            signature: digest.finish(),
            visits: walk.visits,
            recording: recording.clone(),
        })
    }
}

/// What one direction sends in so much time, with the header and the tag of each record.
fn wire_bytes(time: Micros, interval: Micros, plan: &Plan) -> u64 {
    let records = time / interval.max(plan.records.slot);
    time / interval * PAYLOAD as u64 + records * (record_len(1) - PAYLOAD) as u64
}
