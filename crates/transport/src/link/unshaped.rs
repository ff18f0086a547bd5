//! The control of a measurement: a link whose records leave as soon as they have data. It hides
//! nothing from an observer.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::{Header, PAYLOAD, record_len};
use atamaraw_proto::wire::{Cipher, RecordWriter, Refusal};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};

use super::account::Account;
use super::admission::ConnectionPermit;
use super::connection::Shared;
use super::inbound::Inbound;
use super::sockets;

/// A link without a shaper. Its records hold one frame each, as the paper's profiles' do.
pub struct Unshaped {
    peer: TcpStream,
    writer: RecordWriter,
    inbound: Inbound,
    shared: Arc<Shared>,
    pub(super) account: Arc<Account>,
    _permit: Option<ConnectionPermit>,
}

impl Unshaped {
    #[cfg(feature = "unshaped-client")]
    /// Sends the record that proves the handshake to be no recording.
    pub(super) async fn open(
        peer: TcpStream,
        cipher: Cipher,
        shared: Arc<Shared>,
        account: Arc<Account>,
    ) -> Result<Self> {
        let mut link = Self::new(peer, cipher, shared, account, None);
        link.writer.write(&padding(), |_| {})?;
        link.peer.write_all(link.writer.record()).await.context("cannot write to the link")?;
        Ok(link)
    }

    pub(super) fn accept(
        peer: TcpStream,
        cipher: Cipher,
        shared: Arc<Shared>,
        account: Arc<Account>,
        permit: ConnectionPermit,
        first_record: &[u8],
    ) -> Result<Self> {
        let mut link = Self::new(peer, cipher, shared, account, Some(permit));
        link.inbound.feed(first_record, |header| charge(&link.account, header.wire_len()))?;
        Ok(link)
    }

    fn new(
        peer: TcpStream,
        cipher: Cipher,
        shared: Arc<Shared>,
        account: Arc<Account>,
        _permit: Option<ConnectionPermit>,
    ) -> Self {
        Self {
            peer,
            writer: RecordWriter::new(cipher.sealer),
            inbound: Inbound::new(cipher.opener),
            shared,
            account,
            _permit,
        }
    }

    pub(super) async fn carry(mut self, mut tor: TcpStream) -> Result<()> {
        sockets::prepare(&tor).context("cannot set up tor's connection")?;
        let ((from_tor, to_tor), (from_peer, to_peer)) = (tor.split(), self.peer.split());
        tokio::try_join!(
            send(from_tor, to_peer, &mut self.writer, &self.shared, &self.account),
            receive(from_peer, to_tor, &mut self.inbound, &self.shared, &self.account),
        )?;
        Ok(())
    }
}

impl Drop for Unshaped {
    fn drop(&mut self) {
        self.account.close(&self.peer);
    }
}

async fn send(
    mut tor: ReadHalf<'_>,
    mut peer: WriteHalf<'_>,
    writer: &mut RecordWriter,
    shared: &Shared,
    account: &Account,
) -> Result<()> {
    let (mut buffer, mut frames) = (vec![0; BATCH * PAYLOAD], Vec::new());
    // tor closing abruptly is ordinary.
    while let Ok(length @ 1..) = tor.read(&mut buffer).await {
        frames.clear();
        for data in buffer[..length].chunks(PAYLOAD) {
            charge(account, RECORD_LEN)?;
            shared.meter.sent.count(RECORD_LEN, data.len() as u64);
            let header = Header { length: data.len() as u16, ..padding() };
            writer.write(&header, |place| place.copy_from_slice(data))?;
            frames.extend_from_slice(writer.record());
        }
        peer.write_all(&frames).await.context("cannot write to the link")?;
        account.charge_headers(peer.as_ref());
    }
    let _ = peer.shutdown().await;
    Ok(())
}

async fn receive(
    mut peer: ReadHalf<'_>,
    mut tor: WriteHalf<'_>,
    inbound: &mut Inbound,
    shared: &Shared,
    account: &Account,
) -> Result<()> {
    let mut buffer = vec![0; BATCH * RECORD_LEN];
    loop {
        while let data @ [_, ..] = inbound.data() {
            let length = data.len();
            tor.write_all(data).await.context("tor has gone")?;
            inbound.consume(length);
        }
        let length = peer.read(&mut buffer).await.context("cannot read from the link")?;
        if length == 0 {
            let _ = tor.shutdown().await;
            return Ok(());
        }
        inbound.feed(&buffer[..length], |header| {
            shared.meter.received.count(header.wire_len(), header.length.into());
            charge(account, header.wire_len())
        })?;
        account.charge_headers(peer.as_ref());
    }
}

/// With no schedule to keep, the link ends as soon as the bridge's month is used up.
fn charge(account: &Account, wire_bytes: usize) -> Result<()> {
    account.charge(wire_bytes);
    ensure!(!account.is_spent(), Refusal::Spent(None));
    Ok(())
}

fn padding() -> Header {
    Header { frames: 1, ..Header::default() }
}

/// The bytes of each record.
pub(super) const RECORD_LEN: usize = record_len(1);
/// The most records for one read.
const BATCH: usize = 64;
