//! What the client and the bridge have in common: when a record may leave, and what it says.

use super::closing::{Closing, Pressure};
use super::header::{Header, Violation};
use super::schedule::Schedule;
use super::stream::Stream;
use super::terms::Terms;
use super::window::{HICCUP, Window};
use crate::plan::Records;
use crate::units::{Direction, MILLISECOND, Micros, PAYLOAD, SECOND};

/// One end of a link, as its driver sees it. `now` is on any clock that never runs backwards.
pub trait Shaper {
    /// The state that both kinds of end have.
    fn end(&self) -> &End;

    /// The same, for telling it what tor has done and whether its allowance is used up.
    fn end_mut(&mut self) -> &mut End;

    /// Data from tor enters the queue. `bytes` is at most the stream's [`Stream::room`].
    fn enqueue(&mut self, bytes: usize, now: Micros);

    /// A record has arrived from the peer.
    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation>;

    /// Whether this end's direction is in a resting state.
    fn is_resting(&self) -> bool;

    /// When [`Shaper::poll`] next has work, unless a record arrives first.
    fn deadline(&self) -> Micros;

    /// Does the next piece of work that is due. Call it until the deadline is in the future, or
    /// until it ends the link.
    fn poll(&mut self, now: Micros) -> Option<Event>;
}

/// What a driver must do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Send a record with this header and the next `length` bytes of the queue.
    Record(Header),
    /// Send the FIN, and nothing after it.
    Close,
    /// Give up, since the peer has acknowledged nothing for nearly 2 minutes.
    PeerSilent,
}

/// The state that the client and the bridge have in common.
#[derive(Clone, Debug)]
pub struct End {
    /// The counts of the data that the link carries.
    pub stream: Stream,
    pub(super) terms: Terms,
    pub(super) window: Window,
    pub(super) schedule: Schedule,
    /// Records that are due from this time on, on the plan's clock, have to wait for the peer.
    pub(super) reach: Micros,
    /// The time on the plan's clock of the latest record from the schedule.
    pub(super) position: Micros,
    /// The driver's time less the plan's.
    origin: i64,
    ceiling: u64,
    /// No record leaves before this.
    ready_at: Micros,
    began: Micros,
    last_sent: Option<Micros>,
    last_heard: Micros,
    /// When the peer last acknowledged something new, which shows that both directions work.
    pub(super) last_delivery: Micros,
    wire_bytes_read: u32,
    /// Whether the peer's latest record came after ours, and said that its window is full.
    owes_acknowledgement: bool,
    closing: Closing,
}

impl End {
    /// An end that sends in `direction`, and is held until it hears from its peer.
    pub(super) fn new(terms: Terms, direction: Direction, interval: Micros, now: Micros) -> Self {
        Self {
            stream: Stream::new(&terms, direction),
            terms,
            window: Window::new(),
            schedule: Schedule::opening(0, interval),
            reach: 0,
            position: 0,
            origin: now as i64,
            ceiling: terms.ceiling(direction),
            ready_at: now,
            began: now,
            last_sent: None,
            last_heard: now,
            last_delivery: now,
            wire_bytes_read: 0,
            owes_acknowledgement: false,
            closing: Closing::default(),
        }
    }

    /// Says whether this end has used up its allowance of bytes: a bridge its limit, or a client its
    /// cap. A resting link then closes, and an open one on its return to rest or after a grace.
    pub fn set_spent(&mut self, is_spent: bool, now: Micros) {
        match self.closing.set_spent(is_spent, now) {
            Pressure::None => {}
            Pressure::EndStreams => self.stream.abandon(),
            Pressure::Close => self.close(now),
        }
    }

    /// Books the FIN for the plan's next whole second, in whatever state the link is. A driver calls
    /// it on the peer's FIN, since no path can go on without the peer.
    pub fn close(&mut self, now: Micros) {
        let second = self.driver_time((self.plan_time(now) / SECOND + 1) * SECOND);
        self.closing.fin_at.get_or_insert(second);
    }

    /// Whether this end has begun to close, or knows why its peer might.
    pub fn is_closing(&self) -> bool {
        self.closing.fin_at.is_some() || self.stream.is_ending()
    }

    /// When the end gives up on its peer, unless something new is acknowledged before.
    pub fn gives_up_at(&self) -> Micros {
        self.last_delivery + SILENCE_LIMIT
    }

    /// About how many bytes a second this end can send now, by the plan and by the link.
    pub fn rate(&self) -> u64 {
        let planned = PAYLOAD as u64 * SECOND / self.schedule.interval();
        planned.min(self.window.rate()).min(self.ceiling)
    }

    /// When the latest record arrived.
    pub fn last_heard(&self) -> Micros {
        self.last_heard
    }

    /// The first record on a new connection. It says only how much this end has read.
    pub fn receipt(&self) -> Header {
        Header { frames: 1, acknowledged: self.wire_bytes_read, ..Header::default() }
    }

    /// When the bridge's limit next lets a record leave.
    pub(crate) fn ready_at(&self) -> Micros {
        self.ready_at
    }

    /// A record has left, for the first time or again.
    pub(crate) fn count_against_limit(&mut self, wire_bytes: usize, now: Micros) {
        // Records seldom fall just when the limit allows them, and that wait must not add up.
        let duration = wire_bytes as u64 * SECOND / self.ceiling;
        let start = self.ready_at.max(now.saturating_sub(duration.max(2 * Records::GRID)));
        self.ready_at = start + duration;
    }

    /// Whether the end may begin another path.
    pub(super) fn may_open(&self) -> bool {
        !self.is_spent() && self.closing.fin_at.is_none()
    }

    pub(super) fn is_spent(&self) -> bool {
        self.closing.is_spent()
    }

    /// Closes a resting link that has no more use.
    pub(super) fn close_if_given_up(&mut self, is_resting: bool, now: Micros) {
        if self.closing.gives_up(is_resting, self.stream.is_ending(), now) {
            self.close(now);
        }
    }

    pub(super) fn plan_time(&self, now: Micros) -> Micros {
        now.saturating_add_signed(-self.origin)
    }

    pub(super) fn driver_time(&self, plan_time: Micros) -> Micros {
        plan_time.saturating_add_signed(self.origin)
    }

    /// Sets the plan's clock to read `plan_time` at `now`, or as soon after as the grid allows. So
    /// the microseconds that this machine took to get here do not show in later records.
    pub(super) fn set_clock(&mut self, plan_time: Micros, now: Micros) {
        let grid = Records::GRID as i64;
        self.origin = (now as i64 - plan_time as i64 + grid - 1).div_euclid(grid) * grid;
    }

    /// Begins a path at `time`, with a frame at that very time.
    pub(super) fn open(&mut self, time: Micros, interval: Micros) {
        self.schedule = Schedule::opening(time, interval);
        self.position = time;
    }

    /// Begins a path at `time` of which this end has heard at `now`, and sets the clock by it.
    ///
    /// The path's first frame waits for the grid. The silence so far must not send an extra frame
    /// before it, which would be off the schedule and show when the peer's record was read.
    pub(super) fn open_on_hearing(&mut self, time: Micros, interval: Micros, now: Micros) {
        self.open(time, interval);
        self.set_clock(time, now);
        self.last_sent = Some(now);
    }

    /// The time on the plan's clock of the schedule's next record.
    pub(super) fn departure(&self) -> Micros {
        self.terms.records.departure(self.schedule.upcoming())
    }

    /// When the next record leaves, on the driver's clock.
    pub(super) fn send_at(&self) -> Micros {
        let extra = self.extra_at();
        self.scheduled_at().map_or(extra, |scheduled| scheduled.min(extra)).max(self.ready_at)
    }

    /// When the schedule's next record is due, unless the end is held.
    fn scheduled_at(&self) -> Option<Micros> {
        let is_held = self.departure() >= self.reach || self.window.is_full();
        (!is_held).then(|| self.driver_time(self.departure()))
    }

    /// When a single frame leaves beside the schedule, if the schedule's record has not. The peer
    /// may be waiting for an acknowledgement or an order, so a held end is never silent for long.
    ///
    /// These frames thin out while nothing is acknowledged, or they would pile up in a dead path.
    fn extra_at(&self) -> Micros {
        let Some(sent) = self.last_sent else { return 0 };
        let waited = self.window.waiting_since().map_or(0, |since| sent.saturating_sub(since));
        let gap = if self.owes_acknowledgement { 0 } else { self.departure() - self.position };
        (sent + gap + HICCUP.max(waited / 16)).next_multiple_of(Records::GRID)
    }

    /// When the link ends, unless the peer is heard before.
    pub fn ends_at(&self) -> Micros {
        self.closing.fin_at.unwrap_or(self.gives_up_at())
    }

    /// How the link ends, if that is due.
    pub(super) fn ending(&self, now: Micros) -> Option<Event> {
        let event = if self.closing.fin_at.is_some() { Event::Close } else { Event::PeerSilent };
        (self.ends_at() <= now).then_some(event)
    }

    /// Whether the record that is due is the schedule's, and not an extra frame.
    pub(super) fn is_scheduled(&self, now: Micros) -> bool {
        self.scheduled_at().is_some_and(|due| due <= now)
    }

    /// Sends the record that is due, and fills in what both kinds of end say.
    pub(super) fn send(&mut self, now: Micros) -> Header {
        let mut frames = 1;
        if self.is_scheduled(now) {
            self.position = self.departure();
            frames = self.schedule.take(self.position, self.most_frames());
        }
        let mut header = Header {
            frames: frames as u8,
            acknowledged: self.wire_bytes_read,
            read_at: (self.last_heard - self.began) as u32,
            ack_delay: ((now - self.last_heard) / MILLISECOND).try_into().unwrap_or(u16::MAX),
            ..Header::default()
        };
        self.stream.fill(&mut header);
        self.window.note_sent(header.wire_len(), now);
        header.window_full = self.window.is_full();
        self.owes_acknowledgement = false;
        self.closing.note_sent();
        self.last_sent = Some(now);
        self.count_against_limit(header.wire_len(), now);
        header
    }

    /// On a slow link or under a low limit, a slot's frames leave in several records.
    fn most_frames(&self) -> u64 {
        let span = LONGEST_RECORD.max(2 * self.terms.records.slot);
        let bytes = self.window.largest_record().min(self.ceiling.saturating_mul(span) / SECOND);
        (bytes / PAYLOAD as u64).clamp(1, Records::MAX_FRAMES)
    }

    /// Reads what both kinds of end say.
    pub(super) fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        self.last_heard = now;
        self.owes_acknowledgement = header.window_full;
        self.wire_bytes_read = self.wire_bytes_read.wrapping_add(header.wire_len() as u32);
        if self.window.acknowledge(header, now)? {
            self.last_delivery = now;
        }
        self.stream.receive(header)
    }

    /// A record that an arrival has released waits for the grid. Were it to leave at once, it would
    /// show how long the arrival took to read, which depends on the data in it.
    pub(super) fn wait_for_grid_if_released(&mut self, send_at_before: Micros, now: Micros) {
        if self.send_at() < send_at_before.min(now) {
            self.ready_at = now.next_multiple_of(Records::GRID);
        }
    }
}

/// With this, a bridge has freed a vanished client's place within 2 minutes.
const SILENCE_LIMIT: Micros = 115 * SECOND;
/// A record takes at most this long at the bridge's limit.
const LONGEST_RECORD: Micros = 50 * MILLISECOND;
