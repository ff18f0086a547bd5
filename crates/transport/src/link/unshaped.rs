//! The control of a measurement: a link whose frames leave as soon as they have data. It hides
//! nothing from an observer.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::{Header, PAYLOAD, Terms};
use atamaraw_proto::wire::{Cipher, FRAME_LEN, MessageWriter, Refusal};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};

use super::account::Account;
use super::admission::ConnectionPermit;
use super::connection::Shared;
use super::inbound::Inbound;
use super::sockets;

/// Version 2 adds nothing to such a link.
#[cfg(feature = "unshaped-client")]
pub const OFFER: atamaraw_proto::wire::Offer = atamaraw_proto::wire::Offer {
    version: atamaraw_proto::shaper::Version::V1,
    records: None,
    unshaped: true,
};

pub struct Unshaped {
    peer: TcpStream,
    writer: MessageWriter,
    inbound: Inbound,
    shared: Arc<Shared>,
    pub(super) account: Arc<Account>,
    _permit: Option<ConnectionPermit>,
}

impl Unshaped {
    #[cfg(feature = "unshaped-client")]
    /// Sends the frame that proves the handshake to be no recording.
    pub(super) async fn open(
        peer: TcpStream,
        cipher: Cipher,
        shared: Arc<Shared>,
        account: Arc<Account>,
    ) -> Result<Self> {
        let mut link = Self::new(peer, cipher, shared, account, None);
        link.writer.write(&Header::PADDING, |_| {})?;
        link.peer.write_all(link.writer.message()).await.context("cannot write to the link")?;
        Ok(link)
    }

    pub(super) fn accept(
        peer: TcpStream,
        cipher: Cipher,
        shared: Arc<Shared>,
        account: Arc<Account>,
        permit: ConnectionPermit,
        first_frame: &[u8],
    ) -> Result<Self> {
        let mut link = Self::new(peer, cipher, shared, account, Some(permit));
        link.inbound.feed(first_frame, |_| charge(&link.account))?;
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
            writer: MessageWriter::new(cipher.sealer),
            inbound: Inbound::new(cipher.opener, Terms::first(0)),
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
    writer: &mut MessageWriter,
    shared: &Shared,
    account: &Account,
) -> Result<()> {
    let (mut buffer, mut frames) = (vec![0; BATCH * PAYLOAD], Vec::new());
    // tor closing abruptly is ordinary.
    while let Ok(length @ 1..) = tor.read(&mut buffer).await {
        frames.clear();
        for data in buffer[..length].chunks(PAYLOAD) {
            charge(account)?;
            shared.meter.sent.count(FRAME_LEN, data.len() as u64);
            let header = Header { length: data.len() as u16, ..Header::PADDING };
            writer.write(&header, |place| place.copy_from_slice(data))?;
            frames.extend_from_slice(writer.message());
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
    let mut buffer = vec![0; BATCH * FRAME_LEN];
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
            shared.meter.received.count(FRAME_LEN, header.length.into());
            charge(account)
        })?;
        account.charge_headers(peer.as_ref());
    }
}

/// With no schedule to keep, the link ends as soon as the bridge's month is used up.
fn charge(account: &Account) -> Result<()> {
    account.charge(FRAME_LEN);
    ensure!(!account.is_spent(), Refusal::Spent(None));
    Ok(())
}

/// Frames to a read.
const BATCH: usize = 64;
