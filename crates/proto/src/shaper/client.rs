//! The client's end. It runs the plan, sends the bridge its orders, and follows the bridge's clock.

use std::sync::Arc;

use super::demand::Demand;
use super::end::{End, Event, Shaper};
use super::gauges::Gauges;
use super::header::{Header, Violation, widen_time};
use super::interpreter::{Interpreter, Progress};
use super::oracle::{Answer, Question, Recent, Subject};
use super::terms::Terms;
use super::window::HICCUP;
use crate::plan::{Plan, State, Visit};
use crate::units::{Direction, MILLISECOND, Micros, SECOND};

/// The shaper at the client.
#[derive(Clone, Debug)]
pub struct Client {
    end: End,
    interpreter: Interpreter,
    gauges: Gauges,
    page: Page,
    /// The openings since the link began, without the one with which it began.
    openings: u64,
    /// The time of the bridge's latest record, once one has come.
    heard: Option<Micros>,
    /// The visit and any safe time of a question that the driver has yet to take.
    asked: Option<(Visit, Option<Micros>)>,
    /// How far the link has set the plan's clock back since the latest opening, outside rest.
    setback: Micros,
    was_slowed: bool,
    had_late_answer: bool,
    bridge_is_spent: bool,
}

/// What has happened since the latest opening that did not resume an earlier page.
#[derive(Clone, Debug, Default)]
struct Page {
    /// Its number on this link, from 1.
    number: u64,
    /// When it began, on the plan's clock.
    start: Micros,
    /// When the bridge's opening would have been asked for, on the driver's clock.
    opened_at: Micros,
    demand: Demand,
    switched_to: Option<usize>,
}

impl Client {
    /// A client whose first record leaves at `now`, and opens the plan. The plan must be valid.
    pub fn new(plan: Arc<Plan>, terms: Terms, now: Micros) -> Self {
        let windows = plan.states.iter().flat_map(State::conditions).map(|test| test.window);
        let windows =
            windows.chain(Recent::WINDOWS.into_iter().filter(|_| plan.asks_for_forecasts()));
        Self {
            end: End::new(terms, Direction::Up, plan.states[0].rates.up, now),
            gauges: Gauges::new(windows.max().unwrap_or(0)),
            interpreter: Interpreter::new(plan),
            page: Page { number: 1, opened_at: now, ..Page::default() },
            openings: 0,
            heard: None,
            asked: None,
            setback: 0,
            was_slowed: false,
            had_late_answer: false,
            bridge_is_spent: false,
        }
    }

    /// Whether [`Client::take_question`] would give one.
    pub fn has_question(&self) -> bool {
        self.asked.is_some()
    }

    /// The question for the model, if one is open. It copies the demand, so call it off the pacing
    /// path.
    pub fn take_question(&mut self) -> Option<Question> {
        let (visit, safe_time) = self.asked.take()?;
        let age = visit.end.saturating_sub(self.page.start);
        let subject = match safe_time {
            Some(safe_time) => {
                Subject::Set { safe_time, demand: self.page.demand.until(safe_time) }
            }
            None => Subject::Forecast(Box::new(self.gauges.recent(age, &self.end.stream))),
        };
        Some(Question { subject, visit })
    }

    /// Gives the model's answer. One that comes too late counts as none.
    pub fn answer(&mut self, question: &Question, answer: Answer) {
        self.had_late_answer |= !self.interpreter.answer(question.visit, answer);
    }

    /// The latest state that has been decided. One call of `poll` or `receive` decides at most one,
    /// so a driver can follow the whole path.
    pub fn latest_visit(&self) -> Visit {
        self.interpreter.latest()
    }

    /// How often the plan has opened, counting the opening with which the link began.
    pub fn openings(&self) -> u64 {
        self.openings + 1
    }

    /// How many of those openings began a page, and did not resume one.
    pub fn pages(&self) -> u64 {
        self.page.number
    }

    /// When the latest page's clock read 0, on the driver's clock.
    pub fn page_opened_at(&self) -> Micros {
        self.page.opened_at
    }

    /// The latest page's demand.
    pub fn demand(&self) -> &Demand {
        &self.page.demand
    }

    /// Keeps more of each page's demand than a model reads, for a recording.
    pub fn keep_whole_demand(&mut self) {
        self.page.demand.keep_whole();
    }

    /// The anonymity set to which the latest page has switched.
    pub fn switched_to(&self) -> Option<usize> {
        self.page.switched_to
    }

    /// Whether the link has ever delayed a path by more than a second.
    pub fn was_slowed(&self) -> bool {
        self.was_slowed
    }

    /// Whether an answer of the model has ever come too late.
    pub fn had_late_answer(&self) -> bool {
        self.had_late_answer
    }

    /// Whether the bridge last said that it has used up its bytes.
    pub fn bridge_is_spent(&self) -> bool {
        self.bridge_is_spent
    }

    /// Whether any record has come from the bridge.
    pub fn has_heard(&self) -> bool {
        self.heard.is_some()
    }

    /// When the connection is in trouble, unless a record arrives before. Both ends always send, so
    /// that is a few seconds after the bridge's next record was due.
    pub fn trouble_at(&self) -> Micros {
        let gap = self.end.reach.saturating_sub(self.heard.unwrap_or(0));
        let own_gap = self.end.departure() - self.end.position;
        // The second test finds a connection that has died in the upstream direction alone.
        gap + (self.end.last_heard() + TROUBLE).min(self.end.last_delivery + own_gap + 2 * TROUBLE)
    }

    /// What the bridge's clock will read when a record that leaves now arrives.
    fn time_ahead(&self, now: Micros) -> Micros {
        match self.heard {
            Some(_) => self.end.plan_time(now).min(self.end.reach) + self.end.window.round_trip(),
            None => now - self.page.opened_at,
        }
    }

    /// When the interpreter's next step is due on the driver's clock, unless that waits for the
    /// bridge.
    fn step_at(&self) -> Option<Micros> {
        let time = self.interpreter.next_step().saturating_sub(self.end.window.round_trip());
        (time < self.end.reach).then(|| self.end.driver_time(time))
    }

    fn step(&mut self) {
        let (gauges, stream) = (&self.gauges, &self.end.stream);
        match self.interpreter.step(|gauge, window| gauges.read(gauge, window, stream)) {
            Progress::Asked => {
                self.asked =
                    Some((self.interpreter.latest(), self.interpreter.latest_state().safe_time));
            }
            Progress::Decided(set) => {
                let Visit { start, .. } = self.interpreter.latest();
                self.end.schedule.change(start, self.interpreter.latest_state().rates.up);
                self.page.switched_to = set.or(self.page.switched_to);
            }
        }
    }

    fn send(&mut self, now: Micros) -> Header {
        let asks_to_open = self.wants_opening();
        let header = self.end.send(now);
        self.gauges.note_record(Direction::Up, &header);
        self.gauges.note_queue(&self.end.stream);
        let (time, order) = self.interpreter.take_order().unzip();
        // The bridge may run on until our next record has had time to reach it, and a little more.
        let round_trip = self.heard.map_or(SECOND, |_| self.end.window.round_trip());
        let expected = self.end.departure() + round_trip + 2 * HICCUP;
        Header {
            openings: self.openings as u8,
            time: time.unwrap_or(0) as u32,
            reach: expected.min(self.interpreter.ordered_until()) as u32,
            order,
            asks_to_open,
            ..header
        }
    }

    fn wants_opening(&self) -> bool {
        let read = |gauge, window| self.gauges.read(gauge, window, &self.end.stream);
        let opening = self.interpreter.state_at(self.end.departure()).opening.as_ref();
        self.end.may_open() && opening.is_some_and(|it| it.up.iter().any(|test| test.holds(read)))
    }

    /// Begins the path that the bridge has opened at `time`. `waiting` bytes were in its queue before
    /// the record that says so.
    fn follow_opening(&mut self, time: Micros, waiting: u64, now: Micros) -> Result<(), Violation> {
        let opening = self.interpreter.open(time)?;
        self.openings += 1;
        self.setback = 0;
        self.end.open_on_hearing(time, self.interpreter.latest_state().rates.up, now);
        if opening.resumes {
            return Ok(());
        }
        let backlog = self.end.stream.backlog() as u64;
        self.gauges.begin_page([backlog, waiting]);
        self.page = Page {
            number: self.page.number + 1,
            start: time,
            opened_at: now.saturating_sub(self.end.window.round_trip()),
            demand: self.page.demand.emptied(),
            switched_to: None,
        };
        self.page.demand.add(Direction::Up, backlog, 0);
        self.page.demand.add(Direction::Down, waiting, 0);
        Ok(())
    }

    /// Keeps our clock with the bridge's records, the latest of which is of `time`. Within a band it
    /// is left alone, so that our records do not repeat the jitter of the bridge's.
    fn follow_clock(&mut self, time: Micros, now: Micros) {
        let ours = self.end.plan_time(now);
        if self.heard.is_none() || ours + MOST_EARLY < time {
            self.end.set_clock(time, now);
        } else if ours > time + HICCUP {
            self.end.set_clock(time + HICCUP, now);
            self.setback += if self.is_resting() { 0 } else { ours - time - HICCUP };
            self.was_slowed |= self.setback > SECOND;
        }
    }

    fn note_demand(&mut self, direction: Direction, bytes: u64, time: Micros) {
        self.gauges.note_demand(direction, bytes);
        self.page.demand.add(direction, bytes, time.saturating_sub(self.page.start));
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
        let time = self.time_ahead(now);
        self.end.stream.enqueue(bytes);
        self.gauges.advance_to(self.heard.map_or(0, |_| time));
        self.gauges.note_queue(&self.end.stream);
        self.note_demand(Direction::Up, bytes as u64, time);
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        if header.order.is_some() {
            return Err(Violation::Malformed);
        }
        let send_at = self.end.send_at();
        let entered_before = self.end.stream.entered_at_peer();
        let waiting = entered_before - self.end.stream.received();
        self.end.receive(header, now)?;

        // The bridge's clock never runs backwards, nor past what we have ordered.
        let previous = self.heard.unwrap_or(0);
        let time = widen_time(header.time, previous);
        if !(previous..=self.interpreter.ordered_until()).contains(&time) {
            return Err(Violation::Miscount);
        }
        if header.openings == self.openings as u8 {
            self.follow_clock(time, now);
        } else {
            self.follow_opening(time, waiting, now)?;
        }
        self.heard = Some(time);
        self.interpreter.forget_before(time);
        self.end.reach = widen_time(header.reach, time).min(time + LONGEST_REACH);
        self.bridge_is_spent = header.spent;

        self.gauges.advance_to(self.time_ahead(now));
        self.gauges.note_record(Direction::Down, header);
        self.note_demand(Direction::Down, self.end.stream.entered_at_peer() - entered_before, time);
        self.end.wait_for_grid_if_released(send_at, now);
        Ok(())
    }

    fn is_resting(&self) -> bool {
        self.interpreter.state_at(self.end.position).is_resting()
    }

    fn deadline(&self) -> Micros {
        self.step_at().unwrap_or(Micros::MAX).min(self.end.send_at()).min(self.end.ends_at())
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        if let ending @ Some(_) = self.end.ending(now) {
            return ending;
        }
        self.gauges.advance_to(self.heard.map_or(0, |_| self.time_ahead(now)));
        // A decision goes first, so that its order can ride a record of the same time.
        if self.step_at().is_some_and(|due| due <= now) {
            self.step();
            return None;
        }
        let header = (self.end.send_at() <= now).then(|| self.send(now))?;
        self.end.close_if_given_up(self.is_resting(), now);
        Some(Event::Record(header))
    }
}

/// A mobile link often stalls for a second or two, and then goes on.
const TROUBLE: Micros = 3 * SECOND;
/// A record that comes earlier than this shows that our clock has fallen behind.
const MOST_EARLY: Micros = 50 * MILLISECOND;
/// An honest bridge's next record is never further off than the longest interval and slot.
const LONGEST_REACH: Micros = 12 * SECOND;
