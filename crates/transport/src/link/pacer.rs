//! The thread that sends every record.
//!
//! tokio's timers tick in whole milliseconds, and fire sooner within one when other I/O wakes the
//! runtime. That would let real data shift a record's time, so records get a thread of their own.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{hint, io, thread};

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
}

struct Booking {
    deadline: Micros,
    work: Weak<dyn Paced>,
}

impl Pacer {
    pub fn start(rounds: Arc<Rounds>) -> io::Result<Self> {
        let (bookings, inbox) = timer::channel()?;
        thread::Builder::new().name("pacer".into()).spawn(move || run(&inbox, &rounds))?;
        Ok(Self { bookings })
    }

    pub fn book(&self, deadline: Micros, work: Weak<dyn Paced>) {
        // The thread outlives every sender, unless it has panicked and said so.
        let _ = self.bookings.send(Booking { deadline, work });
    }
}

fn run(inbox: &Receiver<Booking>, rounds: &Rounds) {
    platform::shorten_time_slice(Duration::from_micros(2 * LONGEST_SPIN));
    let mut agenda = BinaryHeap::<Booking>::new();
    let mut last_deadline = 0;
    loop {
        agenda.extend(inbox.try_iter());
        let now = clock();
        let wait = match agenda.peek().map(|next| rounds.departure(next.deadline)) {
            Some(deadline) if deadline <= now => {
                let next = agenda.pop().and_then(|booking| booking.fire(now));
                agenda.extend(next);
                last_deadline = deadline;
                continue;
            }
            Some(deadline) if !rounds.has_time_to_spin() => {
                inbox.recv_timeout(Duration::from_micros(deadline - now))
            }
            Some(deadline) => {
                match (deadline - head_start(last_deadline, deadline)).checked_sub(now) {
                    Some(wait @ 1..) => inbox.recv_timeout(Duration::from_micros(wait)),
                    _ => {
                        hint::spin_loop();
                        continue;
                    }
                }
            }
            None => inbox.recv().map_err(RecvTimeoutError::from),
        };
        match wait {
            Ok(booking) => agenda.push(booking),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

/// How long before a deadline to wake, and spin.
///
/// A core that has been idle wakes later than a busy one, and data keeps cores busy. Spinning hides
/// the difference. It takes a fixed share of the gaps, so its cost is bounded at any rate.
fn head_start(last_deadline: Micros, deadline: Micros) -> Micros {
    (deadline.saturating_sub(last_deadline) / 8).min(LONGEST_SPIN)
}

impl Booking {
    fn fire(self, now: Micros) -> Option<Self> {
        let deadline = self.work.upgrade()?.fire(self.deadline, now)?;
        Some(Self { deadline, ..self })
    }
}

/// Reversed, so that the heap yields the earliest.
impl Ord for Booking {
    fn cmp(&self, other: &Self) -> Ordering {
        other.deadline.cmp(&self.deadline)
    }
}

impl PartialOrd for Booking {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Booking {
    fn eq(&self, other: &Self) -> bool {
        self.deadline == other.deadline
    }
}

impl Eq for Booking {}

const LONGEST_SPIN: Micros = 250;
