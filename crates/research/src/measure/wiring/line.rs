//! A stretch of network, made of threads: it delays a connection's bytes and limits their rate.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use atamaraw_proto::shaper::{Direction, record_len};

use super::transit::{Line, Transit};
use crate::measure::tasks::lock;

/// A line that can be changed under its open connections, unless it began as the default.
#[derive(Clone, Debug, Default)]
pub struct SharedLine(Arc<Mutex<Line>>);

impl SharedLine {
    pub fn set(&self, line: Line) {
        *lock(&self.0) = line;
    }

    /// Joins two sockets until both have closed, and shows `note` each read.
    pub fn join(&self, near: &TcpStream, far: &TcpStream, note: impl Fn(Direction, &[u8]) + Sync) {
        thread::scope(|scope| {
            scope.spawn(|| self.carry(far, near, Direction::Down, &note));
            self.carry(near, far, Direction::Up, &note);
        });
    }

    fn carry(
        &self,
        from: &TcpStream,
        mut to: &TcpStream,
        direction: Direction,
        note: impl Fn(Direction, &[u8]),
    ) {
        let (line, note) = (|| *lock(&self.0), |bytes: &[u8]| note(direction, bytes));
        let _ = to.set_nodelay(true);
        if line() == Line::default() {
            read_all(from, 128 * record_len(1), note, |bytes| to.write_all(bytes).is_ok());
        } else {
            let (enter, in_flight) = mpsc::sync_channel::<(Instant, Vec<u8>)>(MOST_IN_FLIGHT);
            thread::scope(|scope| {
                scope.spawn(move || {
                    in_flight.into_iter().try_for_each(|(arrival, bytes)| {
                        sleep_until(arrival);
                        to.write_all(&bytes)
                    })
                });
                let mut transit = Transit::new(direction, Instant::now(), rand::random());
                read_all(from, 16 * record_len(1), note, move |bytes| {
                    let arrival = transit.send(&line(), Instant::now(), bytes.len());
                    let sent = enter.send((arrival, bytes.to_vec()));
                    let free_at = transit.free_at();
                    sleep_until(free_at.checked_sub(LONGEST_QUEUE).unwrap_or(free_at));
                    sent.is_ok()
                });
            });
        }
        let _ = to.shutdown(Shutdown::Write);
    }
}

impl From<Line> for SharedLine {
    fn from(line: Line) -> Self {
        Self(Arc::new(Mutex::new(line)))
    }
}

/// Until `pass` declines or the stream ends. A reset ends it like a FIN.
fn read_all(
    mut from: &TcpStream,
    most: usize,
    note: impl Fn(&[u8]),
    mut pass: impl FnMut(&[u8]) -> bool,
) {
    let mut buffer = vec![0; most];
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        note(&buffer[..size]);
        if !pass(&buffer[..size]) {
            break;
        }
    }
}

/// Returns at once for a time that has passed.
pub fn sleep_until(time: Instant) {
    thread::sleep(time.saturating_duration_since(Instant::now()));
}

const MOST_IN_FLIGHT: usize = 4096;
/// Beyond it, the sender feels the rate.
const LONGEST_QUEUE: Duration = Duration::from_millis(50);
