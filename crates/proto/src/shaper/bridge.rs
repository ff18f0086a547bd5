//! The bridge's end: it holds no plan, and obeys the client within its limits.

use super::clock::STALL;
use super::end::{End, Event, Shaper, earliest};
use super::header::{Command, Control, Header, Report, Standing, Violation};
use super::limits::{INTERVALS, MAX_MULTIPLE};
use super::schedule::Schedule;
use super::units::{Micros, SECOND, next_tick};
use super::wind_down::{Pressure, WindDown};

#[derive(Clone, Debug)]
pub struct Bridge {
    end: End,
    min_interval: Micros,
    /// `None` until the first segment opens; nothing is sent before.
    schedule: Option<Schedule>,
    segments_opened: u8,
    late_commands: u16,
    /// We have asked the client to open a segment, and say no more until it does.
    awaiting_client: bool,
    /// When the client's frames would all have come, had they come at the fastest rate allowed.
    upstream_due: Micros,
    wind_down: WindDown,
}

impl Bridge {
    /// `now` is no later than the client could have begun to send.
    pub fn new(min_interval: Micros, now: Micros) -> Self {
        let min_interval = min_interval.max(*INTERVALS.start());
        // A new link has missed no frames, so its only credit is for a clock that runs fast.
        let credit = 2 * SECOND + 20 * min_interval;
        Self {
            end: End::new(now),
            min_interval,
            schedule: None,
            segments_opened: 0,
            late_commands: 0,
            awaiting_client: false,
            upstream_due: now + LONGEST_BURST.saturating_sub(credit),
            wind_down: WindDown::default(),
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

    pub fn standing(&self) -> Standing {
        self.wind_down.standing()
    }

    /// Frames that TCP held up may come in a burst, but on the whole no faster than the limit.
    fn count_upstream(&mut self, now: Micros) -> Result<(), Violation> {
        self.upstream_due = self.upstream_due.max(now) + self.min_interval;
        (self.upstream_due <= now + LONGEST_BURST).then_some(()).ok_or(Violation::RateLimit)
    }

    fn obey(&mut self, command: Command, now: Micros) -> Result<(), Violation> {
        self.check(command)?;
        self.awaiting_client = false;
        if let Command::Open { interval } = command {
            self.segments_opened = self.segments_opened.wrapping_add(1);
            self.restart(0, interval, now);
            if self.wind_down.refuses_segment() {
                self.end.stream.withhold();
                // The first slot tells the client why.
                self.end.close_after(now + interval);
            }
            return Ok(());
        }
        let clock = self.end.clock.read(now);
        let schedule = self.schedule.as_mut().ok_or(Violation::BadCommand)?;
        if schedule.commands_waiting() >= MAX_WAITING_COMMANDS {
            return Err(Violation::BadCommand);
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
                self.restart(at, interval, now);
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
                let allowed = (self.min_interval..=*INTERVALS.end()).contains(&interval);
                allowed.then_some(()).ok_or(Violation::RateLimit)
            }
        }
    }

    fn restart(&mut self, clock: Micros, interval: Micros, now: Micros) {
        self.end.set_clock(clock, now);
        self.schedule = Some(Schedule::downstream(clock, interval));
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

    /// When a frame is next due.
    fn work_at(&self) -> Option<Micros> {
        let schedule = self.schedule.as_ref()?;
        match schedule.upcoming() {
            Some(slot) => Some(self.end.clock.due(slot)),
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
        self.count_upstream(now)?;
        self.end.receive(header, now)?;
        match header.control {
            Control::None if self.schedule.is_none() => return Err(Violation::BadCommand),
            Control::None => {}
            Control::Command(command) => self.obey(command, now)?,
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
        let event = match self.schedule.as_ref()?.upcoming() {
            Some(slot) => {
                self.end.clock.absorb_stall(slot, now);
                let report = self.report(slot);
                self.end.send_slot(self.schedule.as_mut()?, report, now)
            }
            None => {
                self.awaiting_client = !self.end.may_send_alone(now);
                self.end.send(self.report(self.end.clock.read(now)), now)
            }
        };
        self.plan_close(now);
        Some(event)
    }
}

/// More than a client sends before it gives up on a link that takes nothing.
const LONGEST_BURST: Micros = 300 * SECOND;
const MAX_WAITING_COMMANDS: usize = 256;
/// Over eight years: no real segment lasts so long, and sums of such times cannot overflow.
const MAX_CLOCK: Micros = 1 << 48;
