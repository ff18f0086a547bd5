//! Send times as the kernel saw them, so that the observer's own scheduling adds no noise.
//!
//! On loopback a packet is stamped within its sender's write. Packets that wait unread can share
//! the later one's stamp, which makes a frame look later than it was, never earlier.

use std::io::{self, IoSliceMut, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fmt, thread};

use atamaraw_proto::shaper::{Micros, PREFIX_LEN};
use atamaraw_proto::wire::FRAME_LEN;
use nix::sys::socket::sockopt::ReceiveTimestampns;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt};

use crate::managed;

/// The clock of the stamps.
pub fn now() -> Micros {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as Micros
}

pub fn stamp(socket: &impl AsFd) -> io::Result<()> {
    Ok(setsockopt(socket, ReceiveTimestampns, &true)?)
}

pub fn receive(socket: &impl AsRawFd, buffer: &mut [u8]) -> io::Result<(usize, Micros)> {
    let mut control = [0; 64];
    let mut parts = [IoSliceMut::new(buffer)];
    let message =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
    let time = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::ScmTimestampns(time) => {
            Some(Duration::from(time).as_micros() as Micros)
        }
        _ => None,
    });
    // The kernel starts to stamp a moment after the first socket asks it to.
    Ok((message.bytes, time.unwrap_or_else(now)))
}

/// Reads no further than the end of a message at a time, so that each gets its own stamp.
pub struct Stamper {
    partial: usize,
    /// The lengths of the next messages, such as the handshake, last first.
    first: Vec<usize>,
    /// Of every later message.
    length: usize,
}

impl Stamper {
    pub fn new(socket: &impl AsFd, first: &[usize], length: usize) -> io::Result<Self> {
        let first = first.iter().rev().copied().collect();
        stamp(socket).map(|()| Self { partial: 0, first, length })
    }

    /// Returns what it read, and a time if that completed a message.
    pub fn read<'a>(
        &mut self,
        socket: &impl AsRawFd,
        buffer: &'a mut [u8],
    ) -> io::Result<(&'a [u8], Option<Micros>)> {
        let whole = self.first.last().copied().unwrap_or(self.length);
        let (length, time) = receive(socket, &mut buffer[self.partial..whole])?;
        let (start, end) = (self.partial, self.partial + length);
        if start == end {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.partial = end % whole;
        self.first.pop_if(|_| end == whole);
        Ok((&buffer[start..end], (end == whole).then_some(time)))
    }
}

/// Relays one link, and notes when each message was sent. The first each way is the handshake.
pub struct Tap {
    pub address: SocketAddr,
    times: Arc<[Mutex<Vec<Micros>>; 2]>,
}

impl Tap {
    pub fn start(bridge: SocketAddr) -> Self {
        Self::with_lag(bridge, Duration::ZERO, FRAME_LEN)
    }

    /// Holds the opening frame for `lag`, which puts the bridge's slots that far behind the client's.
    /// Each message after that has `length` bytes.
    pub fn with_lag(bridge: SocketAddr, lag: Duration, length: usize) -> Self {
        let (listener, address) = managed::listen();
        let tap = Self { address, times: Arc::default() };
        let times = tap.times.clone();
        let opening = length.min(FRAME_LEN + PREFIX_LEN);
        thread::spawn(move || {
            let (client, bridge) = (managed::accept(&listener), managed::dial(bridge));
            thread::scope(|scope| {
                scope.spawn(|| {
                    pump(&client, &bridge, &times[0], lag, &[FRAME_LEN, opening], length)
                });
                scope.spawn(|| {
                    pump(&bridge, &client, &times[1], Duration::ZERO, &[FRAME_LEN], length)
                });
            });
        });
        tap
    }

    /// Upstream, then downstream.
    pub fn frames(&self) -> [Vec<Micros>; 2] {
        self.times.each_ref().map(|times| {
            times.lock().unwrap_or_else(PoisonError::into_inner).iter().skip(1).copied().collect()
        })
    }
}

fn pump(
    from: &TcpStream,
    mut to: &TcpStream,
    times: &Mutex<Vec<Micros>>,
    lag: Duration,
    first: &[usize],
    length: usize,
) -> io::Result<()> {
    from.set_read_timeout(None)?;
    let (mut stamper, mut buffer) = (Stamper::new(from, first, length)?, vec![0; length]);
    while let Ok((bytes, time)) = stamper.read(from, &mut buffer) {
        let mut times = times.lock().unwrap_or_else(PoisonError::into_inner);
        times.extend(time);
        if times.len() == 2 {
            thread::sleep(lag);
        }
        drop(times);
        to.write_all(bytes)?;
    }
    to.shutdown(Shutdown::Write)
}

/// How long after their slots some frames left.
pub struct Lateness(Vec<Micros>);

impl Lateness {
    pub fn new(mut delays: Vec<Micros>) -> Self {
        delays.sort_unstable();
        Self(delays)
    }

    pub fn milliseconds_at(&self, share: f64) -> f64 {
        let rank = (self.0.len().saturating_sub(1) as f64 * share).ceil() as usize;
        self.0.get(rank).map_or(f64::NAN, |&delay| delay as f64 / 1000.0)
    }
}

impl fmt::Display for Lateness {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let [median, slow, slower, worst] =
            [0.5, 0.99, 0.999, 1.0].map(|at| self.milliseconds_at(at));
        write!(
            formatter,
            "{} messages, late by {median:.2} ms at the median, {slow:.2} at 99%, {slower:.2} at \
             99.9%, {worst:.2} at worst",
            self.0.len()
        )
    }
}
