//! An observer on a link: it relays one TCP connection and notes what passes.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Mutex;
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{io, mem};

use atamaraw_proto::shaper::{Direction, Micros};

use super::frames::FrameCounter;
use super::line::SharedLine;
use crate::measure::tasks::lock;

/// A relay for one connection, which records its reads.
pub struct Tap {
    address: SocketAddr,
    relay: JoinHandle<io::Result<Capture>>,
}

/// Every read, by direction.
#[derive(Clone, Debug)]
pub struct Capture {
    reads: [Vec<Read>; 2],
}

#[derive(Clone, Copy, Debug)]
struct Read {
    time: Micros,
    bytes: usize,
    /// Of the messages that it completed.
    frames: usize,
}

impl Tap {
    /// Listens on loopback for one connection, to pass on to `bridge`.
    pub fn start(bridge: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let address = listener.local_addr()?;
        let relay = thread::Builder::new().name("tap".into()).spawn(move || {
            let (client, bridge) = (listener.accept()?.0, TcpStream::connect(bridge)?);
            let (epoch, reads) = (Instant::now(), Mutex::new([Vec::new(), Vec::new()]));
            let counters = <[Mutex<FrameCounter>; 2]>::default();
            SharedLine::default().join(&client, &bridge, |direction, bytes| {
                let time = epoch.elapsed().as_micros() as Micros;
                let frames = lock(&counters[direction as usize]).feed(bytes).into_iter().sum();
                let read = Read { time, bytes: bytes.len(), frames };
                lock(&reads)[direction as usize].push(read);
            });
            Ok(Capture { reads: mem::take(&mut *lock(&reads)) })
        })?;
        Ok(Self { address, relay })
    }

    /// Where the client should connect.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits until both ends have closed.
    pub fn finish(self) -> io::Result<Capture> {
        self.relay.join().map_err(|_| io::ErrorKind::Other)?
    }
}

impl Capture {
    /// When each frame passed, counted from the client's first, which opens the plan.
    pub fn frames(&self, direction: Direction) -> Vec<Micros> {
        let opening = self.messages(Direction::Up).nth(1).unwrap_or(0);
        self.messages(direction).skip(1).map(|time| time.saturating_sub(opening)).collect()
    }

    /// The size of every read after the handshake. A busy observer can get several records in one.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        self.reads.iter().flat_map(|reads| reads.iter().skip(1)).map(|read| read.bytes)
    }

    /// The handshake message, then the frames.
    fn messages(&self, direction: Direction) -> impl Iterator<Item = Micros> {
        let reads = self.reads[direction as usize].iter();
        reads.flat_map(|read| std::iter::repeat_n(read.time, read.frames))
    }
}
