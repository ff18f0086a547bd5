//! What the client and the bridge have in common: the stream, the rules of sleep, and closing.

use super::clock::SegmentClock;
use super::header::{Control, Header, Violation};
use super::schedule::Schedule;
use super::stream::Stream;
use super::units::{MILLISECOND, Micros, SECOND, next_tick};

/// One end of a link. `now` is any clock that never runs backwards.
pub trait Shaper {
    fn end(&self) -> &End;

    fn end_mut(&mut self) -> &mut End;

    /// Data from tor enters the queue. `bytes` is at most the stream's `room()`.
    fn enqueue(&mut self, bytes: usize, now: Micros);

    /// A frame has arrived from the peer.
    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation>;

    /// The peer's FIN has arrived. The schedule runs on whether or not the streams had ended, since
    /// that depends on how much data there was.
    fn hear_close(&mut self, now: Micros);

    /// When `poll` next has work. `None` means not before more input.
    fn deadline(&self) -> Option<Micros>;

    /// Does the next piece of work that is due. Call it until the deadline is in the future.
    fn poll(&mut self, now: Micros) -> Option<Event>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Send a frame with this header and the next `length` bytes of the queue.
    Frame(Header),
    /// The link has no more use, and this is a tick: send the FIN.
    Close,
    /// Nothing has come from the peer for so long that padding on is pointless.
    PeerSilent,
}

#[derive(Clone, Debug)]
pub struct End {
    pub stream: Stream,
    pub(super) clock: SegmentClock,
    /// When the queue last went from having nothing to say to having something.
    news_since: Micros,
    last_sent: Micros,
    last_heard: Micros,
    peer_has_closed: bool,
    close_at: Option<Micros>,
}

impl End {
    pub(super) fn new(now: Micros) -> Self {
        Self {
            stream: Stream::default(),
            clock: SegmentClock::reading(0, now),
            news_since: now,
            last_sent: now,
            last_heard: now,
            peer_has_closed: false,
            close_at: None,
        }
    }

    /// tor has no more to send.
    pub fn finish(&mut self, now: Micros) {
        self.note_news(now);
        self.stream.finish();
    }

    /// tor takes no more, so neither stream has a future.
    pub fn abandon(&mut self, now: Micros) {
        self.finish(now);
        self.stream.abandon();
    }

    /// tor has taken `bytes` of the received data, which frees credit.
    pub fn consume(&mut self, bytes: usize) {
        self.stream.consume(bytes);
    }

    pub(super) fn enqueue(&mut self, bytes: usize, now: Micros) {
        self.note_news(now);
        self.stream.enqueue(bytes);
    }

    pub(super) fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        self.note_news(now);
        self.last_heard = now;
        self.stream.receive(header)
    }

    /// Starts the clock afresh, for a new segment or after the peer's clock has shifted.
    pub(super) fn set_clock(&mut self, reading: Micros, now: Micros) {
        self.clock = SegmentClock::reading(reading, now);
        self.last_heard = now;
    }

    /// Uses the schedule's upcoming slot.
    pub(super) fn send_slot(
        &mut self,
        schedule: &mut Schedule,
        control: Control,
        now: Micros,
    ) -> Event {
        // Once a stop is under way, the peer may close while we run on to our multiple.
        let expects_frames =
            schedule.is_shaping() && !(self.peer_has_closed && schedule.is_stopping());
        if expects_frames && now > self.last_heard + SILENCE_LIMIT {
            return Event::PeerSilent;
        }
        schedule.advance();
        self.clock.sent(schedule.previous(), schedule.interval(), now);
        // A resume that was waiting has moved `previous` on, as far as the peer pleased.
        self.send(control, self.clock.driver_time(schedule.previous()).min(now))
    }

    pub(super) fn send(&mut self, control: Control, now: Micros) -> Event {
        self.last_sent = now;
        Event::Frame(self.stream.take(control))
    }

    /// When a sleeping end must act on its data, given the segment's last heartbeat.
    pub(super) fn stir_at(&self, last_tick: Micros) -> Option<Micros> {
        let awake_until = self.clock.driver_time(last_tick) + LONE_GAP;
        self.stream.has_news().then(|| awake_until.max(self.news_since + GATHER))
    }

    pub(super) fn may_send_alone(&self, now: Micros) -> bool {
        self.stream.fits_one_frame() && now >= self.last_sent + LONE_GAP
    }

    /// When to give up on a link on which nothing passes although something should. Only a link
    /// that simply sleeps has no such time.
    pub(super) fn expiry(&self, is_waiting: bool) -> Option<Micros> {
        let last_frame = self.last_sent.max(self.last_heard);
        (is_waiting || self.stream.has_sent_end()).then_some(last_frame + SILENCE_LIMIT)
    }

    pub(super) fn close_at(&self) -> Option<Micros> {
        self.close_at
    }

    /// Accounting the FIN for the next tick, once nothing is left to shape.
    pub(super) fn plan_close(&mut self, shaping: bool, now: Micros) {
        if !shaping && (self.stream.is_over() || self.peer_has_closed) {
            self.close_after(now);
        }
    }

    /// Accounting the FIN for the first tick after `time`, unless one is booked.
    pub(super) fn close_after(&mut self, time: Micros) {
        let tick = self.clock.driver_time(next_tick(self.clock.read(time)));
        self.close_at.get_or_insert(tick);
    }

    pub(super) fn hear_close(&mut self, shaping: bool, now: Micros) {
        self.peer_has_closed = true;
        self.plan_close(shaping, now);
    }

    fn note_news(&mut self, now: Micros) {
        if !self.stream.has_news() {
            self.news_since = now;
        }
    }
}

pub fn earliest(a: Option<Micros>, b: Option<Micros>) -> Option<Micros> {
    a.zip(b).map(|(a, b)| a.min(b)).or(a).or(b)
}

/// How long a sleeping end waits to see whether data is a lone cell or the start of a page.
const GATHER: Micros = 100 * MILLISECOND;
/// tor's own padding cells are at least 1.5 s apart.
pub(super) const LONE_GAP: Micros = 1400 * MILLISECOND;
const SILENCE_LIMIT: Micros = 120 * SECOND;
