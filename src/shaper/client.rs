//! The client's end: it opens, resumes and stops segments, and tells the bridge.

use std::collections::VecDeque;
use std::sync::Arc;

use super::demand::Demand;
use super::end::{End, Event, Shaper, earliest};
use super::header::{Command, Control, Header, Report, Violation};
use super::lane::Lane;
use super::pace::STALL;
use super::pilot::{Decision, Pilot, View};
use super::plan::Plan;
use super::stream::{PAYLOAD, QUEUE_LIMIT, widen};
use super::units::{Direction, Micros, SECOND, next_tick};

#[derive(Clone, Debug)]
pub struct Client {
    plan: Arc<Plan>,
    end: End,
    segment: Segment,
    segments_opened: u64,
    /// Bytes that the bridge has reported as entering its queue.
    bridge_entered: u64,
    bridge_wants_waking: bool,
    /// When a frame with data last left or arrived, on the driver's clock.
    last_data: Micros,
    late_commands: u16,
}

/// Which anonymity set does this demand belong to?
#[derive(Clone, Debug)]
pub struct Question {
    pub safe_time: Micros,
    pub demand: Demand,
    segment: u64,
}

#[derive(Clone, Debug)]
struct Segment {
    upstream: Lane,
    /// The bridge's slots, as our commands imply them.
    downstream: Lane,
    pilot: Pilot,
    phase: Phase,
    unsent: VecDeque<Command>,
    demand: Demand,
    asked: Option<(Micros, [usize; 2])>,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    Shaping,
    /// A stop has been decided; `tick` is the next chance to resume.
    Cooling {
        tick: Micros,
        last_tick: Micros,
    },
    /// No decision is left, though the last heartbeat may be.
    Asleep {
        last_tick: Micros,
    },
}

impl Client {
    /// A client that opens its first segment at `now`. The plan must be valid.
    pub fn new(plan: Arc<Plan>, now: Micros) -> Self {
        Self {
            segment: Segment::open(&plan),
            plan,
            end: End::new(now),
            segments_opened: 1,
            bridge_entered: 0,
            bridge_wants_waking: false,
            last_data: now,
            late_commands: 0,
        }
    }

    pub fn has_question(&self) -> bool {
        self.segment.asked.is_some()
    }

    /// Copies the demand, so call it off the pacing path.
    pub fn take_question(&mut self) -> Option<Question> {
        let (safe_time, counts) = self.segment.asked.take()?;
        let demand = self.segment.demand.as_of(counts);
        Some(Question { safe_time, demand, segment: self.segments_opened })
    }

    /// Without an answer in time, there is no switch.
    pub fn answer(&mut self, question: &Question, set: usize) {
        if question.segment == self.segments_opened {
            self.segment.pilot.answer(question.safe_time, set);
        }
    }

    pub fn is_asleep(&self) -> bool {
        matches!(self.segment.phase, Phase::Asleep { .. })
    }

    pub fn segments_opened(&self) -> u64 {
        self.segments_opened
    }

    /// The latest segment's demand.
    pub fn demand(&self) -> &Demand {
        &self.segment.demand
    }

    /// The set whose rates the latest segment took.
    pub fn switched_to(&self) -> Option<usize> {
        self.segment.pilot.switched_to()
    }

    /// Commands that reached the bridge after their time.
    pub fn late_commands(&self) -> u16 {
        self.late_commands
    }

    fn bridge_backlog(&self) -> usize {
        (self.bridge_entered - self.end.stream.received()) as usize
    }

    fn next_decision(&self) -> Option<Micros> {
        match self.segment.phase {
            Phase::Shaping => Some(self.segment.pilot.next_decision(&self.plan)),
            Phase::Cooling { tick, .. } => Some(tick),
            Phase::Asleep { .. } => None,
        }
    }

    /// When a sleeping client must act, for its own data or for the bridge's.
    fn stir_at(&self) -> Option<Micros> {
        let Phase::Asleep { last_tick } = self.segment.phase else { return None };
        let for_bridge = self.bridge_wants_waking || self.bridge_backlog() > 0;
        let after_cooling = self.end.pace.driver_time(last_tick + SECOND);
        earliest(self.end.stir_at(last_tick), for_bridge.then_some(after_cooling))
    }

    fn stir(&mut self, now: Micros) -> Event {
        let for_bridge = self.bridge_wants_waking || self.bridge_backlog() > 0;
        if !for_bridge && self.end.may_send_alone(now) {
            return self.end.send(Control::None, now);
        }
        self.segment = Segment::open(&self.plan);
        self.segment.demand.add(Direction::Up, self.end.stream.backlog(), 0);
        self.segment.demand.add(Direction::Down, self.bridge_backlog(), 0);
        self.segments_opened += 1;
        self.bridge_wants_waking = false;
        self.last_data = now;
        self.end.set_clock(0, now);
        self.send_slot(now)
    }

    fn send_slot(&mut self, now: Micros) -> Event {
        if self.end.stream.backlog() > 0 {
            self.last_data = now;
        }
        let control = self.segment.unsent.pop_front().map_or(Control::None, Control::Command);
        self.end.send_slot(&mut self.segment.upstream, control, now)
    }

    fn decide(&mut self, time: Micros) {
        match self.segment.phase {
            Phase::Shaping => {
                let empty = self.end.stream.backlog() == 0 && self.bridge_backlog() == 0;
                let quiet = self.end.pace.driver_time(time).saturating_sub(self.last_data);
                let view = View { quiet_for: empty.then_some(quiet) };
                self.segment.steer(&self.plan, view, time);
            }
            Phase::Cooling { last_tick, .. } if self.should_resume(time, last_tick) => {
                self.bridge_wants_waking = false;
                self.segment.resume(&self.plan, time);
            }
            Phase::Cooling { last_tick, .. } if time < last_tick => {
                self.segment.phase = Phase::Cooling { tick: time + SECOND, last_tick };
            }
            Phase::Cooling { last_tick, .. } | Phase::Asleep { last_tick } => {
                self.segment.phase = Phase::Asleep { last_tick };
            }
        }
    }

    fn should_resume(&self, tick: Micros, last_tick: Micros) -> bool {
        // This tick's heartbeat takes one frame of ours; the bridge's report is already net of its.
        let ours = self.end.stream.backlog().saturating_sub(PAYLOAD);
        let backlog = ours.max(self.bridge_backlog()).div_ceil(PAYLOAD) as u64;
        let cooling = self.plan.cooling;
        let heartbeats_left = (last_tick - tick) / SECOND;
        let allowed = (tick / SECOND).is_multiple_of(cooling.resume_every.into());
        (allowed || tick == last_tick) && backlog > heartbeats_left.min(cooling.stragglers.into())
    }

    fn note_report(&mut self, report: Report, now: Micros) -> Result<(), Violation> {
        let entered = widen(report.entered, self.bridge_entered);
        let backlog = entered.checked_sub(self.end.stream.received());
        if backlog.is_none_or(|backlog| backlog > QUEUE_LIMIT as u64) {
            return Err(Violation::Miscount);
        }
        let current = report.segment == self.segments_opened as u8;
        let time = if current { report.clock.min(self.demand_clock(now)) } else { 0 };
        self.segment.demand.add(Direction::Down, (entered - self.bridge_entered) as usize, time);
        self.bridge_entered = entered;
        // A call from before our latest opening or resume has been answered by it.
        let shaping = matches!(self.segment.phase, Phase::Shaping);
        self.bridge_wants_waking |= report.wake && current && !shaping;
        self.late_commands = report.late_commands;
        Ok(())
    }

    /// The segment's clock, less any stall that the pacing path has yet to absorb.
    fn demand_clock(&self, now: Micros) -> Micros {
        let limit = self.segment.upstream.upcoming().map_or(Micros::MAX, |slot| slot + STALL);
        self.end.pace.clock(now).min(limit)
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
        self.segment.demand.add(Direction::Up, bytes, self.demand_clock(now));
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        let Control::Report(report) = header.control else { return Err(Violation::Malformed) };
        self.end.receive(header, now)?;
        if header.length > 0 {
            self.last_data = now;
        }
        self.end.plan_close(self.segment.upstream.is_shaping(), now);
        self.note_report(report, now)
    }

    fn deadline(&self) -> Option<Micros> {
        let work = match (self.next_decision(), self.segment.upstream.upcoming()) {
            (Some(time), slot) if slot.is_none_or(|slot| time <= slot) => {
                Some(self.end.pace.driver_time(time))
            }
            (_, Some(slot)) => Some(self.end.pace.due(slot)),
            (_, None) => self.stir_at(),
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
        let (decision, slot) = (self.next_decision(), self.segment.upstream.upcoming());
        let event = match earliest(decision, slot) {
            Some(time) => {
                self.end.pace.absorb_stall(time, now);
                // A decision goes first, so that its command can ride a slot of the same time.
                if decision == Some(time) {
                    self.decide(time);
                    return None;
                }
                self.send_slot(now)
            }
            None => self.stir(now),
        };
        self.end.plan_close(self.segment.upstream.is_shaping(), now);
        Some(event)
    }
}

impl Segment {
    fn open(plan: &Plan) -> Self {
        let mut pilot = Pilot::new(plan);
        let rates = pilot.start(plan, 0);
        let downstream = Lane::downstream(0, rates.down);
        pilot.aim(plan, &downstream, 0);
        Self {
            upstream: Lane::upstream(0, rates.up),
            downstream,
            pilot,
            phase: Phase::Shaping,
            unsent: [Command::Open { interval: rates.down }].into(),
            demand: Demand::default(),
            asked: None,
        }
    }

    fn resume(&mut self, plan: &Plan, tick: Micros) {
        let rates = self.pilot.start(plan, tick);
        self.upstream = Lane::upstream(tick, rates.up);
        self.downstream = Lane::downstream(tick, rates.down);
        self.unsent.push_back(Command::Resume { at: tick, interval: rates.down });
        self.pilot.aim(plan, &self.downstream, tick);
        self.phase = Phase::Shaping;
    }

    fn steer(&mut self, plan: &Plan, view: View, time: Micros) {
        self.downstream.advance_past(time);
        match self.pilot.decide(plan, &self.downstream, view, time) {
            None => {}
            Some(Decision::Ask) => self.asked = Some((time, self.demand.counts())),
            Some(Decision::Rates { at, rates }) => {
                self.upstream.obey(Command::Rate { at, interval: rates.up });
                self.command(Command::Rate { at, interval: rates.down });
                self.pilot.aim(plan, &self.downstream, time);
            }
            Some(Decision::Stop { at, multiple }) => {
                let downstream_stop = self.downstream.stop_time(at, multiple);
                let later_stop = downstream_stop.max(self.upstream.stop_time(at, multiple));
                // Both directions cool to one tick, or one would sleep while the other shaped.
                let last_tick = (later_stop / SECOND + Micros::from(plan.cooling.ticks)) * SECOND;
                let stop = Command::Stop { at, multiple, last_tick };
                self.upstream.obey(stop);
                self.command(stop);
                self.phase = Phase::Cooling { tick: next_tick(downstream_stop), last_tick };
            }
        }
    }

    fn command(&mut self, command: Command) {
        self.downstream.obey(command);
        self.unsent.push_back(command);
    }
}
