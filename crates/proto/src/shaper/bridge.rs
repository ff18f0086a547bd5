//! The bridge's end: it holds no plan, and obeys the client within its limits.

use super::clock::{STALL, SegmentClock};
use super::end::{End, Event, Shaper, earliest};
use super::header::{Command, Control, Feedback, Header, Phase, Report, Standing, Violation};
use super::limits::{INTERVALS, MAX_MULTIPLE};
use super::schedule::Schedule;
use super::terms::Terms;
use super::units::{Direction, MILLISECOND, Micros, SECOND, next_tick};
use super::wind_down::{Pressure, WindDown};

/// The shaper at the bridge. On a slow link it sends the same frames later, and reports how far
/// that has set its clock back.
#[derive(Clone, Debug)]
pub struct Bridge {
    end: End,
    /// `None` until the first segment opens; nothing is sent before.
    schedule: Option<Schedule>,
    segments_opened: u8,
    late_commands: u16,
    /// We have asked the client to open a segment, and say no more until it does.
    awaiting_client: bool,
    /// When the client's frames would all have come, had they come at the fastest rate allowed.
    upstream_due: Micros,
    wind_down: WindDown,
    /// As the client last asked.
    stretch: u16,
    /// When the next slot is due under that stretch.
    stretched_at: Micros,
}

impl Bridge {
    /// A bridge on a link of version 1.
    pub fn new(min_interval: Micros, now: Micros) -> Self {
        Self::with_terms(Terms::first(min_interval), now)
    }

    /// `now` is no later than the client could have begun to send.
    pub fn with_terms(terms: Terms, now: Micros) -> Self {
        // A new link has missed no frames, so its only credit is for a clock that runs fast.
        let credit = 2 * SECOND + 20 * upstream_time(&terms, terms.framing(1).wire_len());
        Self {
            end: End::new(terms, Direction::Down, now),
            schedule: None,
            segments_opened: 0,
            late_commands: 0,
            awaiting_client: false,
            upstream_due: now + LONGEST_BURST.saturating_sub(credit),
            wind_down: WindDown::default(),
            stretch: 0,
            stretched_at: 0,
        }
    }

    /// Says whether the bridge has used up its month. Call it before each `receive` and `poll`.
    pub fn set_spent(&mut self, spent: bool, now: Micros) {
        match self.wind_down.update(spent, now) {
            Pressure::None => {}
            Pressure::EndStreams => self.end.abandon(now),
            Pressure::Close => self.end.close_after(now),
        }
    }

    /// Ends the link on its next tick, as the end of the grace would.
    pub fn cut_off(&mut self, now: Micros) {
        self.end.close_after(now);
    }

    /// How the link stands with the monthly limit.
    pub fn standing(&self) -> Standing {
        self.wind_down.standing()
    }

    /// Where the downstream stands.
    pub fn phase(&self) -> Phase {
        self.schedule.as_ref().map_or(Phase::Asleep, Schedule::phase)
    }

    /// Frames that TCP held up may come in a burst, but on the whole no faster than the limit.
    fn count_upstream(&mut self, wire_len: usize, now: Micros) -> Result<(), Violation> {
        self.upstream_due = self.upstream_due.max(now) + upstream_time(&self.end.terms, wire_len);
        (self.upstream_due <= now + LONGEST_BURST).then_some(()).ok_or(Violation::RateLimit)
    }

    fn obey(
        &mut self,
        command: Command,
        segment: Option<u8>,
        now: Micros,
    ) -> Result<(), Violation> {
        self.check(command)?;
        self.awaiting_client = false;
        if let Command::Open { interval } = command {
            self.segments_opened = segment.unwrap_or(self.segments_opened.wrapping_add(1));
            self.end.start_segment(now);
            self.stretched_at = 0;
            self.schedule = Some(Schedule::downstream(0, interval));
            if self.wind_down.refuses_segment() {
                self.end.stream.withhold();
                // The first slot tells the client why.
                let first_slot = self.end.terms.departure(interval);
                self.end.close_after(self.end.clock.driver_time(first_slot));
            }
            return Ok(());
        }
        let mut clock = self.end.clock.read(now);
        let schedule = self.schedule.as_mut().ok_or(Violation::BadCommand)?;
        let is_stale = segment.is_some_and(|segment| segment != self.segments_opened);
        if is_stale || schedule.commands_waiting() >= MAX_WAITING_COMMANDS {
            return Err(Violation::BadCommand);
        }
        if let Some(slot) = schedule.upcoming().filter(|_| self.end.has_feedback()) {
            // A slot that is being held back has not passed.
            clock = clock.min(slot);
        }
        // A tick is public; the instant of a late arrival would be one more thing to learn from.
        let later = next_tick(clock);
        match command {
            Command::Rate { at, interval } if at < clock => {
                schedule.obey(Command::Rate { at: later, interval });
            }
            Command::Stop { at, multiple, last_tick } if at < clock => {
                let last_tick = last_tick + (later - at) / SECOND * SECOND;
                schedule.obey(Command::Stop { at: later, multiple, last_tick });
            }
            // The client's clock has shifted, so ours follows it.
            Command::Resume { at, interval } if at + STALL < clock => {
                *schedule = Schedule::downstream(at, interval);
                self.end.clock = self.end.clock.reading(at, now);
            }
            on_time => {
                schedule.obey(on_time);
                return Ok(());
            }
        }
        self.late_commands = self.late_commands.wrapping_add(1);
        Ok(())
    }

    fn check(&self, command: Command) -> Result<(), Violation> {
        match command {
            _ if command.at() > MAX_CLOCK => Err(Violation::BadCommand),
            Command::Stop { multiple, last_tick, .. } => {
                let sound = (1..=MAX_MULTIPLE).contains(&multiple) && last_tick <= MAX_CLOCK;
                sound.then_some(()).ok_or(Violation::BadCommand)
            }
            Command::Open { interval }
            | Command::Rate { interval, .. }
            | Command::Resume { interval, .. } => {
                let allowed =
                    (self.end.terms.min_interval()..=*INTERVALS.end()).contains(&interval);
                allowed.then_some(()).ok_or(Violation::RateLimit)
            }
        }
    }

    fn report(&self, clock: Micros) -> Control {
        Control::Report(Report {
            segment: self.segments_opened,
            clock,
            entered: self.end.stream.entered() as u32,
            late_commands: self.late_commands,
            wake: self.awaiting_client,
            standing: self.standing(),
        })
    }

    fn feedback(&self) -> Feedback {
        Feedback {
            segment: self.segments_opened,
            setback: (self.end.clock.setback() / MILLISECOND) as u32 % Feedback::SETBACK_RANGE,
            phase: self.phase(),
            is_slow: self.end.link_rate.is_slow(),
            ..Feedback::default()
        }
    }

    /// The clock, set back so far that the link is ready at `departure`, if it would not be.
    fn slowed_clock(&self, departure: Micros) -> Option<SegmentClock> {
        let (clock, ready_at) =
            (&self.end.clock, self.end.link_rate.ready_at().max(self.stretched_at));
        (self.is_shaping() && ready_at > clock.due(departure))
            .then(|| clock.reading(departure, ready_at))
    }

    /// `None` if the message has to wait for the grid.
    fn send_slots(&mut self, departure: Micros, now: Micros) -> Option<Event> {
        if let Some(slowed) = self.slowed_clock(departure) {
            if self.end.link_rate.ready_at() > self.end.clock.due(departure) {
                self.end.link_rate.note_held_back();
            }
            self.end.clock = slowed;
        }
        self.end.clock.absorb_stall(departure, now);
        let schedule = self.schedule.as_mut().filter(|_| self.end.clock.due(departure) <= now)?;
        if self.end.peer_is_silent(schedule, now) {
            return Some(Event::PeerSilent);
        }
        let frames = self.end.take_slots(schedule, departure, now);
        let next = schedule.upcoming().filter(|_| schedule.is_shaping());
        self.stretch_gap(departure, next.map_or(departure, |slot| self.end.terms.departure(slot)));
        Some(self.end.send(frames, self.report(departure), self.feedback(), now))
    }

    fn stretch_gap(&mut self, departure: Micros, next: Micros) {
        let gap = (next - departure).min(SECOND);
        let extra = (gap * u64::from(self.stretch) / Feedback::DOUBLING).min(LONGEST_STRETCH);
        // From the last stretched time, so that rounding up to the grid does not add up.
        let due = self.end.clock.driver_time(departure);
        let was_stretched = due < self.stretched_at + self.end.terms.grid();
        let start = if was_stretched { self.stretched_at.min(due) } else { due };
        self.stretched_at = if extra > 0 { start + gap + extra } else { 0 };
    }

    /// When a frame is next due.
    fn work_at(&self) -> Option<Micros> {
        let schedule = self.schedule.as_ref()?;
        match self.end.next_departure(schedule) {
            Some(departure) => Some(
                self.slowed_clock(departure).as_ref().unwrap_or(&self.end.clock).due(departure),
            ),
            None => self.end.stir_at(schedule.previous()).filter(|_| !self.awaiting_client),
        }
    }

    fn plan_close(&mut self, now: Micros) {
        self.end.plan_close(self.is_shaping(), now);
    }

    fn is_shaping(&self) -> bool {
        self.schedule.as_ref().is_some_and(Schedule::is_shaping)
    }
}

impl Shaper for Bridge {
    fn end(&self) -> &End {
        &self.end
    }

    fn end_mut(&mut self) -> &mut End {
        &mut self.end
    }

    fn enqueue(&mut self, bytes: usize, now: Micros) {
        self.end.enqueue(bytes, now);
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        self.count_upstream(header.framing.wire_len(), now)?;
        self.end.receive(header, now)?;
        self.stretch = header.feedback.map_or(0, |feedback| feedback.stretch);
        match header.control {
            Control::None if self.schedule.is_none() => return Err(Violation::BadCommand),
            Control::None => {}
            Control::Command(command) => {
                self.obey(command, header.feedback.map(|feedback| feedback.segment), now)?
            }
            Control::Report(_) => return Err(Violation::Malformed),
        }
        self.plan_close(now);
        Ok(())
    }

    fn hear_close(&mut self, now: Micros) {
        self.end.hear_close(self.is_shaping(), now);
    }

    fn deadline(&self) -> Option<Micros> {
        let work = self.work_at();
        // A command can put the next slot years away.
        let expiry = self.end.expiry(self.awaiting_client || self.is_shaping());
        earliest(earliest(work, expiry), self.end.close_at())
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        if self.deadline()? > now {
            return None;
        }
        if self.end.close_at().is_some_and(|at| at <= now) {
            return Some(Event::Close);
        }
        if self.work_at().is_none_or(|at| at > now) {
            return Some(Event::PeerSilent);
        }
        let event = match self.end.next_departure(self.schedule.as_ref()?) {
            Some(departure) => self.send_slots(departure, now)?,
            None => {
                self.awaiting_client = !self.end.may_send_alone(now);
                let report = self.report(self.end.clock.read(now));
                let event = self.end.send_alone(report, self.feedback(), now);
                // A client that gives no credit answers only once it does.
                self.awaiting_client &= !self.end.stream.waits_for_credit();
                event
            }
        };
        self.plan_close(now);
        Some(event)
    }
}

/// How long a client's message takes at the fastest rate allowed.
fn upstream_time(terms: &Terms, wire_len: usize) -> Micros {
    let ceiling = terms.ceiling(Direction::Up);
    ceiling.map_or(terms.min_interval(), |rate| wire_len as u64 * SECOND / rate)
}

/// More than a client sends before it gives up on a link that takes nothing.
const LONGEST_BURST: Micros = 300 * SECOND;
const LONGEST_STRETCH: Micros = SECOND;
const MAX_WAITING_COMMANDS: usize = 256;
/// Over eight years: no real segment lasts so long, and sums of such times cannot overflow.
const MAX_CLOCK: Micros = 1 << 48;
