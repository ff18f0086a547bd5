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
    handovers: mpsc::Sender<Box<Handover>>,
}

/// One link's place in [`Resumable`], until it is dropped.
pub struct Registration {
    links: Resumable,
    secret: LinkSecret,
    handovers: mpsc::Receiver<Box<Handover>>,
}

impl Resumable {
    pub fn register(&self, secret: LinkSecret, line: Arc<Line>) -> Registration {
        let (sender, handovers) = mpsc::channel(1);
        self.lock().insert(secret, Place { line, handovers: sender });
        Registration { links: self.clone(), secret, handovers }
    }

    /// Where to hand a connection for this link, if it still exists and is of this line.
    pub fn find(
        &self,
        secret: LinkSecret,
        line: &Arc<Line>,
    ) -> Option<mpsc::Sender<Box<Handover>>> {
        let links = self.lock();
        let entry = links.get(&secret).filter(|entry| Arc::ptr_eq(&entry.line, line))?;
        Some(entry.handovers.clone())
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<LinkSecret, Place>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Registration {
    /// Gives the next connection that a client has made for this link.
    pub fn poll(&mut self, context: &mut Context) -> Poll<Option<Box<Handover>>> {
        self.handovers.poll_recv(context)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.links.lock().remove(&self.secret);
    }
}

/// How long a client waits for a reply or a receipt.
pub const REPLY_TIMEOUT: Duration = Duration::from_secs(8);
