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
use atamaraw_profile::build::Tamaraw;
use atamaraw_proto::plan::{Rates, Records};
use atamaraw_proto::shaper::{self, MILLISECOND, Micros, SECOND, Shaper};
use atamaraw_proto::wire::{Cert, Greeting, Offer, Outbound, Step};
use atamaraw_transport::link::Inbound;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::managed;
use crate::stamps::{LONGEST_RECORD, Stamper, now};

/// What every client of a crowd asks for.
#[derive(Clone, Copy)]
pub struct Pattern {
    pub rates: Rates,
    pub records: Records,
}

impl Pattern {
    /// The time between the server's records.
    pub fn gap(self) -> Micros {
        self.records.slot.max(self.rates.down)
    }

    /// The frames in each of them.
    pub fn frames(self) -> usize {
        (self.gap() / self.rates.down) as usize
    }
}

pub struct Crowd {
    pattern: Pattern,
    buffer: Vec<u8>,
    members: Vec<Member>,
    poll: Poll,
    events: Events,
    /// How late each record from the server was.
    pub delays: Vec<Micros>,
    pub data_bytes: usize,
}

struct Member {
    socket: TcpStream,
    stamper: Stamper,
    /// Just before the first byte was written after the handshake. The server's clock starts later.
    opened: Micros,
    /// The time on that clock at which its latest record was due.
    due: Micros,
    least_delay: Micros,
    protocol: Option<(shaper::Client, Outbound, Inbound)>,
}

impl Crowd {
    pub fn new(pattern: Pattern) -> Result<Self> {
        let (poll, events) = (Poll::new()?, Events::with_capacity(4096));
        let buffer = vec![0; LONGEST_RECORD];
        Ok(Self {
            pattern,
            buffer,
            members: Vec::new(),
            poll,
            events,
            delays: Vec::new(),
            data_bytes: 0,
        })
    }

    /// Without a cert the client sends one message, and from then on only reads.
    pub fn join(&mut self, server: SocketAddr, cert: Option<&Cert>) -> Result<()> {
        let mut socket = managed::dial(server);
        let cipher = cert.map(|cert| -> Result<_> {
            let (greeting, mut message) =
                Greeting::new(cert, Offer::shaped(self.pattern.records), now() / SECOND)?;
            socket.write_all(&message)?;
            socket.read_exact(&mut message)?;
            Ok(greeting.finish(&message)?)
        });
        let (cipher, stamper, opened) = (cipher.transpose()?, Stamper::new(&socket)?, now());
        // Its first stop point is minutes away.
        let plan = Tamaraw {
            records: self.pattern.records,
            ..Tamaraw::plain(self.pattern.rates, 100_000)
        };
        let plan = Arc::new(plan.plan()?);
        let protocol = cipher.map(|(cipher, terms)| {
            let shaper = shaper::Client::new(plan, terms, opened);
            (shaper, Outbound::new(cipher.sealer), Inbound::new(cipher.opener))
        });
        if protocol.is_none() {
            socket.write_all(&[0])?;
        }
        socket.set_nonblocking(true)?;
        let mut member =
            Member { socket, stamper, opened, due: 0, least_delay: Micros::MAX, protocol };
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
                self.data_bytes += self.members[event.token().0].receive(
                    self.pattern,
                    &mut self.buffer,
                    &mut self.delays,
                )?;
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
            self.socket.write_all(outbound.record()).context("the bridge has stopped reading")?;
        }
        Ok(())
    }

    /// Returns the bytes of data among what it read.
    fn receive(
        &mut self,
        pattern: Pattern,
        buffer: &mut [u8],
        delays: &mut Vec<Micros>,
    ) -> Result<usize> {
        let mut data_bytes = 0;
        loop {
            let (bytes, record) = match self.stamper.read(&self.socket, buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(data_bytes),
                read => read.context("the server hung up")?,
            };
            let Some((shaper, outbound, inbound)) = &mut self.protocol else {
                if let Some(record) = record {
                    self.due += pattern.gap();
                    delays.push(record.time.saturating_sub(self.opened + self.due));
                }
                continue;
            };
            inbound.feed(bytes, |header| {
                self.due = header.time.into();
                Ok(outbound.receive(shaper, header, now())?)
            })?;
            if let Some(record) = record {
                // The bridge starts its clock on a grid of its own, which the promptest record shows.
                // A round's random delay counts as lateness too.
                let delay = record.time.saturating_sub(self.opened + self.due);
                self.least_delay = self.least_delay.min(delay);
                delays.push(delay - self.least_delay);
            }
            while let length @ 1.. = inbound.data().len() {
                inbound.consume(length);
                shaper.end_mut().stream.consume(length);
                data_bytes += length;
            }
        }
    }
}
