//! An observer on a link: it relays one TCP connection and notes what passes.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Mutex;
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{io, mem};

use atamaraw_proto::shaper::{Direction, Micros};
use atamaraw_proto::wire::FRAME_LEN;

use super::line::SharedLine;
use crate::measure::tasks::lock;

/// A relay for one connection, which records its reads.
pub struct Tap {
    address: SocketAddr,
    relay: JoinHandle<io::Result<Capture>>,
}

/// The time and size of every read, by direction.
#[derive(Clone, Debug)]
pub struct Capture {
    reads: [Vec<(Micros, usize)>; 2],
}

impl Tap {
    /// Listens on loopback for one connection, to pass on to `bridge`.
    pub fn start(bridge: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let address = listener.local_addr()?;
        let relay = thread::Builder::new().name("tap".into()).spawn(move || {
            let (client, bridge) = (listener.accept()?.0, TcpStream::connect(bridge)?);
            let (epoch, reads) = (Instant::now(), Mutex::new([Vec::new(), Vec::new()]));
            SharedLine::default().join(&client, &bridge, |direction, bytes| {
                let read = (epoch.elapsed().as_micros() as Micros, bytes.len());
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
    /// When each frame passed, counted from the frame that opened the first segment.
    pub fn frames(&self, direction: Direction) -> Vec<Micros> {
        let opening = self.messages(Direction::Up).nth(1).unwrap_or(0);
        self.messages(direction).skip(1).map(|time| time.saturating_sub(opening)).collect()
    }

    /// The size of every read. A busy observer can get several frames in one.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        self.reads.iter().flatten().map(|&(_, size)| size)
    }

    /// The handshake message, then the frames.
    fn messages(&self, direction: Direction) -> impl Iterator<Item = Micros> {
        let mut bytes = 0;
        self.reads[direction as usize].iter().flat_map(move |&(time, size)| {
            let before = bytes / FRAME_LEN;
            bytes += size;
            std::iter::repeat_n(time, bytes / FRAME_LEN - before)
        })
    }
}
