//! The client's end: it opens, resumes and stops segments, and tells the bridge.

use std::sync::Arc;

use super::activity::Activity;
use super::bridge_state::BridgeState;
use super::clock::STALL;
use super::demand::Demand;
use super::end::{End, Event, Shaper, earliest};
use super::header::{
    Control, FRAME_LEN, Feedback, Header, PAYLOAD, Phase, Report, Standing, Violation,
};
use super::limits::MAX_QUIET;
use super::parts::View;
use super::plan::Plan;
use super::segment::{Next, Segment};
use super::terms::Terms;
use super::units::{Direction, MILLISECOND, Micros, SECOND, next_tick};

/// The shaper at the client. On a slow link its clock follows the bridge's, and it leaves out the
/// frames that the upstream cannot take.
#[derive(Clone, Debug)]
pub struct Client {
    plan: Arc<Plan>,
    end: End,
    segment: Segment,
    segments_opened: u64,
    trees_before: u32,
    opened_at: Micros,
    demand: Demand,
    /// Since the tree last opened and on that page's clock, if the plan switches over a tree.
    page_demand: Option<Demand>,
    /// An untaken question's time, its safe time, and the demand's counts then.
    asked: Option<(Micros, Micros, [usize; 2])>,
    /// Bytes sent and received before this segment.
    carried_before: [u64; 2],
    bridge: BridgeState,
    /// When the first message came that we have not acknowledged.
    unacknowledged_since: Option<Micros>,
    upstream_was_slow: bool,
    /// On the driver's clock.
    activity: Activity,
    late_answers: u64,
}

/// Which anonymity set does this demand belong to?
#[derive(Clone, Debug)]
pub struct Question {
    pub safe_time: Micros,
    pub demand: Demand,
    segment: u64,
    /// On that segment's clock.
    time: Micros,
}

impl Client {
    /// A client on a link of version 1.
    pub fn new(plan: Arc<Plan>, now: Micros) -> Self {
        Self::with_terms(plan, Terms::first(0), now)
    }

    /// A client that opens its first segment at `now`. The plan must be valid.
    pub fn with_terms(plan: Arc<Plan>, terms: Terms, now: Micros) -> Self {
        let end = End::new(terms, Direction::Up, now);
        Self {
            segment: Segment::open(&plan, [0; 2]),
            page_demand: plan.subtrees.as_ref().map(|_| Demand::default()),
            plan,
            bridge: BridgeState::new(end.has_feedback()),
            end,
            segments_opened: 1,
            trees_before: 0,
            opened_at: now,
            demand: Demand::default(),
            asked: None,
            carried_before: [0; 2],
            unacknowledged_since: None,
            upstream_was_slow: false,
            activity: Activity::since(now),
            late_answers: 0,
        }
    }

    /// Whether `take_question` would give one.
    pub fn has_question(&self) -> bool {
        self.asked.is_some()
    }

    /// Copies the demand, so call it off the pacing path.
    pub fn take_question(&mut self) -> Option<Question> {
        let (time, safe_time, counts) = self.asked.take()?;
        let demand = self.classified_demand().as_of(counts);
        Some(Question { safe_time, demand, segment: self.segments_opened, time })
    }

    /// Without an answer in time, there is no switch.
    pub fn answer(&mut self, question: &Question, set: Option<usize>) {
        let is_current = question.segment == self.segments_opened;
        self.late_answers += u64::from(!(is_current && self.segment.answer(question.time, set)));
    }

    /// Whether the latest segment has no decision left.
    pub fn is_asleep(&self) -> bool {
        self.segment.slept_after().is_some()
    }

    /// Since the link began.
    pub fn segments_opened(&self) -> u64 {
        self.segments_opened
    }

    /// How often the plan's tree has opened since the link began.
    pub fn trees_opened(&self) -> u32 {
        self.trees_before + self.segment.trees_opened()
    }

    /// The latest segment's demand.
    pub fn demand(&self) -> &Demand {
        &self.demand
    }

    /// Keeps more of the demand than a classifier reads.
    pub fn keep_whole_demand(&mut self) {
        self.demand.keep_whole();
    }

    /// When the latest segment opened, on the driver's clock.
    pub fn opened_at(&self) -> Micros {
        self.opened_at
    }

    /// The set to which the latest segment last switched.
    pub fn switched_to(&self) -> Option<usize> {
        self.segment.switched_to()
    }

    /// Commands that reached the bridge after their time.
    pub fn late_commands(&self) -> u16 {
        self.bridge.late_commands
    }

    /// Whether either direction has ever proved slower than the plan.
    pub fn link_was_slow(&self) -> bool {
        self.upstream_was_slow || self.bridge.was_slow
    }

    /// Answers that came too late for a switch.
    pub fn late_answers(&self) -> u64 {
        self.late_answers
    }

    /// What the bridge last said of its monthly limit.
    pub fn standing(&self) -> Standing {
        self.bridge.standing
    }

    fn classified_demand(&self) -> &Demand {
        self.page_demand.as_ref().unwrap_or(&self.demand)
    }

    fn add_demand(&mut self, direction: Direction, bytes: usize, time: Micros) {
        self.demand.add(direction, bytes, time);
        if let Some(page) = &mut self.page_demand {
            page.add(direction, bytes, time.saturating_sub(self.segment.origin()));
        }
    }

    /// A page's demand begins with what waits as it opens, whatever the link carried before.
    fn open_page(&mut self) {
        let backlog = [self.end.stream.backlog(), self.bridge_backlog()];
        if let Some(page) = &mut self.page_demand {
            page.clear();
            page.add(Direction::Up, backlog[0], 0);
            page.add(Direction::Down, backlog[1], 0);
        }
        self.asked = None;
    }

    fn bridge_backlog(&self) -> usize {
        (self.bridge.entered - self.end.stream.received()) as usize
    }

    /// Whether the bridge has data that it could send in a new segment.
    fn bridge_needs_segment(&self) -> bool {
        (self.bridge.wants_waking || self.bridge_backlog() > 0)
            && !self.end.stream.withholds_credit()
    }

    /// When a client with no slot left must act, for its own data or for the bridge's.
    fn stir_at(&self) -> Option<Micros> {
        let (last_tick, clock) = (self.segment.slept_after()?, &self.end.clock);
        if self.bridge.is_awake() {
            // Heartbeats go on, since a lone frame would show a real time within its segment. The
            // first tick is left out, in which word of the bridge's last heartbeat usually comes.
            let tick = next_tick(clock.read(self.end.last_sent).max(last_tick + SECOND));
            return Some(clock.driver_time(tick));
        }
        let pause = if self.plan.cooling.is_none() { 0 } else { SECOND };
        let after_cooling = clock.driver_time(last_tick + pause);
        earliest(self.end.stir_at(last_tick), self.bridge_needs_segment().then_some(after_cooling))
    }

    fn stir(&mut self, now: Micros) -> Option<Event> {
        let stream = &self.end.stream;
        let needs_no_segment = if self.bridge.is_awake() {
            if self.end.has_long_heard_nothing(now) {
                return Some(Event::PeerSilent);
            }
            stream.fits_one_frame() || stream.waits_for_credit()
        } else {
            self.end.may_send_alone(now)
        };
        if needs_no_segment && !self.bridge_needs_segment() {
            return Some(self.send(None, now));
        }
        self.open_segment(now);
        (self.end.clock.due(0) <= now).then(|| self.send_slots(0, now))?
    }

    fn open_segment(&mut self, now: Micros) {
        let backlog = [self.end.stream.backlog(), self.bridge_backlog()];
        self.trees_before = self.trees_opened();
        self.segment =
            Segment::open(&self.plan, backlog.map(|bytes| bytes.div_ceil(PAYLOAD) as u64));
        self.demand.clear();
        self.open_page();
        self.carried_before = [self.end.stream.sent(), self.end.stream.received()];
        self.demand.add(Direction::Up, self.end.stream.backlog(), 0);
        self.demand.add(Direction::Down, self.bridge_backlog(), 0);
        self.segments_opened += 1;
        self.opened_at = now;
        self.bridge.open_segment();
        self.activity = Activity::since(now);
        self.end.start_segment(now);
    }

    /// `None` if the link cannot take them. Our clock has to stay with the bridge's, so they are
    /// left out and not put off.
    fn send_slots(&mut self, departure: Micros, now: Micros) -> Option<Event> {
        let upstream = &mut self.segment.upstream;
        if self.end.peer_is_silent(upstream, now) {
            return Some(Event::PeerSilent);
        }
        let is_ready = self.end.link_rate.ready_at() <= now || !upstream.is_shaping();
        let frames = self.end.take_slots(upstream, departure, now);
        let left_out = self.end.terms.records.map_or(0, |_| upstream.take(departure, u64::MAX));
        if !is_ready || left_out > 0 {
            self.end.link_rate.note_held_back();
            self.upstream_was_slow |= self.end.link_rate.is_slow();
        }
        let frames = if is_ready { frames } else { self.segment.has_command().then_some(1)? };
        if self.end.stream.backlog() > 0 && !self.end.stream.waits_for_credit() {
            self.activity.note(now);
        }
        Some(self.send(Some(frames), now))
    }

    /// Sends the frames of a slot, or else one outside the schedule.
    fn send(&mut self, frames: Option<u64>, now: Micros) -> Event {
        self.unacknowledged_since = None;
        let control = self.segment.next_command().map_or(Control::None, Control::Command);
        let (segment, stretch) = (self.segments_opened as u8, self.stretch());
        let feedback = Feedback { segment, stretch, ..Feedback::default() };
        match frames {
            Some(frames) => self.end.send(frames, control, feedback, now),
            None => self.end.send_alone(control, feedback, now),
        }
    }

    /// An upstream that is a little slow only loses frames. One that is much too slow slows the whole
    /// plan, or whoever throttles it would make the signature finer.
    fn stretch(&self) -> u16 {
        let (interval, terms) = (self.segment.upstream.interval(), &self.end.terms);
        let rate = self.end.link_rate.rate().filter(|_| self.segment.upstream.is_shaping());
        let Some(rate) = rate else { return 0 };
        let wanted = terms.records.map_or(FRAME_LEN as u64 * SECOND / interval, |records| {
            records.bytes_per_second(interval)
        });
        let sixteenths = Feedback::DOUBLING * wanted / rate.saturating_mul(MOST_THINNING);
        sixteenths.saturating_sub(Feedback::DOUBLING).try_into().unwrap_or(u16::MAX)
    }

    /// In slow motion our own slots may be too far apart to tell the bridge what has arrived.
    fn acknowledgement_at(&self) -> Option<Micros> {
        let is_needed = self.end.clock.setback() > 0 && self.bridge.phase == Some(Phase::Shaping);
        let waited = self.unacknowledged_since.filter(|_| is_needed)? - self.end.last_sent;
        let gap = ACKNOWLEDGEMENT_GAP.max(2 * self.end.terms.min_interval());
        let grid = self.end.terms.grid();
        let due = (self.end.last_sent / grid * grid + (waited + 1).next_multiple_of(gap))
            .max(self.end.link_rate.ready_at());
        Some(due)
    }

    /// The next decision or departure on the segment's clock, and whether it is a decision. That
    /// goes first, so that its command can ride a slot of the same time.
    fn next_event(&self) -> Option<(Micros, bool)> {
        let decision = self.segment.next_decision(&self.plan);
        let time = earliest(decision, self.end.next_departure(&self.segment.upstream))?;
        Some((time, decision == Some(time)))
    }

    fn planned_work_at(&self) -> Option<Micros> {
        match self.next_event() {
            Some((time, true)) => Some(self.end.clock.driver_time(time)),
            Some((time, false)) => Some(self.end.clock.due(time)),
            None => self.stir_at().or(self.end.expiry(false)),
        }
    }

    fn do_planned_work(&mut self, now: Micros) -> Option<Event> {
        let Some((time, is_decision)) = self.next_event() else {
            return if self.stir_at().is_some() { self.stir(now) } else { Some(Event::PeerSilent) };
        };
        if !self.end.has_feedback() {
            self.end.clock.absorb_stall(time, now);
        }
        if is_decision {
            self.decide(time);
            return None;
        }
        if self.end.clock.has_stalled(time, now) {
            // The bridge's clock has run on meanwhile, and ours must not fall behind it.
            let decision = self.segment.next_decision(&self.plan).unwrap_or(Micros::MAX);
            self.segment.upstream.advance_past(decision.min(self.end.clock.read(now)) - 1);
            return None;
        }
        self.send_slots(time, now)
    }

    fn decide(&mut self, time: Micros) {
        let stream = &self.end.stream;
        let carried = [stream.sent(), stream.received()];
        let now = self.end.clock.driver_time(time);
        let mut backlog = [stream.backlog(), self.bridge_backlog()];
        // What nobody is reading is no reason to go on padding.
        if self.activity.quiet(now) >= MAX_QUIET {
            backlog[0] *= usize::from(!stream.waits_for_credit());
            backlog[1] *= usize::from(!stream.withholds_credit());
        }
        let view = View {
            backlog: backlog.map(|bytes| bytes.div_ceil(PAYLOAD) as u64),
            carried: [0, 1].map(|way| (carried[way] - self.carried_before[way]) / PAYLOAD as u64),
            quiet: self.activity.quiet(now),
            quiet_but_for_a_lone_cell: self.activity.quiet_but_for_a_lone_cell(now),
            frames_arrived: self.bridge.reports,
            lag: self.bridge.lag(),
            setback: if self.end.has_feedback() { self.end.clock.setback() } else { 0 },
        };
        let trees = self.segment.trees_opened();
        if self.segment.decide(&self.plan, &view, time) == Next::Ask {
            let safe_time = time - self.segment.origin();
            self.asked = Some((time, safe_time, self.classified_demand().counts()));
        } else if self.segment.trees_opened() > trees {
            self.open_page();
        }
        self.bridge.wants_waking &= !self.segment.is_shaping_on();
    }

    fn note_report(
        &mut self,
        report: Report,
        feedback: Option<Feedback>,
        now: Micros,
    ) -> Result<(), Violation> {
        let (received, queue_limit) = (self.end.stream.received(), self.end.terms.queue_limit());
        let entered = self.bridge.note_report(&report, received, queue_limit)?;
        let current = report.segment == self.segments_opened as u8;
        if current {
            let age = self.end.clock.age(now);
            feedback.inspect(|feedback| self.bridge.note_feedback(feedback));
            self.bridge.note_arrival(&report, age);
        }
        if current && feedback.is_some() {
            self.end.clock.set_setback(self.bridge.setback_to_follow());
            self.unacknowledged_since.get_or_insert(now);
        }
        let time = if current { report.clock.min(self.demand_clock(now)) } else { 0 };
        self.add_demand(Direction::Down, entered, time);
        // A call from before our latest opening or resume has been answered by it.
        self.bridge.wants_waking |= report.wake && current && !self.segment.is_shaping_on();
        if report.standing == Standing::Refused {
            self.end.close_after(now);
        }
        Ok(())
    }

    /// The segment's clock, less any stall that the pacing path has yet to absorb.
    fn demand_clock(&self, now: Micros) -> Micros {
        let limit = self.segment.upstream.upcoming().map_or(Micros::MAX, |slot| slot + STALL);
        self.end.clock.read(now).min(limit)
    }
}

impl Shaper for Client {
    fn end(&self) -> &End {
        &self.end
    }

    fn end_mut(&mut self) -> &mut End {
        &mut self.end
    }

    fn enqueue(&mut self, bytes: usize, now: Micros) {
        self.end.enqueue(bytes, now);
        self.add_demand(Direction::Up, bytes, self.demand_clock(now));
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        let Control::Report(report) = header.control else { return Err(Violation::Malformed) };
        self.end.receive(header, now)?;
        if header.length > 0 {
            self.activity.note(now);
        }
        self.end.plan_close(self.segment.upstream.is_shaping(), now);
        self.note_report(report, header.feedback, now)
    }

    fn hear_close(&mut self, now: Micros) {
        self.end.hear_close(self.segment.upstream.is_shaping(), now);
    }

    fn deadline(&self) -> Option<Micros> {
        earliest(earliest(self.planned_work_at(), self.acknowledgement_at()), self.end.close_at())
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        let is_due = |time: Option<Micros>| time.is_some_and(|time| time <= now);
        if is_due(self.end.close_at()) {
            return Some(Event::Close);
        }
        let event = if is_due(self.planned_work_at()) {
            self.do_planned_work(now)
        } else {
            is_due(self.acknowledgement_at()).then(|| self.send(None, now))
        };
        self.end.plan_close(self.segment.upstream.is_shaping(), now);
        event
    }
}

/// Of this many upstream frames of the plan, at least one is sent.
const MOST_THINNING: u64 = 2;
const ACKNOWLEDGEMENT_GAP: Micros = 200 * MILLISECOND;
