//! The bridge's end. It holds no plan: it obeys the client's orders within its limits, keeps the
//! plan's clock, and makes every opening.

use std::collections::VecDeque;

use super::end::{End, Event, Shaper};
use super::header::{Header, Order, StandingOrder, Violation, record_len, widen_time};
use super::terms::Terms;
use super::window::HICCUP;
use crate::plan::{INTERVALS, TICKS};
use crate::units::{Direction, MILLISECOND, Micros, SECOND, frames_for};

/// The shaper at the bridge.
#[derive(Clone, Debug)]
pub struct Bridge {
    end: End,
    /// Nothing is sent until the client's first record has brought an order.
    has_begun: bool,
    /// The orders that are yet to take effect, each as its time and its standing order.
    orders: VecDeque<(Micros, Option<StandingOrder>)>,
    /// While the link rests, the next tick and the standing order in force.
    rest: Option<(Micros, StandingOrder)>,
    client_asks_to_open: bool,
    openings: u8,
    /// The time of an opening that the next record has to announce.
    unannounced: Option<Micros>,
    /// When the client's records would all have come, had they come at the fastest rate allowed.
    upstream_due: Micros,
}

/// Work that sends nothing.
#[derive(Clone, Copy, Debug)]
enum Chore {
    /// Open the plan if either queue calls for it.
    Tick,
    /// Put the first waiting order in force.
    TakeUpOrder,
}

impl Bridge {
    /// A bridge that waits for its client's first record. `now` is no later than the client could
    /// have begun to send.
    pub fn new(terms: Terms, now: Micros) -> Self {
        // A new link has missed no records, so its only credit is for a clock that runs fast.
        let credit = 2 * SECOND + 20 * upstream_time(&terms, record_len(1));
        Self {
            end: End::new(terms, Direction::Down, SECOND, now),
            has_begun: false,
            orders: VecDeque::new(),
            rest: None,
            client_asks_to_open: false,
            openings: 0,
            unannounced: None,
            upstream_due: now + LONGEST_BURST.saturating_sub(credit),
        }
    }

    /// Records that TCP held up may come in a burst, but on the whole no faster than the limit.
    fn count_upstream(&mut self, wire_len: usize, now: Micros) -> Result<(), Violation> {
        self.upstream_due = self.upstream_due.max(now) + upstream_time(&self.end.terms, wire_len);
        (self.upstream_due <= now + LONGEST_BURST).then_some(()).ok_or(Violation::RateLimit)
    }

    /// Reads what a client says that knows of the latest opening.
    fn obey(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        match header.order {
            Some(order) => self.book(order, widen_time(header.time, self.end.position), now)?,
            None if !self.has_begun => return Err(Violation::BadOrder),
            None => {}
        }
        self.end.reach = self.end.reach.max(widen_time(header.reach, self.end.position));
        self.client_asks_to_open = header.asks_to_open;
        Ok(())
    }

    fn book(&mut self, order: Order, time: Micros, now: Micros) -> Result<(), Violation> {
        // Frames before the reach may have left already, so no order can change them.
        let earliest = self.orders.back().map_or(0, |&(time, _)| time).max(self.end.reach);
        let is_in_turn = if self.has_begun { time >= earliest } else { time == 0 };
        if !is_in_turn || !is_in_range(order) || self.orders.len() >= MOST_ORDERS {
            return Err(Violation::BadOrder);
        }
        if std::mem::replace(&mut self.has_begun, true) {
            self.end.schedule.change(time, order.interval);
        } else {
            self.end.open_on_hearing(0, order.interval, now);
        }
        self.orders.push_back((time, order.standing));
        Ok(())
    }

    /// The next chore and its time on the plan's clock, if it comes before the next record.
    ///
    /// A state's last tick and last frame fall at its very end, so they go before the next order.
    fn next_chore(&self) -> Option<(Micros, Chore)> {
        let (records, departure) = (self.end.terms.records, self.end.departure());
        let next_order = self.orders.front().map(|&(time, _)| time);
        match self.rest {
            Some((tick, _)) if next_order.is_none_or(|order| tick <= order) => {
                let time = records.departure(tick);
                (time <= departure && time < self.end.reach).then_some((time, Chore::Tick))
            }
            _ => {
                let time = records.departure(next_order?);
                (time < departure).then_some((time, Chore::TakeUpOrder))
            }
        }
    }

    fn tick(&mut self) {
        let Some((tick, standing)) = self.rest else { return };
        let has_backlog = frames_for(self.end.stream.sendable()) >= standing.backlog.into();
        if !(has_backlog || self.client_asks_to_open) || !self.end.may_open() {
            self.rest = Some((tick + standing.tick, standing));
            return;
        }
        // What the client has said of the rest that was to come no longer holds.
        self.orders.clear();
        self.rest = None;
        self.client_asks_to_open = false;
        self.openings = self.openings.wrapping_add(1);
        self.unannounced = Some(tick);
        self.end.open(tick, standing.interval);
        self.end.reach = tick + Micros::from(standing.reach) * MILLISECOND;
    }

    fn take_up_order(&mut self) {
        let Some((time, standing)) = self.orders.pop_front() else { return };
        self.rest = standing.map(|standing| (time + standing.tick, standing));
    }

    fn send(&mut self, now: Micros) -> Header {
        // Only a hiccup is caught up. Any longer delay sets the plan's clock back.
        let departure = self.end.departure();
        if self.end.is_scheduled(now) && self.end.plan_time(now) > departure + HICCUP {
            self.end.set_clock(departure + HICCUP, now);
        }
        let header = self.end.send(now);
        Header {
            openings: self.openings,
            time: self.unannounced.take().unwrap_or(self.end.position) as u32,
            reach: (self.end.departure() + HICCUP) as u32,
            spent: self.end.is_spent(),
            ..header
        }
    }

    /// The bridge always closes first, so that the order of the FINs does not show whose tor did.
    fn close_if_done(&mut self, now: Micros) {
        if self.is_resting() && self.end.stream.is_over() {
            self.end.close(now);
        }
        self.end.close_if_given_up(self.is_resting(), now);
    }
}

impl Shaper for Bridge {
    fn end(&self) -> &End {
        &self.end
    }

    fn end_mut(&mut self) -> &mut End {
        &mut self.end
    }

    fn enqueue(&mut self, bytes: usize, _now: Micros) {
        self.end.stream.enqueue(bytes);
    }

    fn receive(&mut self, header: &Header, now: Micros) -> Result<(), Violation> {
        let send_at = self.end.send_at();
        self.count_upstream(header.wire_len(), now)?;
        self.end.receive(header, now)?;
        // A record that crossed an opening on its way speaks of a rest that is over.
        if header.openings == self.openings {
            self.obey(header, now)?;
        } else if !self.has_begun {
            return Err(Violation::BadOrder);
        }
        self.end.wait_for_grid_if_released(send_at, now);
        Ok(())
    }

    fn is_resting(&self) -> bool {
        self.rest.is_some()
    }

    fn deadline(&self) -> Micros {
        if !self.has_begun {
            return self.end.ends_at();
        }
        let chore = self.next_chore().map_or(Micros::MAX, |(time, _)| self.end.driver_time(time));
        chore.min(self.end.send_at()).min(self.end.ends_at())
    }

    fn poll(&mut self, now: Micros) -> Option<Event> {
        if let ending @ Some(_) = self.end.ending(now) {
            return ending;
        }
        let mut event = None;
        match self.next_chore().filter(|&(time, _)| self.end.driver_time(time) <= now) {
            Some((_, Chore::Tick)) => self.tick(),
            Some((_, Chore::TakeUpOrder)) => self.take_up_order(),
            None if self.deadline() <= now => event = Some(Event::Record(self.send(now))),
            None => {}
        }
        self.close_if_done(now);
        event
    }
}

fn is_in_range(order: Order) -> bool {
    let is_sound = |standing: StandingOrder| {
        TICKS.contains(&standing.tick) && INTERVALS.contains(&standing.interval)
    };
    INTERVALS.contains(&order.interval) && order.standing.is_none_or(is_sound)
}

/// How long a client's record takes at the fastest rate allowed.
fn upstream_time(terms: &Terms, wire_len: usize) -> Micros {
    wire_len as u64 * SECOND / terms.ceiling(Direction::Up)
}

/// This is more than a client sends before it gives up on a link that takes nothing.
const LONGEST_BURST: Micros = 300 * SECOND;
/// A client gives its orders a few seconds ahead, and one to a record.
const MOST_ORDERS: usize = 256;
