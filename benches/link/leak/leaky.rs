//! The control: senders with a small leak, which the benchmark must find.

use std::io::{self, Write};
use std::net::TcpStream;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use atamaraw_proto::shaper::Micros;
use atamaraw_proto::wire::HANDSHAKE_LEN;

use super::Subject;
use super::capture::Capture;
use crate::managed;
use crate::stamps::{blank_record, now};

pub struct LeakyPair {
    capture: Capture,
    source: Arc<Source>,
}

#[derive(Default)]
struct Source {
    has_data: AtomicBool,
    taken: AtomicU64,
}

impl LeakyPair {
    pub fn start(interval: Micros) -> Result<Self> {
        let (listener, address) = managed::listen();
        let pair = Self { capture: Capture::start(address)?, source: Arc::default() };
        for socket in [managed::dial(address), managed::accept(&listener)] {
            let (reader, source) = (socket.try_clone()?, Arc::downgrade(&pair.source));
            thread::spawn(move || io::copy(&mut &reader, &mut io::sink()));
            thread::spawn(move || send(socket, interval, &source));
        }
        Ok(pair)
    }
}

impl Subject for LeakyPair {
    fn capture(&self) -> &Capture {
        &self.capture
    }

    fn set(&self, has_data: bool) {
        self.source.has_data.store(has_data, Relaxed);
    }

    fn evidence(&self) -> u64 {
        self.source.taken.load(Relaxed)
    }
}

/// It keeps its slots, but a frame with data leaves up to 0.3 ms late, as if that were fetched then.
fn send(mut socket: TcpStream, interval: Micros, source: &Weak<Source>) -> io::Result<()> {
    socket.write_all(&[0; HANDSHAKE_LEN])?;
    let (mut slot, record) = (now(), blank_record(1));
    while let Some(source) = source.upgrade() {
        slot += interval;
        let has_data = source.has_data.load(Relaxed);
        source.taken.fetch_add(has_data.into(), Relaxed);
        let delay = if has_data { rand::random_range(0..300) } else { 0 };
        thread::sleep(Duration::from_micros((slot + delay).saturating_sub(now())));
        socket.write_all(&record)?;
    }
    Ok(())
}
