//! What a plan makes of one load, by the fast model.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use atamaraw_proto::shaper::{Change, Framing, Micros, Outline, PAYLOAD, Plan};

use super::stepped::{self, Recording, Segment};
use crate::pages::{Access, Circuit, Page, Unshaped};

/// A page on one circuit, and what it takes with no defence.
pub struct Trial<'a> {
    pub page: &'a Page,
    pub circuit: Circuit,
    pub control: Unshaped,
    round_trip: Micros,
}

/// The fast model's outcome of a load, from a sleeping link until it sleeps again.
#[derive(Clone, Debug)]
pub struct Estimate<'a> {
    /// On the link, in both directions.
    pub bytes: u64,
    pub duration: Micros,
    /// How often the tree opened.
    pub openings: u32,
    /// Whether anything but the shortest idle rate followed its first path.
    pub outlasted: bool,
    /// A digest of the public decisions.
    pub signature: u64,
    /// A bit for each node that it passed.
    pub(super) nodes: u128,
    recording: Arc<Recording<'a>>,
}

impl<'a> Trial<'a> {
    /// `round_trip` is between the client and the bridge.
    pub fn new(page: &'a Page, circuit: Circuit, round_trip: Micros) -> Self {
        let control = Unshaped::of(page, circuit, Access { round_trip, rates: None });
        Self { page, circuit, control, round_trip }
    }

    /// The plan must have a tree of at most 128 nodes, with times in tenths of a second.
    pub fn estimate(&self, plan: &Plan) -> Estimate<'a> {
        self.load(plan, None)
    }

    /// The same, but sooner: it repeats only what the plan changes in an earlier estimate.
    pub fn revise(&self, plan: &Plan, earlier: &Estimate<'a>) -> Estimate<'a> {
        let recording = &earlier.recording;
        Estimate::replay(plan, recording).unwrap_or_else(|| self.load(plan, Some(recording)))
    }

    fn load(&self, plan: &Plan, earlier: Option<&Recording<'a>>) -> Estimate<'a> {
        let recording = stepped::record(plan, self.page, self.circuit, self.round_trip, earlier);
        Estimate::replay(plan, &Arc::new(recording)).expect("a plan follows its own recording")
    }
}

impl<'a> Estimate<'a> {
    /// `None` if the plan would have changed what was recorded.
    fn replay(plan: &Plan, recording: &Arc<Recording<'a>>) -> Option<Self> {
        let mut digest = DefaultHasher::new();
        recording.lone_frames.hash(&mut digest);
        let mut estimate = Self {
            bytes: recording.lone_frames * (PAYLOAD as u64 + overhead()),
            duration: recording.duration,
            openings: 0,
            outlasted: recording.segments.len() > 1,
            signature: 0,
            nodes: 0,
            recording: recording.clone(),
        };
        for segment in &recording.segments {
            estimate.replay_segment(plan, segment, &mut digest)?;
        }
        Some(Self { signature: digest.finish(), ..estimate })
    }

    fn replay_segment(
        &mut self,
        plan: &Plan,
        segment: &Segment,
        digest: &mut impl Hasher,
    ) -> Option<()> {
        let (mut outline, rates) = Outline::open(plan, segment.opening_backlog);
        let (mut recorded, mut node) = (segment.changes.iter(), None);
        let (mut change, mut path_ended) = (Change { at: 0, rates: Some(rates) }, 0);
        loop {
            if recorded.next() != Some(&change).filter(|change| change.at < segment.until) {
                return None;
            }
            change.hash(digest);
            let Some(rates) = change.rates else {
                let first_gap = plan.idle.map_or(0, |idle| idle.first_gap);
                self.outlasted |= self.openings > 1 || change.at > path_ended + first_gap;
                return Some(());
            };
            let next = loop {
                if node != outline.node() {
                    node = outline.node();
                    self.nodes |= node.map_or(0, |node| 1 << node);
                    self.openings += u32::from(node == Some(0));
                }
                if let Some(next) = segment.decide(&mut outline) {
                    break next;
                }
            };
            let (time, slot) =
                (next.at - change.at, plan.records.map_or(0, |records| records.slot));
            for interval in [rates.up, rates.down] {
                self.bytes +=
                    time / interval * PAYLOAD as u64 + time / interval.max(slot) * overhead();
            }
            if node.is_some() {
                path_ended = next.at;
            }
            change = next;
        }
    }
}

/// The bytes that a record adds to its frames.
fn overhead() -> u64 {
    (Framing::Record { frames: 1 }.wire_len() - PAYLOAD) as u64
}
