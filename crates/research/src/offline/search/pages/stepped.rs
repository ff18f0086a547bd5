//! A fast model of a page's load through the link, in steps of 50 ms. It reads its decisions from
//! the plan's own graph, and a test holds it to the shaper.

use std::collections::VecDeque;
use std::sync::Arc;

use atamaraw_proto::plan::{Gauge, Plan, Records};
use atamaraw_proto::shaper::{MILLISECOND, Micros, PAYLOAD};

use super::walk::{Change, STEP, View, Walk};
use crate::pages::{CELL_BYTES, Circuit, Page, PageLoad};

/// What the client saw of one load. It holds for any plan that makes the same changes until the load
/// ends.
#[derive(Debug)]
pub struct Recording<'a> {
    pub views: Vec<View>,
    pub changes: Vec<Change>,
    pub duration: Micros,
    checkpoints: Vec<Arc<World<'a>>>,
}

/// A load in progress, but for the plan's decisions.
#[derive(Clone, Debug)]
struct World<'a> {
    now: Micros,
    load: PageLoad<'a>,
    senders: [Sender; 2],
    /// The most that the client's queue has held since it was last empty, in frames.
    burst: u64,
    crossing: VecDeque<Crossing>,
    /// What left in the latest step.
    latest: Crossing,
}

/// One end of the link.
#[derive(Clone, Copy, Debug)]
struct Sender {
    /// In bytes.
    sent: u64,
    /// The place of the change that is in force.
    change: usize,
    next_frame: Micros,
}

/// What is on its way across the link.
#[derive(Clone, Copy, Debug, Default)]
struct Crossing {
    sent: [u64; 2],
    bridge_backlog: u64,
    asks_to_open: bool,
}

/// The link's delay in one direction, in whole steps.
pub fn delay(round_trip: Micros) -> Micros {
    ((round_trip + STEP) / (2 * STEP)).max(1) * STEP
}

/// Loads a page that begins on a link at rest. `earlier` is the same load under another plan.
pub fn record<'a>(
    plan: &Plan,
    page: &'a Page,
    circuit: Circuit,
    round_trip: Micros,
    earlier: Option<&Recording<'a>>,
) -> Recording<'a> {
    let delay = delay(round_trip);
    let (mut walk, mut views, mut checkpoints) = (Walk::new(plan, delay), Vec::new(), Vec::new());
    if let Some(earlier) = earlier {
        // Go on from the last checkpoint that this plan would have reached as well.
        for checkpoint in &earlier.checkpoints {
            let mut further = walk.clone();
            if !further.follow(&earlier.views, &earlier.changes, checkpoint.now) {
                break;
            }
            walk = further;
            checkpoints.push(checkpoint.clone());
        }
        let steps = checkpoints.last().map_or(0, |world| world.now / STEP);
        views.extend(&earlier.views[..steps as usize]);
    }
    let mut world = match checkpoints.last() {
        Some(checkpoint) => World::clone(checkpoint),
        None => World::new(page, circuit, round_trip, &walk.changes[0]),
    };
    while world.step(&mut walk, &mut views, delay) {
        if CHECKPOINTS.get(checkpoints.len()).is_some_and(|&steps| steps * STEP == world.now) {
            checkpoints.push(Arc::new(world.clone()));
        }
    }
    Recording { views, changes: walk.changes, duration: world.now, checkpoints }
}

impl<'a> World<'a> {
    fn new(page: &'a Page, circuit: Circuit, round_trip: Micros, rest: &Change) -> Self {
        // The circuit makes up for what the steps add to each round trip, or take from it.
        let (delay, whole) = (delay(round_trip), circuit.round_trip + round_trip + RECORDS_WAIT);
        let round_trip = whole.saturating_sub(2 * delay + STEP / 2);
        // A click comes halfway between two resting frames, on average.
        let sender = |interval: Micros| Sender { sent: 0, change: 0, next_frame: interval / 2 };
        Self {
            now: 0,
            load: PageLoad::new(page, Circuit { round_trip, ..circuit }),
            senders: [rest.rates.up, rest.rates.down].map(sender),
            burst: 0,
            crossing: vec![Crossing::default(); (delay / STEP) as usize].into(),
            latest: Crossing::default(),
        }
    }

    /// Takes one step, and returns whether the load goes on.
    #[inline]
    fn step(&mut self, walk: &mut Walk, views: &mut Vec<View>, delay: Micros) -> bool {
        let (now, arrived) = (self.now, self.crossing.pop_front().unwrap_or_default());
        let cells = self.load.step(now, arrived.sent[1] / CELL_BYTES, arrived.sent[0] / CELL_BYTES);
        let offered = cells.map(|cells| cells * CELL_BYTES);
        let carried = |up: u64| [up, arrived.sent[1]].map(|bytes| (bytes / FRAME) as u32);
        if self.load.finished_at().is_some() {
            views.push(View { backlog: [0; 2], carried: carried(self.senders[0].sent) });
            return false;
        }

        let [client, bridge] = &mut self.senders;
        if let Some(rest) = walk.rest() {
            let since = now.saturating_sub(walk.latest().start);
            let has_backlog = frames(offered[1] - bridge.sent) >= rest.down_backlog.into();
            if since > 0 && since % rest.tick < STEP && (has_backlog || arrived.asks_to_open) {
                walk.open(now);
            }
        }
        bridge.send(now, offered[1], 0, &walk.changes, |change| change.rates.down);
        let waiting = frames(offered[0] - client.sent);
        self.burst = if waiting == 0 { 0 } else { self.burst.max(waiting) };
        let mut asks_to_open = self.latest.asks_to_open;
        if client.send(now, offered[0], delay, &walk.changes, |change| change.rates.up) {
            let read = |gauge, _| Some(if gauge == Gauge::UpBurst { self.burst } else { waiting });
            let mut tests = walk.changes[client.change].rest.iter().flat_map(|rest| &rest.up);
            asks_to_open = tests.any(|test| test.holds(read));
        }

        let backlog = [offered[0] - client.sent, arrived.bridge_backlog];
        let backlog = backlog.map(|bytes| frames(bytes) as u32);
        views.push(View { backlog, carried: carried(client.sent) });
        while walk.due() <= now {
            walk.advance(views);
        }
        let (sent, bridge_backlog) = ([client.sent, bridge.sent], offered[1] - bridge.sent);
        self.latest = Crossing { sent, bridge_backlog, asks_to_open };
        self.crossing.push_back(self.latest);
        self.now += STEP;
        true
    }
}

impl Sender {
    /// Sends the frames that are due by `now`, and returns whether there were any. The end follows
    /// each change `lag` later than the bridge does.
    #[inline]
    fn send(
        &mut self,
        now: Micros,
        offered: u64,
        lag: Micros,
        changes: &[Change],
        interval: impl Fn(&Change) -> Micros,
    ) -> bool {
        let mut frames = 0;
        loop {
            let gap = interval(&changes[self.change]);
            let next = changes.get(self.change + 1).filter(|change| change.at + lag <= now);
            if let Some(span) = next.map_or(now, |it| it.at + lag).checked_sub(self.next_frame) {
                let due = span / gap + 1;
                (frames, self.next_frame) = (frames + due, self.next_frame + due * gap);
            }
            let Some(next) = next else { break };
            let kept_pace = (self.next_frame + interval(next)).saturating_sub(gap);
            self.next_frame = (next.at + lag).max(if next.is_opening { 0 } else { kept_pace });
            self.change += 1;
        }
        self.sent = offered.min(self.sent + frames * FRAME);
        frames > 0
    }
}

/// The frames that wait in a queue. What does not fit it stays in tor, unseen.
fn frames(bytes: u64) -> u64 {
    bytes.div_ceil(FRAME).min(Records::USUAL_QUEUE.into())
}

/// What a round trip waits for the ends of two records' slots.
const RECORDS_WAIT: Micros = 10 * MILLISECOND;
/// The steps after which a load is kept, so that a revision need not begin again.
const CHECKPOINTS: [u64; 7] = [60, 90, 130, 190, 270, 390, 570];
const FRAME: u64 = PAYLOAD as u64;
