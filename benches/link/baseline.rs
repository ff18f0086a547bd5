//! A bare loop that makes a bridge's writes with no protocol: no cipher, no queues and no reads.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{fs, thread};

use anyhow::Result;
use atamaraw_proto::shaper::{MILLISECOND, Micros};

use crate::crowd::Pattern;
use crate::managed;
use crate::stamps::{blank_record, now};

pub struct Baseline {
    pub address: SocketAddr,
    /// The writing thread's folder in `/proc`.
    pub thread: PathBuf,
}

impl Baseline {
    /// The loop sleeps until the next slot, rounded up to a multiple of `round`. It ends when a
    /// client leaves.
    pub fn start(clients: usize, pattern: Pattern, round: Micros) -> Result<Self> {
        let (listener, address) = managed::listen();
        let (arrive, arrivals) = mpsc::channel();
        thread::spawn(move || -> Result<()> {
            for socket in listener.incoming().take(clients) {
                let mut socket = socket?;
                socket.set_nodelay(true)?;
                socket.read_exact(&mut [0])?;
                arrive.send((socket, now()))?;
            }
            Ok(())
        });
        let (tell, name) = mpsc::channel();
        thread::spawn(move || -> Result<()> {
            tell.send(Path::new("/proc").join(fs::read_link("/proc/thread-self")?))?;
            Ok(write_on_schedule(&arrivals, pattern, round)?)
        });
        Ok(Self { address, thread: name.recv()? })
    }
}

fn write_on_schedule(
    arrivals: &Receiver<(TcpStream, Micros)>,
    pattern: Pattern,
    round: Micros,
) -> io::Result<()> {
    let (mut sockets, mut agenda) = (Vec::new(), BinaryHeap::new());
    let record = blank_record(pattern.frames());
    loop {
        for (socket, opened) in arrivals.try_iter() {
            agenda.push(Reverse((opened + pattern.gap(), sockets.len())));
            sockets.push(socket);
        }
        let time = now();
        match agenda.peek() {
            Some(&Reverse((slot, client))) if slot <= time => {
                sockets[client].write_all(&record)?;
                agenda.pop();
                agenda.push(Reverse((slot + pattern.gap(), client)));
            }
            next => {
                let wait = next.map_or(MILLISECOND, |next| next.0.0.next_multiple_of(round) - time);
                thread::sleep(Duration::from_micros(wait));
            }
        }
    }
}
