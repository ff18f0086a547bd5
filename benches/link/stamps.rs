//! Send times as the kernel saw them, so that the observer's own scheduling adds no noise.
//!
//! On loopback a packet is stamped within its sender's write. Packets that wait unread can share
//! the later one's stamp, which makes a frame look later than it was, never earlier.

use std::io::{self, IoSliceMut, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fmt, mem, thread};

use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::{Micros, PREFIX_LEN, record_len};
use atamaraw_proto::wire::HANDSHAKE_LEN;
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

/// A record with a true length and nothing else, for a sender that has no protocol.
pub fn blank_record(frames: usize) -> Vec<u8> {
    let mut record = vec![0; record_len(frames)];
    let sealed_len = (record.len() - PREFIX_LEN) as u16;
    record[..PREFIX_LEN].copy_from_slice(&sealed_len.to_be_bytes());
    record
}

/// The size of the buffer that a [`Stamper`] needs.
pub const LONGEST_RECORD: usize = record_len(Records::MAX_FRAMES as usize);

/// One record on the wire.
#[derive(Clone, Copy)]
pub struct Record {
    pub time: Micros,
    pub length: usize,
}

/// Reads no further than the end of a record at a time, so that each gets its own stamp.
pub struct Stamper {
    /// The bytes of the present record that have been read.
    partial: usize,
    prefix: [u8; PREFIX_LEN],
}

impl Stamper {
    /// The socket's next byte must begin a record.
    pub fn new(socket: &impl AsFd) -> io::Result<Self> {
        stamp(socket).map(|()| Self { partial: 0, prefix: [0; PREFIX_LEN] })
    }

    /// Returns what it read, and the record that this completed, if it did.
    pub fn read<'a>(
        &mut self,
        socket: &impl AsRawFd,
        buffer: &'a mut [u8],
    ) -> io::Result<(&'a [u8], Option<Record>)> {
        let (length, time) = receive(socket, &mut buffer[..self.whole() - self.partial])?;
        if length == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let bytes = &buffer[..length];
        for (place, byte) in self.prefix.iter_mut().skip(self.partial).zip(bytes) {
            *place = *byte;
        }
        self.partial += length;
        let is_complete = self.partial == self.whole();
        Ok((bytes, is_complete.then(|| Record { time, length: mem::take(&mut self.partial) })))
    }

    /// The present record's length, or the least that it can have while its prefix is unread.
    fn whole(&self) -> usize {
        match self.partial {
            ..PREFIX_LEN => record_len(1),
            _ => PREFIX_LEN + usize::from(u16::from_be_bytes(self.prefix)),
        }
    }
}

/// Relays one link, and notes when each record was sent.
pub struct Tap {
    pub address: SocketAddr,
    records: Arc<[Mutex<Vec<Record>>; 2]>,
}

impl Tap {
    pub fn start(bridge: SocketAddr) -> Self {
        let (listener, address) = managed::listen();
        let tap = Self { address, records: Arc::default() };
        let records = tap.records.clone();
        thread::spawn(move || {
            let (client, bridge) = (managed::accept(&listener), managed::dial(bridge));
            thread::scope(|scope| {
                scope.spawn(|| pump(&client, &bridge, &records[0]));
                scope.spawn(|| pump(&bridge, &client, &records[1]));
            });
        });
        tap
    }

    /// Upstream, then downstream.
    pub fn records(&self) -> [Vec<Record>; 2] {
        self.records
            .each_ref()
            .map(|seen| seen.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }

    /// The times of those records.
    pub fn times(&self) -> [Vec<Micros>; 2] {
        self.records().map(|records| records.iter().map(|record| record.time).collect())
    }
}

fn pump(from: &TcpStream, mut to: &TcpStream, records: &Mutex<Vec<Record>>) -> io::Result<()> {
    from.set_read_timeout(None)?;
    let (mut stamper, mut buffer) = (Stamper::new(from)?, vec![0; LONGEST_RECORD]);
    io::copy(&mut from.take(HANDSHAKE_LEN as u64), &mut to)?;
    while let Ok((bytes, record)) = stamper.read(from, &mut buffer) {
        records.lock().unwrap_or_else(PoisonError::into_inner).extend(record);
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
            "{} records, late by {median:.2} ms at the median, {slow:.2} at 99%, {slower:.2} at \
             99.9%, {worst:.2} at worst",
            self.0.len()
        )
    }
}
