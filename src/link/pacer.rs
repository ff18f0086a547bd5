//! The thread that sends every frame.
//!
//! tokio's timers tick in whole milliseconds, and fire sooner within one when other I/O wakes the
//! runtime. That would let real data shift a frame's time, so frames get a thread of their own.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Weak;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::shaper::Micros;

pub trait Paced: Send + Sync {
    /// Does the work booked for `deadline`, and returns the next deadline to book.
    fn fire(&self, deadline: Micros) -> Option<Micros>;
}

/// The thread ends when the last clone is dropped.
#[derive(Clone)]
pub struct Pacer {
    epoch: Instant,
    bookings: Sender<Booking>,
}

struct Booking {
    deadline: Micros,
    work: Weak<dyn Paced>,
}

impl Pacer {
    pub fn start() -> io::Result<Self> {
        let (bookings, inbox) = mpsc::channel();
        let epoch = Instant::now();
        thread::Builder::new().name("pacer".into()).spawn(move || run(epoch, &inbox))?;
        Ok(Self { epoch, bookings })
    }

    pub fn now(&self) -> Micros {
        clock(self.epoch)
    }

    pub fn book(&self, deadline: Micros, work: Weak<dyn Paced>) {
        // The thread outlives every sender, unless it has panicked and said so.
        let _ = self.bookings.send(Booking { deadline, work });
    }
}

fn run(epoch: Instant, inbox: &Receiver<Booking>) {
    let mut agenda = BinaryHeap::<Booking>::new();
    loop {
        agenda.extend(inbox.try_iter());
        let booking = match agenda.peek().map(|next| next.deadline.saturating_sub(clock(epoch))) {
            Some(0) => Ok(agenda.pop().and_then(Booking::fire)),
            Some(wait) => inbox.recv_timeout(Duration::from_micros(wait)).map(Some),
            None => inbox.recv().map(Some).map_err(RecvTimeoutError::from),
        };
        match booking {
            Ok(booking) => agenda.extend(booking),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

/// Starts well above zero, so that a segment's clock can be set to any plausible reading.
fn clock(epoch: Instant) -> Micros {
    (1 << 50) + epoch.elapsed().as_micros() as Micros
}

impl Booking {
    fn fire(self) -> Option<Self> {
        let deadline = self.work.upgrade()?.fire(self.deadline)?;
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
