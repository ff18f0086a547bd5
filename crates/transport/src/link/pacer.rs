//! The thread that sends every record.
//!
//! tokio's timers tick in whole milliseconds, and fire sooner within one when other I/O wakes the
//! runtime. That would let real data shift a record's time, so records get a thread of their own.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{io, thread};

use atamaraw_proto::shaper::Micros;

use super::clock::clock;
use super::rounds::Rounds;
use crate::platform;
use crate::platform::timer::{self, Receiver, Sender};

/// Work that must be done on time.
pub trait Paced: Send + Sync {
    /// Does the work booked for `deadline`, and returns the next deadline to book.
    fn fire(&self, deadline: Micros, now: Micros) -> Option<Micros>;
}

/// A handle to the thread, which ends when the last clone is dropped.
#[derive(Clone)]
pub struct Pacer {
    bookings: Sender<Booking>,
    rounds: Arc<Rounds>,
}

struct Booking {
    deadline: Micros,
    /// When the deadline's round leaves.
    departure: Micros,
    work: Weak<dyn Paced>,
}

impl Pacer {
    pub fn start(rounds: Arc<Rounds>) -> io::Result<Self> {
        let (bookings, inbox) = timer::channel()?;
        let pacer = Self { bookings, rounds: rounds.clone() };
        thread::Builder::new().name("pacer".into()).spawn(move || run(&inbox, &rounds))?;
        Ok(pacer)
    }

    pub fn book(&self, deadline: Micros, work: Weak<dyn Paced>) {
        // The thread outlives every sender, unless it has panicked and said so.
        let _ = self.bookings.send(Booking::new(deadline, work, &self.rounds));
    }
}

fn run(inbox: &Receiver<Booking>, rounds: &Rounds) {
    platform::make_prompt();
    let mut agenda = BinaryHeap::<Booking>::new();
    loop {
        agenda.extend(inbox.try_iter());
        let now = clock();
        let wait = match agenda.peek().map(|next| next.departure.saturating_sub(now)) {
            Some(0) => {
                let next = agenda.pop().and_then(|booking| booking.fire(now, rounds));
                agenda.extend(next);
                continue;
            }
            Some(wait) => inbox.recv_timeout(Duration::from_micros(wait)),
            None => inbox.recv().map_err(RecvTimeoutError::from),
        };
        match wait {
            Ok(booking) => agenda.push(booking),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

impl Booking {
    fn new(deadline: Micros, work: Weak<dyn Paced>, rounds: &Rounds) -> Self {
        Self { deadline, departure: rounds.departure(deadline), work }
    }

    fn fire(self, now: Micros, rounds: &Rounds) -> Option<Self> {
        let deadline = self.work.upgrade()?.fire(self.deadline, now)?;
        Some(Self::new(deadline, self.work, rounds))
    }
}

/// Reversed, so that the heap yields the earliest.
impl Ord for Booking {
    fn cmp(&self, other: &Self) -> Ordering {
        other.departure.cmp(&self.departure)
    }
}

impl PartialOrd for Booking {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Booking {
    fn eq(&self, other: &Self) -> bool {
        self.departure == other.departure
    }
}

impl Eq for Booking {}
