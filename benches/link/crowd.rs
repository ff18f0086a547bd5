//! Many clients on one thread, so that most of the machine is left to the server under test.
//!
//! Against a bridge each runs the real shaper and cipher.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_proto::shaper::{self, MILLISECOND, Micros, Plan, Rates, SECOND, Shaper};
use atamaraw_proto::wire::{Cert, FRAME_LEN, Greeting, Inbound, Outbound, Step};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::managed;
use crate::stamps::{Stamper, now};

/// Those of `tamaraw`.
pub const RATES: Rates = Rates { up: 40 * MILLISECOND, down: 12 * MILLISECOND };

pub struct Crowd {
    members: Vec<Member>,
    poll: Poll,
    events: Events,
    /// How late each frame from the server was.
    pub delays: Vec<Micros>,
    pub data_bytes: usize,
}

struct Member {
    socket: TcpStream,
    stamper: Stamper,
    /// Just before the opening frame was written. The server's clock starts later, so lateness
    /// from this is never understated.
    opened: Micros,
    frames: u64,
    protocol: Option<(shaper::Client, Outbound, Inbound)>,
}

impl Crowd {
    pub fn new() -> Result<Self> {
        let (poll, events) = (Poll::new()?, Events::with_capacity(4096));
        Ok(Self { members: Vec::new(), poll, events, delays: Vec::new(), data_bytes: 0 })
    }

    /// Without a cert the client sends one message, and from then on only reads.
    pub fn join(&mut self, server: SocketAddr, cert: Option<&Cert>) -> Result<()> {
        let mut socket = managed::dial(server);
        let cipher = cert.map(|cert| -> Result<_> {
            let (greeting, mut message) = Greeting::new(cert, now() / SECOND)?;
            socket.write_all(&message)?;
            socket.read_exact(&mut message)?;
            Ok(greeting.finish(&message)?.0)
        });
        let (cipher, stamper, opened) = (cipher.transpose()?, Stamper::new(&socket)?, now());
        let protocol = cipher.map(|cipher| {
            // Its first stop point is 20 minutes away.
            let shaper = shaper::Client::new(Arc::new(Plan::tamaraw(RATES, 100_000)), opened);
            (shaper, Outbound::new(cipher.sealer), Inbound::new(cipher.opener))
        });
        if protocol.is_none() {
            socket.write_all(&[0])?;
        }
        socket.set_nonblocking(true)?;
        let mut member = Member { socket, stamper, opened, frames: 0, protocol };
        member.send(opened)?;
        let (source, token) = (member.socket.as_raw_fd(), Token(self.members.len()));
        self.poll.registry().register(&mut SourceFd(&source), token, Interest::READABLE)?;
        self.members.push(member);
        Ok(())
    }

    /// Looks once a millisecond, and never waits on a socket: to wake a reader costs the writer.
    pub fn run_until(&mut self, end: Micros) -> Result<()> {
        while now() < end {
            self.poll.poll(&mut self.events, Some(Duration::ZERO))?;
            for event in &self.events {
                self.data_bytes += self.members[event.token().0].receive(&mut self.delays)?;
            }
            let time = now();
            self.members.iter_mut().try_for_each(|member| member.send(time))?;
            thread::sleep(Duration::from_micros(end.saturating_sub(now()).min(MILLISECOND)));
        }
        Ok(())
    }
}

impl Member {
    fn send(&mut self, time: Micros) -> Result<()> {
        let Some((shaper, outbound, _)) = &mut self.protocol else { return Ok(()) };
        while outbound.step(shaper, time)? == Some(Step::Send) {
            self.socket.write_all(outbound.frame()).context("the bridge has stopped reading")?;
        }
        Ok(())
    }

    /// Returns the bytes of data among what it read.
    fn receive(&mut self, delays: &mut Vec<Micros>) -> Result<usize> {
        let (mut buffer, mut data_bytes) = ([0; FRAME_LEN], 0);
        loop {
            let (bytes, time) = match self.stamper.read(&self.socket, &mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(data_bytes),
                read => read.context("the server hung up")?,
            };
            if let Some(time) = time {
                self.frames += 1;
                delays.push(time.saturating_sub(self.opened + self.frames * RATES.down));
            }
            let Some((shaper, _, inbound)) = &mut self.protocol else { continue };
            inbound.feed(bytes, |header| Ok(shaper.receive(header, now())?))?;
            while let length @ 1.. = inbound.data().len() {
                inbound.consume(length);
                shaper.end_mut().consume(length);
                data_bytes += length;
            }
        }
    }
}
