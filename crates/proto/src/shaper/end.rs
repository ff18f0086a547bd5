//! What the client and the bridge have in common: the stream, the rules of sleep, and closing.

use super::clock::SegmentClock;
use super::header::{Control, Feedback, Header, Violation};
use super::link_rate::LinkRate;
use super::schedule::Schedule;
use super::stream::Stream;
use super::terms::{Terms, Version};
use super::units::{Direction, MILLISECOND, Micros, SECOND, next_tick};

/// One end of a link. `now` is any clock that never runs backwards.
pub trait Shaper {
    /// What both kinds of end have.
    fn end(&self) -> &End;

    /// For what tor does, other than to write.
    fn end_mut(&mut self) -> &mut End;

    /// Data from tor enters the queue. `bytes` is at most the stream's `room()`.
    fn enqueue(&mut self, bytes: usize, now: Micros);

    /// A message has arrived from the peer.
    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation>;

    /// The peer's FIN has arrived. The schedule runs on whether or not the streams had ended, since
    /// that depends on how much data there was.
    fn hear_close(&mut self, now: Micros);

    /// When `poll` next has work. `None` means not before more input.
    fn deadline(&self) -> Option<Micros>;

    /// Does the next piece of work that is due. Call it until the deadline is in the future.
    fn poll(&mut self, now: Micros) -> Option<Event>;
}

/// What a driver must do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Send a frame or a record with this header and the next `length` bytes of the queue.
    Frame(Header),
    /// The link has no more use, and this is a tick: send the FIN.
    Close,
    /// Nothing has come from the peer for so long that padding on is pointless.
    PeerSilent,
}

/// The state that the client and the bridge have in common.
#[derive(Clone, Debug)]
pub struct End {
    pub stream: Stream,
    pub(super) terms: Terms,
    /// Under version 1 it hears of nothing, and so never holds anything back.
    pub(super) link_rate: LinkRate,
    wire_bytes_read: u32,
    started: Micros,
    pub(super) clock: SegmentClock,
    /// When the queue last went from having nothing to say to having something.
    news_since: Micros,
    pub(super) last_sent: Micros,
    /// The time of the latest slot or lone frame, however late it left.
    last_slot: Micros,
    /// Lone frames may then follow the last slot at once, so that no key waits for the link to sleep.
    skipped_cooling: bool,
    /// No lone frame leaves before this.
    alone_from: Micros,
    pub(super) last_heard: Micros,
    peer_has_closed: bool,
    close_at: Option<Micros>,
}

impl End {
    pub(super) fn new(terms: Terms, direction: Direction, now: Micros) -> Self {
        Self {
            stream: Stream::new(&terms, direction),
            terms,
            link_rate: LinkRate::new(terms.ceiling(direction)),
            wire_bytes_read: 0,
            started: now,
            clock: SegmentClock::start(now, terms.grid()),
            news_since: now,
            last_sent: now,
            last_slot: now,
            skipped_cooling: false,
            alone_from: now + LONE_GAP,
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
        self.wire_bytes_read = self.wire_bytes_read.wrapping_add(header.framing.wire_len() as u32);
        if let Some(feedback) = &header.feedback {
            self.link_rate.acknowledge(feedback, now)?;
        }
        self.stream.receive(header)
    }

    pub(super) fn start_segment(&mut self, now: Micros) {
        self.clock = SegmentClock::start(now, self.terms.grid());
        self.last_heard = now;
    }

    pub(super) fn has_feedback(&self) -> bool {
        self.terms.version >= Version::V2
    }

    /// When the schedule's next message leaves, on the segment's clock.
    pub(super) fn next_departure(&self, schedule: &Schedule) -> Option<Micros> {
        schedule.upcoming().map(|slot| self.terms.departure(slot))
    }

    /// Whether padding on is pointless. Once a stop is under way, the peer may close while we run
    /// on to our multiple.
    pub(super) fn peer_is_silent(&self, schedule: &Schedule, now: Micros) -> bool {
        let expects_frames =
            schedule.is_shaping() && !(self.peer_has_closed && schedule.is_stopping());
        expects_frames && self.has_long_heard_nothing(now)
    }

    pub(super) fn has_long_heard_nothing(&self, now: Micros) -> bool {
        now > self.last_heard + SILENCE_LIMIT
    }

    /// Uses up the slots of the message that leaves at `departure`, and counts them.
    pub(super) fn take_slots(
        &mut self,
        schedule: &mut Schedule,
        departure: Micros,
        now: Micros,
    ) -> u64 {
        let (frames, spacing) = match self.terms.records {
            Some(records) => {
                (schedule.take(departure, self.link_rate.most_frames(records.slot)), records.slot)
            }
            None => (schedule.take(departure, 1), schedule.interval()),
        };
        // A resume that was waiting has moved `previous` on, as far as the peer pleased.
        let left = self.terms.departure(schedule.previous());
        self.clock.sent(left, spacing, now);
        self.last_slot = self.clock.driver_time(left).min(now);
        self.skipped_cooling = schedule.skipped_cooling();
        self.alone_from = self.last_slot + self.gap_after_slots();
        frames
    }

    /// Sends one frame outside the schedule.
    pub(super) fn send_alone(
        &mut self,
        control: Control,
        feedback: Feedback,
        now: Micros,
    ) -> Event {
        (self.last_slot, self.alone_from) = (now, now + LONE_GAP);
        self.send(1, control, feedback, now)
    }

    /// `feedback` needs only what is particular to this kind of end.
    pub(super) fn send(
        &mut self,
        frames: u64,
        control: Control,
        feedback: Feedback,
        now: Micros,
    ) -> Event {
        self.last_sent = now;
        let mut header = self.stream.take(self.terms.framing(frames), control);
        if self.has_feedback() {
            self.link_rate.note_sent(header.framing.wire_len(), now);
            let stamp = ((now - self.started) / MILLISECOND) as u32;
            header.feedback =
                Some(Feedback { acknowledged: self.wire_bytes_read, stamp, ..feedback });
        }
        Event::Frame(header)
    }

    /// When a sleeping end must act on its data, given the segment's last heartbeat.
    pub(super) fn stir_at(&self, last_tick: Micros) -> Option<Micros> {
        let awake_until = self.clock.driver_time(last_tick) + self.gap_after_slots();
        self.stream.has_news().then(|| awake_until.max(self.news_since + GATHER))
    }

    pub(super) fn may_send_alone(&self, now: Micros) -> bool {
        self.stream.fits_one_frame() && now >= self.alone_from
    }

    fn gap_after_slots(&self) -> Micros {
        if self.skipped_cooling { 0 } else { LONE_GAP }
    }

    /// When to give up on a link on which nothing passes although something should. Only a link
    /// that simply sleeps has no such time.
    pub(super) fn expiry(&self, is_waiting: bool) -> Option<Micros> {
        let last_frame = self.last_slot.max(self.last_heard);
        (is_waiting || self.stream.has_sent_end()).then_some(last_frame + SILENCE_LIMIT)
    }

    pub(super) fn close_at(&self) -> Option<Micros> {
        self.close_at
    }

    /// Books the FIN for the next tick, once nothing is left to shape.
    pub(super) fn plan_close(&mut self, shaping: bool, now: Micros) {
        if !shaping && (self.stream.is_over() || self.peer_has_closed) {
            self.close_after(now);
        }
    }

    /// Books the FIN for the first tick after `time`, unless one is booked.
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
pub(super) const GATHER: Micros = 100 * MILLISECOND;
/// tor's own padding cells are at least 1.5 s apart.
pub(super) const LONE_GAP: Micros = 1400 * MILLISECOND;
const SILENCE_LIMIT: Micros = 120 * SECOND;
