//! A fast model of a few pages' loads through the link, in steps of 50 ms. It reads its decisions from
//! the plan's own graph, and a test holds it to the shaper.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use atamaraw_proto::plan::{Gauge, Records};
use atamaraw_proto::shaper::Micros;

use super::walk::{Change, FRAME, STEP, View, Walk};
use crate::pages::{Browsing, CELL_BYTES};

/// A session just before a click, and how much of it is to be run from there.
#[derive(Clone, Debug)]
pub struct Outset<'a> {
    pub browsing: Browsing<'a>,
    /// The click's time on the session's clock, and the cells that have crossed the link by then.
    pub time: Micros,
    pub delivered: [u64; 2],
    pub pages: usize,
}

/// What the client saw of one load. It holds for any plan that makes the same changes until the load
/// ends.
#[derive(Debug)]
pub struct Recording<'a> {
    pub views: Vec<View>,
    pub changes: Vec<Change>,
    /// From each click to its page's last answer.
    pub loads: Vec<Range<Micros>>,
    /// When the last of those ends.
    pub end: Micros,
    /// The longest time for which the bridge's queue was never empty.
    pub longest_wait: Micros,
    checkpoints: Vec<Arc<World<'a>>>,
}

/// A load in progress, but for the plan's decisions.
#[derive(Clone, Debug)]
struct World<'a> {
    now: Micros,
    browsing: Browsing<'a>,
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

/// Loads pages that begin on a link at rest. `earlier` is the same under another plan.
pub fn record<'a>(
    mut walk: Walk,
    outset: &Outset<'a>,
    delay: Micros,
    earlier: Option<&Recording<'a>>,
) -> Recording<'a> {
    let (mut views, mut checkpoints) = (Vec::with_capacity(256), Vec::new());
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
        None => World::new(outset, delay, &walk.changes[0]),
    };
    while world.step(outset, &mut walk, &mut views, delay) {
        if CHECKPOINTS.get(checkpoints.len()).is_some_and(|&steps| steps * STEP == world.now) {
            checkpoints.push(Arc::new(world.clone()));
        }
    }
    let loads = world.browsing.loads()[outset.browsing.loads().len()..].iter();
    let loads = loads.map(|load| load.start - outset.time..load.end - outset.time).collect();
    let waits = views.split(|view| view.backlog[1] == 0).map(|wait| wait.len() as u64 * STEP);
    let longest_wait = waits.max().unwrap_or(0);
    Recording { views, changes: walk.changes, loads, end: world.now, longest_wait, checkpoints }
}

impl<'a> World<'a> {
    fn new(outset: &Outset<'a>, delay: Micros, rest: &Change) -> Self {
        // A click comes halfway between two resting frames, on average.
        let sender = |interval: Micros| Sender { sent: 0, change: 0, next_frame: interval / 2 };
        Self {
            now: 0,
            browsing: outset.browsing.clone(),
            senders: [rest.rates.up, rest.rates.down].map(sender),
            burst: 0,
            crossing: vec![Crossing::default(); (delay / STEP) as usize].into(),
            latest: Crossing::default(),
        }
    }

    /// Takes one step, and returns whether the load goes on.
    #[inline]
    fn step(
        &mut self,
        outset: &Outset,
        walk: &mut Walk,
        views: &mut Vec<View>,
        delay: Micros,
    ) -> bool {
        let (now, arrived) = (self.now, self.crossing.pop_front().unwrap_or_default());
        let delivered = [0, 1].map(|way| outset.delivered[way] + arrived.sent[way] / CELL_BYTES);
        let cells = self.browsing.step(outset.time + now, delivered);
        let offered = [0, 1].map(|way| (cells[way] - outset.delivered[way]) * CELL_BYTES);
        let carried = |up: u64| [up, arrived.sent[1]].map(|bytes| bytes as u32);
        if self.browsing.loads().len() == outset.browsing.loads().len() + outset.pages {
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
        let backlog = backlog.map(|bytes| bytes.min(QUEUE * FRAME) as u32);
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
    bytes.div_ceil(FRAME).min(QUEUE)
}

const QUEUE: u64 = Records::USUAL_QUEUE as u64;
/// The steps after which a load is kept, so that a revision need not begin again.
const CHECKPOINTS: [u64; 8] = [60, 100, 150, 220, 320, 450, 640, 900];
