//! The client's half of a handshake, over a socket.

use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use atamaraw_proto::shaper::Terms;
use atamaraw_proto::wire::{self, Cipher, Greeting, HANDSHAKE_LEN};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

/// The bridge treated the handshake as a stranger's.
#[derive(Debug, thiserror::Error)]
#[error(
    "the bridge did not answer the handshake; check the cert in the bridge line, that the line is \
     not revoked, and that this machine's clock is right"
)]
pub struct SilentBridge;

/// Sends the hello, and waits at most `patience` for the reply.
pub async fn greet(
    bridge: &mut TcpStream,
    (greeting, hello): (Greeting, [u8; HANDSHAKE_LEN]),
    patience: Duration,
) -> Result<(Cipher, Terms)> {
    bridge.write_all(&hello).await.context("cannot send the handshake")?;
    let mut reply = [0; HANDSHAKE_LEN];
    match timeout(patience, bridge.read_exact(&mut reply)).await.or(Err(SilentBridge))? {
        Ok(_) => greeting.finish(&reply).map_err(|error| match error {
            wire::Error::Refused(refusal) => refusal.into(),
            error => anyhow!(error).context("the bridge's reply is unusable"),
        }),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(SilentBridge.into()),
        Err(error) => Err(error).context("cannot read the bridge's reply"),
    }
}
