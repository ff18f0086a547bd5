//! The client's end: it opens, resumes and stops segments, and tells the bridge.

use std::sync::Arc;

use super::activity::Activity;
use super::clock::STALL;
use super::demand::Demand;
use super::end::{End, Event, Shaper, earliest};
use super::header::{Control, Header, Report, Standing, Violation};
use super::parts::View;
use super::plan::Plan;
use super::segment::{Next, Segment};
use super::stream::{PAYLOAD, QUEUE_LIMIT, widen};
use super::units::{Direction, Micros, SECOND};

#[derive(Clone, Debug)]
pub struct Client {
    plan: Arc<Plan>,
    end: End,
    segment: Segment,
    segments_opened: u64,
    opened_at: Micros,
    demand: Demand,
    /// An untaken question's time, and the demand's counts then.
    asked: Option<(Micros, [usize; 2])>,
    /// Bytes sent and received before this segment.
    carried_before: [u64; 2],
    /// Bytes that the bridge has reported as entering its queue.
    bridge_entered: u64,
    bridge_wants_waking: bool,
    /// On the driver's clock.
    activity: Activity,
    late_commands: u16,
    late_answers: u64,
    standing: Standing,
}

/// Which anonymity set does this demand belong to?
#[derive(Clone, Debug)]
pub struct Question {
    pub safe_time: Micros,
    pub demand: Demand,
    segment: u64,
}

impl Client {
    /// A client that opens its first segment at `now`. The plan must be valid.
    pub fn new(plan: Arc<Plan>, now: Micros) -> Self {
        Self {
            segment: Segment::open(&plan),
            plan,
            end: End::new(now),
            segments_opened: 1,
            opened_at: now,
            demand: Demand::default(),
            asked: None,
            carried_before: [0; 2],
            bridge_entered: 0,
            bridge_wants_waking: false,
            activity: Activity::since(now),
            late_commands: 0,
            late_answers: 0,
            standing: Standing::Welcome,
        }
    }

    pub fn has_question(&self) -> bool {
        self.asked.is_some()
    }

    /// Copies the demand, so call it off the pacing path.
    pub fn take_question(&mut self) -> Option<Question> {
        let (safe_time, counts) = self.asked.take()?;
        let demand = self.demand.as_of(counts);
        Some(Question { safe_time, demand, segment: self.segments_opened })
    }

    /// Without an answer in time, there is no switch.
    pub fn answer(&mut self, question: &Question, set: Option<usize>) {
        let is_current = question.segment == self.segments_opened;
        self.late_answers +=
            u64::from(!(is_current && self.segment.answer(question.safe_time, set)));
    }

    pub fn is_asleep(&self) -> bool {
        self.segment.slept_after().is_some()
    }

    pub fn segments_opened(&self) -> u64 {
        self.segments_opened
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

    /// The set whose rates the latest segment took.
    pub fn switched_to(&self) -> Option<usize> {
        self.segment.switched_to()
    }

    /// Commands that reached the bridge after their time.
    pub fn late_commands(&self) -> u16 {
        self.late_commands
    }

    pub fn late_answers(&self) -> u64 {
        self.late_answers
    }

    /// What the bridge last said of its monthly limit.
    pub fn standing(&self) -> Standing {
        self.standing
    }

    fn bridge_backlog(&self) -> usize {
        (self.bridge_entered - self.end.stream.received()) as usize
    }

    /// When a sleeping client must act, for its own data or for the bridge's.
    fn stir_at(&self) -> Option<Micros> {
        let last_tick = self.segment.slept_after()?;
        let for_bridge = self.bridge_wants_waking || self.bridge_backlog() > 0;
        let after_cooling = self.end.clock.driver_time(last_tick + SECOND);
        earliest(self.end.stir_at(last_tick), for_bridge.then_some(after_cooling))
    }

    fn stir(&mut self, now: Micros) -> Event {
        let for_bridge = self.bridge_wants_waking || self.bridge_backlog() > 0;
        if !for_bridge && self.end.may_send_alone(now) {
            return self.end.send(Control::None, now);
        }
        self.segment = Segment::open(&self.plan);
        self.demand.clear();
        self.asked = None;
        self.carried_before = [self.end.stream.sent(), self.end.stream.received()];
        self.demand.add(Direction::Up, self.end.stream.backlog(), 0);
        self.demand.add(Direction::Down, self.bridge_backlog(), 0);
        self.segments_opened += 1;
        self.opened_at = now;
        self.bridge_wants_waking = false;
        self.activity = Activity::since(now);
        self.end.set_clock(0, now);
        self.send_slot(now)
    }

    fn send_slot(&mut self, now: Micros) -> Event {
        if self.end.stream.backlog() > 0 {
            self.activity.note(now);
        }
        let control = self.segment.next_command().map_or(Control::None, Control::Command);
        self.end.send_slot(&mut self.segment.upstream, control, now)
    }

    fn decide(&mut self, time: Micros) {
        let stream = &self.end.stream;
        let carried = [stream.sent(), stream.received()];
        let now = self.end.clock.driver_time(time);
        let view = View {
            backlog: [stream.backlog(), self.bridge_backlog()].map(|n| n.div_ceil(PAYLOAD) as u64),
            carried: [0, 1].map(|way| (carried[way] - self.carried_before[way]) / PAYLOAD as u64),
            quiet: self.activity.quiet(now),
            quiet_but_for_a_lone_cell: self.activity.quiet_but_for_a_lone_cell(now),
        };
        if self.segment.decide(&self.plan, &view, time) == Next::Ask {
            self.asked = Some((time, self.demand.counts()));
        }
        self.bridge_wants_waking &= !self.segment.is_shaping_on();
    }

    fn note_report(&mut self, report: Report, now: Micros) -> Result<(), Violation> {
        let entered = widen(report.entered, self.bridge_entered);
        let backlog = entered.checked_sub(self.end.stream.received());
        if backlog.is_none_or(|backlog| backlog > QUEUE_LIMIT as u64) {
            return Err(Violation::Miscount);
        }
        let current = report.segment == self.segments_opened as u8;
        let time = if current { report.clock.min(self.demand_clock(now)) } else { 0 };
        self.demand.add(Direction::Down, (entered - self.bridge_entered) as usize, time);
        self.bridge_entered = entered;
        // A call from before our latest opening or resume has been answered by it.
        self.bridge_wants_waking |= report.wake && current && !self.segment.is_shaping_on();
        self.late_commands = report.late_commands;
        self.standing = report.standing;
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
        self.demand.add(Direction::Up, bytes, self.demand_clock(now));
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        let Control::Report(report) = header.control else { return Err(Violation::Malformed) };
        self.end.receive(header, now)?;
        if header.length > 0 {
            self.activity.note(now);
        }
        self.end.plan_close(self.segment.upstream.is_shaping(), now);
        self.note_report(report, now)
    }

    fn hear_close(&mut self, now: Micros) {
        self.end.hear_close(self.segment.upstream.is_shaping(), now);
    }

    fn deadline(&self) -> Option<Micros> {
        let work = match (self.segment.next_decision(&self.plan), self.segment.upstream.upcoming())
        {
            (Some(time), slot) if slot.is_none_or(|slot| time <= slot) => {
                Some(self.end.clock.driver_time(time))
            }
            (_, Some(slot)) => Some(self.end.clock.due(slot)),
            (_, None) => self.stir_at().or(self.end.expiry(false)),
        };
        earliest(work, self.end.close_at())
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        if self.deadline()? > now {
            return None;
        }
        if self.end.close_at().is_some_and(|at| at <= now) {
            return Some(Event::Close);
        }
        let (decision, slot) =
            (self.segment.next_decision(&self.plan), self.segment.upstream.upcoming());
        let event = match earliest(decision, slot) {
            Some(time) => {
                self.end.clock.absorb_stall(time, now);
                // A decision goes first, so that its command can ride a slot of the same time.
                if decision == Some(time) {
                    self.decide(time);
                    return None;
                }
                self.send_slot(now)
            }
            None if self.stir_at().is_none() => return Some(Event::PeerSilent),
            None => self.stir(now),
        };
        self.end.plan_close(self.segment.upstream.is_shaping(), now);
        Some(event)
    }
}
