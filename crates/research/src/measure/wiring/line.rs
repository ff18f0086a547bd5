//! A stretch of network, made of threads: it delays a connection's bytes and limits their rate.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use atamaraw_proto::shaper::Direction;
use atamaraw_proto::wire::FRAME_LEN;

/// The default adds nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Line {
    pub round_trip: Duration,
    /// For each direction of each connection.
    pub bytes_per_second: Option<f64>,
}

impl Line {
    /// Joins two sockets until both have closed, and shows `note` each read.
    pub fn join(self, near: &TcpStream, far: &TcpStream, note: impl Fn(Direction, &[u8]) + Sync) {
        thread::scope(|scope| {
            scope.spawn(|| self.carry(far, near, |bytes| note(Direction::Down, bytes)));
            self.carry(near, far, |bytes| note(Direction::Up, bytes));
        });
    }

    fn carry(self, from: &TcpStream, mut to: &TcpStream, note: impl Fn(&[u8])) {
        let _ = to.set_nodelay(true);
        if self == Self::default() {
            read_all(from, 128 * FRAME_LEN, note, |bytes| to.write_all(bytes).is_ok());
        } else {
            let (enter, in_flight) = mpsc::sync_channel::<(Instant, Vec<u8>)>(MOST_IN_FLIGHT);
            thread::scope(|scope| {
                scope.spawn(move || {
                    in_flight.into_iter().try_for_each(|(arrival, bytes)| {
                        sleep_until(arrival);
                        to.write_all(&bytes)
                    })
                });
                let mut free_at = Instant::now();
                read_all(from, 16 * FRAME_LEN, note, move |bytes| {
                    let seconds = self.bytes_per_second.map_or(0.0, |r| bytes.len() as f64 / r);
                    free_at = free_at.max(Instant::now()) + Duration::from_secs_f64(seconds);
                    let sent = enter.send((free_at + self.round_trip / 2, bytes.to_vec()));
                    sleep_until(free_at.checked_sub(LONGEST_QUEUE).unwrap_or(free_at));
                    sent.is_ok()
                });
            });
        }
        let _ = to.shutdown(Shutdown::Write);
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

pub fn sleep_until(time: Instant) {
    thread::sleep(time.saturating_duration_since(Instant::now()));
}

const MOST_IN_FLIGHT: usize = 4096;
/// Beyond it, the sender feels the rate.
const LONGEST_QUEUE: Duration = Duration::from_millis(50);
