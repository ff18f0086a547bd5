//! A fast model of the link, in steps of 50 ms, that takes the shaper's own decisions. A test holds
//! it to the shaper. Every time in the plan must be a multiple of `GRID`.

use std::collections::VecDeque;
use std::sync::Arc;

use atamaraw_proto::shaper::{Change, MILLISECOND, Micros, Outline, PAYLOAD, Plan, Rates, Records};

use crate::pages::{CELL_BYTES, Circuit, Page, PageLoad};

pub const GRID: Micros = 100 * MILLISECOND;
const STEP: Micros = 50 * MILLISECOND;
/// What a round trip waits for the ends of two records' slots.
const RECORDS_WAIT: Micros = 10 * MILLISECOND;
const CHECKPOINTS: [Micros; 7] =
    [25 * GRID, 40 * GRID, 60 * GRID, 90 * GRID, 130 * GRID, 190 * GRID, 280 * GRID];
const FRAME: u64 = PAYLOAD as u64;

/// What the client saw of one load. It holds for any plan that sets the same rates until the load ends.
#[derive(Debug)]
pub struct Recording<'a> {
    pub segments: Vec<Segment>,
    pub lone_frames: u64,
    pub duration: Micros,
    checkpoints: Vec<Arc<Checkpoint<'a>>>,
}

/// Times are on the segment's clock.
#[derive(Debug)]
pub struct Segment {
    pub opening_backlog: [u64; 2],
    /// Backlogs and carried data at each multiple of `GRID`. The last holds from then on.
    pub views: Vec<[[u32; 2]; 2]>,
    /// Those before `until`, from the opening on.
    pub changes: Vec<Change>,
    /// When the load ended, if it did before the next segment.
    pub until: Micros,
}

/// One end of the link. It counts in bytes.
#[derive(Clone, Debug, Default)]
struct Sender {
    sent: u64,
    /// Changes of interval to come. `None` is a stop.
    orders: VecDeque<(Micros, Option<Micros>)>,
    interval: Option<Micros>,
    next_slot: Micros,
    /// Of a sleeping end.
    waiting_since: Option<Micros>,
    alone_from: Micros,
    lone_frames: u64,
    wants_segment: bool,
}

/// What is on its way across the link.
#[derive(Clone, Copy, Debug, Default)]
struct Crossing {
    sent: [u64; 2],
    bridge_backlog: u64,
}

struct Running<'a> {
    outline: Outline<'a>,
    next_decision: Micros,
    carried_before: [u64; 2],
}

struct Link<'a> {
    plan: &'a Plan,
    delay: Micros,
    senders: [Sender; 2],
    running: Option<Running<'a>>,
    opened_at: Micros,
    segments: Vec<Segment>,
}

/// A load in progress, but for the client's decisions.
#[derive(Clone, Debug)]
struct World<'a> {
    now: Micros,
    load: PageLoad<'a>,
    crossing: VecDeque<Crossing>,
}

/// A moment of the first segment, from which a plan that has set the same rates can go on.
#[derive(Debug)]
struct Checkpoint<'a> {
    world: World<'a>,
    senders: [Sender; 2],
    opened_at: Micros,
    carried_before: [u64; 2],
    changes: Vec<Change>,
}

/// Loads a page that begins on a sleeping link. `earlier` is the same load under another plan.
pub fn record<'a>(
    plan: &Plan,
    page: &'a Page,
    circuit: Circuit,
    round_trip: Micros,
    earlier: Option<&Recording<'a>>,
) -> Recording<'a> {
    let steps = ((round_trip + STEP) / (2 * STEP)).max(1);
    let (senders, segments, mut checkpoints) = Default::default();
    let mut link =
        Link { plan, delay: steps * STEP, senders, running: None, opened_at: 0, segments };
    let resumed = earlier.and_then(|earlier| link.resume(earlier, &mut checkpoints));
    let mut world = resumed.unwrap_or_else(|| {
        // The circuit makes up for what the steps add to each round trip, or take from it.
        let whole = circuit.round_trip + round_trip + RECORDS_WAIT;
        let round_trip = whole.saturating_sub(2 * link.delay + STEP / 2);
        let load = PageLoad::new(page, Circuit { round_trip, ..circuit });
        World { now: 0, load, crossing: vec![Crossing::default(); steps as usize].into() }
    });
    loop {
        let (now, arrived) = (world.now, world.crossing.pop_front().unwrap_or_default());
        let cells =
            world.load.step(now, arrived.sent[1] / CELL_BYTES, arrived.sent[0] / CELL_BYTES);
        if world.load.finished_at().is_some() {
            return link.finish(now, arrived, checkpoints);
        }
        world.crossing.push_back(link.step(now, cells.map(|cells| cells * CELL_BYTES), arrived));
        world.now += STEP;
        if CHECKPOINTS.get(checkpoints.len()) == Some(&(now - link.opened_at)) {
            checkpoints.extend(link.checkpoint(&world).map(Arc::new));
        }
    }
}

impl Segment {
    /// Makes the decision that is due, on what the client saw then.
    pub fn decide(&self, outline: &mut Outline) -> Option<Change> {
        let time = outline.next_decision();
        let view = self.views.get((time / GRID) as usize).or(self.views.last())?;
        let [backlog, carried] = view.map(|pair| pair.map(u64::from));
        outline.decide(time, backlog, carried)
    }
}

impl Link<'_> {
    #[inline]
    fn step(&mut self, now: Micros, offered: [u64; 2], arrived: Crossing) -> Crossing {
        let [client, bridge] = &mut self.senders;
        client.send(now, offered[0], true);
        bridge.send(now, offered[1], false);
        let backlog = [offered[0] - client.sent, arrived.bridge_backlog];
        if self.running.is_some() {
            if (now - self.opened_at).is_multiple_of(GRID) {
                self.decide(now, backlog, arrived);
            }
        } else if client.interval.is_none() && (client.wants_segment || backlog[1] > 0) {
            self.open(now, backlog, arrived);
            self.senders[0].send(now, offered[0], true);
        }
        let [client, bridge] = &self.senders;
        // A sleeping bridge reports nothing until it asks for a segment.
        let bridge_backlog = match (bridge.interval, bridge.wants_segment) {
            (None, false) => 0,
            (_, wants_segment) => (offered[1] - bridge.sent).max(wants_segment.into()),
        };
        Crossing { sent: [client.sent, bridge.sent], bridge_backlog }
    }

    fn open(&mut self, now: Micros, backlog: [u64; 2], arrived: Crossing) {
        let opening_backlog = in_frames(backlog);
        let (outline, rates) = Outline::open(self.plan, opening_backlog);
        let (next_decision, carried_before) = (outline.next_decision(), self.carried(arrived));
        self.running = Some(Running { outline, next_decision, carried_before });
        self.opened_at = now;
        let mut views = Vec::with_capacity(128);
        views.push([narrow(opening_backlog), [0; 2]]);
        self.segments.push(Segment {
            opening_backlog,
            views,
            changes: Vec::new(),
            until: Micros::MAX,
        });
        self.order(Change { at: 0, rates: Some(rates) });
    }

    fn decide(&mut self, now: Micros, backlog: [u64; 2], arrived: Crossing) {
        let (time, backlog) = (now - self.opened_at, in_frames(backlog));
        let carried = self.note_view(backlog, arrived);
        while let Some(running) = self.running.as_mut().filter(|it| it.next_decision <= time) {
            let change = running.outline.decide(running.next_decision, backlog, carried);
            running.next_decision = running.outline.next_decision();
            change.into_iter().for_each(|change| self.order(change));
        }
    }

    /// Returns the frames of data that the segment has carried.
    fn note_view(&mut self, backlog: [u64; 2], arrived: Crossing) -> [u64; 2] {
        let total = self.carried(arrived);
        let Some((running, segment)) = self.running.as_ref().zip(self.segments.last_mut()) else {
            return [0; 2];
        };
        let carried = [0, 1].map(|way| (total[way] - running.carried_before[way]) / FRAME);
        segment.views.push([narrow(backlog), narrow(carried)]);
        carried
    }

    fn carried(&self, arrived: Crossing) -> [u64; 2] {
        [self.senders[0].sent, arrived.sent[1]]
    }

    fn order(&mut self, change: Change) {
        let at = self.opened_at + change.at;
        self.senders[0].orders.push_back((at, change.rates.map(|Rates { up, .. }| up)));
        self.senders[1].orders.push_back((at + self.delay, change.rates.map(|rates| rates.down)));
        self.segments.last_mut().into_iter().for_each(|segment| segment.changes.push(change));
        if change.rates.is_none() {
            self.running = None;
        }
    }

    fn checkpoint<'a>(&self, world: &World<'a>) -> Option<Checkpoint<'a>> {
        let (Some(running), [segment]) = (&self.running, &self.segments[..]) else { return None };
        Some(Checkpoint {
            world: world.clone(),
            senders: self.senders.clone(),
            opened_at: self.opened_at,
            carried_before: running.carried_before,
            changes: segment.changes.clone(),
        })
    }

    /// Goes to the last checkpoint that our plan would have reached as well, and keeps those so far.
    fn resume<'a>(
        &mut self,
        earlier: &Recording<'a>,
        kept: &mut Vec<Arc<Checkpoint<'a>>>,
    ) -> Option<World<'a>> {
        let first = earlier.segments.first()?;
        let (mut outline, rates) = Outline::open(self.plan, first.opening_backlog);
        let (mut changes, mut reached) = (vec![Change { at: 0, rates: Some(rates) }], None);
        for (checkpoint, time) in earlier.checkpoints.iter().zip(CHECKPOINTS) {
            while outline.next_decision() <= time && checkpoint.changes.starts_with(&changes) {
                changes.extend(first.decide(&mut outline));
            }
            if changes != checkpoint.changes {
                break;
            }
            kept.push(checkpoint.clone());
            reached = Some((checkpoint, time, outline.clone()));
        }
        let (checkpoint, time, outline) = reached?;
        let (next_decision, carried_before) = (outline.next_decision(), checkpoint.carried_before);
        self.running = Some(Running { outline, next_decision, carried_before });
        (self.senders, self.opened_at) = (checkpoint.senders.clone(), checkpoint.opened_at);
        self.segments.push(Segment {
            opening_backlog: first.opening_backlog,
            views: first.views[..=(time / GRID) as usize].to_vec(),
            changes: checkpoint.changes.clone(),
            until: Micros::MAX,
        });
        Some(checkpoint.world.clone())
    }

    fn finish<'a>(
        mut self,
        now: Micros,
        arrived: Crossing,
        checkpoints: Vec<Arc<Checkpoint<'a>>>,
    ) -> Recording<'a> {
        self.note_view([0; 2], arrived);
        if let Some(segment) = self.segments.last_mut() {
            segment.until = now - self.opened_at;
            segment.changes.retain(|change| change.at < segment.until);
        }
        let lone_frames = self.senders.iter().map(|sender| sender.lone_frames).sum();
        Recording { segments: self.segments, lone_frames, duration: now, checkpoints }
    }
}

impl Sender {
    #[inline]
    fn send(&mut self, now: Micros, offered: u64, is_client: bool) {
        // An opening acts at once; any other order, after the slots of this step.
        if self.interval.is_none()
            && let Some((at, interval)) = self.orders.pop_front_if(|(at, _)| *at <= now)
        {
            (self.interval, self.wants_segment, self.waiting_since) = (interval, false, None);
            self.next_slot = at + if is_client { 0 } else { interval.unwrap_or(0) };
        }
        let Some(interval) = self.interval else { return self.stir(now, offered, is_client) };
        if self.next_slot <= now {
            let frames = u64::from((now - self.next_slot) as u32 / interval as u32) + 1;
            self.next_slot += frames * interval;
            self.sent = offered.min(self.sent + frames * FRAME);
        }
        if let Some((at, next)) = self.orders.pop_front_if(|(at, _)| *at <= now) {
            self.next_slot = at.max((self.next_slot + next.unwrap_or(0)).saturating_sub(interval));
            self.interval = next;
        }
    }

    fn stir(&mut self, now: Micros, offered: u64, is_client: bool) {
        let has_news = offered > self.sent && !self.wants_segment;
        if !has_news || now < *self.waiting_since.get_or_insert(now) + Outline::GATHER {
            return;
        }
        self.wants_segment = offered - self.sent > FRAME || now < self.alone_from;
        if !(is_client && self.wants_segment) {
            self.sent = offered.min(self.sent + FRAME);
            self.lone_frames += 1;
            (self.alone_from, self.waiting_since) = (now + Outline::LONE_GAP, None);
        }
    }
}

/// What does not fit the queue stays in tor, unseen.
fn in_frames(backlog: [u64; 2]) -> [u64; 2] {
    backlog.map(|bytes| bytes.div_ceil(FRAME).min(Records::USUAL_QUEUE.into()))
}

fn narrow(frames: [u64; 2]) -> [u32; 2] {
    frames.map(|frames| frames as u32)
}
