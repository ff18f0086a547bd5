//! Moving a link to a new TCP connection, when the old one has broken or gone silent.
//!
//! The client dials again, and shakes hands with the link's secret. Then each end stops reading the
//! old connection and sends a *receipt*, a record that says how much it has read. Each goes on from
//! the other's receipt, so tor notices nothing and no byte is lost.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, Result};
use atamaraw_proto::shaper::{Header, PREFIX_LEN, record_len};
use atamaraw_proto::wire::{Cipher, LinkSecret, RecordReader, RecordWriter};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use super::lines::Line;

/// Work that a link's task polls beside its own.
pub type Pending<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// A new connection whose handshake is done.
pub struct Successor {
    pub socket: TcpStream,
    pub writer: RecordWriter,
    pub reader: RecordReader,
}

/// A connection for one of a bridge's links, on which the client has proved itself.
pub struct Handover {
    pub successor: Successor,
    pub receipt: Header,
}

impl Successor {
    pub fn new(socket: TcpStream, cipher: Cipher) -> Self {
        let (writer, reader) = (RecordWriter::new(cipher.sealer), RecordReader::new(cipher.opener));
        Self { socket, writer, reader }
    }

    pub async fn send_receipt(&mut self, receipt: &Header) -> Result<()> {
        self.writer.write(receipt, |_| {})?;
        self.socket.write_all(self.writer.record()).await.context("cannot send a receipt")
    }

    pub async fn read_receipt(&mut self) -> Result<Header> {
        let mut record = [0; record_len(1)];
        self.socket.read_exact(&mut record).await.context("no receipt came after the handshake")?;
        Ok(self.reader.read(&record[PREFIX_LEN..])?.0)
    }
}

/// A bridge's links, by their secrets.
#[derive(Clone, Default)]
pub struct Resumable(Arc<Mutex<HashMap<LinkSecret, Place>>>);

struct Place {
    line: Arc<Line>,
    /// The way in for the latest call.
    latest: Invitation,
}

/// Lets one call hand its connection to a link.
#[derive(Clone)]
pub struct Invitation {
    /// Calls are numbered in the order of their hellos.
    number: u64,
    handovers: mpsc::Sender<(u64, Box<Handover>)>,
}

/// One link's place in [`Resumable`], until it is dropped.
pub struct Registration {
    links: Resumable,
    secret: LinkSecret,
    handovers: mpsc::Receiver<(u64, Box<Handover>)>,
    latest_taken: u64,
}

impl Resumable {
    pub fn register(&self, secret: LinkSecret, line: Arc<Line>) -> Registration {
        let (sender, handovers) = mpsc::channel(1);
        let latest = Invitation { number: 0, handovers: sender };
        self.lock().insert(secret, Place { line, latest });
        Registration { links: self.clone(), secret, handovers, latest_taken: 0 }
    }

    /// Invites a call to this link, if it still exists and is of this line.
    pub fn invite(&self, secret: LinkSecret, line: &Arc<Line>) -> Option<Invitation> {
        let mut links = self.lock();
        let place = links.get_mut(&secret).filter(|place| Arc::ptr_eq(&place.line, line))?;
        place.latest.number += 1;
        Some(place.latest.clone())
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<LinkSecret, Place>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Invitation {
    /// Says whether the link was still there.
    pub async fn hand_over(self, handover: Handover) -> bool {
        self.handovers.send((self.number, Box::new(handover))).await.is_ok()
    }
}

impl Registration {
    /// Gives the next connection that the client has made for this link. A receipt that comes after
    /// that of a later call is from a connection which the client has given up.
    pub fn poll(&mut self, context: &mut Context) -> Option<Box<Handover>> {
        while let Poll::Ready(Some((number, handover))) = self.handovers.poll_recv(context) {
            if number > self.latest_taken {
                self.latest_taken = number;
                return Some(handover);
            }
        }
        None
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.links.lock().remove(&self.secret);
    }
}

/// How long a client waits for a reply or a receipt.
pub const REPLY_TIMEOUT: Duration = Duration::from_secs(8);
