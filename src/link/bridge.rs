//! Takes links from clients, and gives strangers nothing.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::connection::{Connection, Role};
use super::pacer::Pacer;
use super::relay::Link;
use super::session::Inbound;
use super::unix_time;
use crate::shaper;
use crate::wire::{Acceptor, BridgeKeys, Cipher, FRAME_LEN, Limits};

#[derive(Clone)]
pub struct Bridge {
    acceptor: Arc<Acceptor>,
    pacer: Pacer,
}

impl Bridge {
    pub fn new(keys: BridgeKeys, limits: Limits) -> Result<Self> {
        let pacer = Pacer::start().context("cannot start the pacer")?;
        Ok(Self { acceptor: Arc::new(Acceptor::new(keys, limits)), pacer })
    }

    /// Returns once the client's first frame has proved that the handshake was no recording.
    pub async fn accept(&self, mut client: TcpStream) -> Result<Link> {
        let deadline = Instant::now() + HANDSHAKE_WINDOW;
        let timed_out = || anyhow!("the handshake was not finished in time");
        let greeted = timeout_at(deadline, self.shake_hands(&mut client)).await;
        let cipher = match greeted.unwrap_or_else(|_| Err(timed_out())) {
            Ok(cipher) => cipher,
            Err(error) => {
                ignore_until(deadline, &mut client).await;
                return Err(error);
            }
        };
        let mut first_frame = [0; FRAME_LEN];
        timeout_at(deadline, client.read_exact(&mut first_frame))
            .await
            .map_err(|_| timed_out())?
            .context("the client left after the handshake")?;

        let shaper = shaper::Bridge::new(self.acceptor.limits().min_interval, self.pacer.now());
        let role = Role::Bridge(Box::new(shaper));
        let connection = Connection::new(client, role, cipher.sealer, self.pacer.clone());
        let mut link = Link::new(connection, Inbound::new(cipher.opener), None);
        link.feed(&first_frame)?;
        Ok(link)
    }

    async fn shake_hands(&self, client: &mut TcpStream) -> Result<Cipher> {
        client.set_nodelay(true).context("cannot set up the link")?;
        let mut hello = [0; FRAME_LEN];
        client.read_exact(&mut hello).await.context("the handshake was cut short")?;
        let (cipher, reply) = self.acceptor.accept(&hello, unix_time())?;
        client.write_all(&reply).await.context("cannot answer the handshake")?;
        Ok(cipher)
    }
}

/// Reads on, so that neither the time nor the manner of the hang-up depends on what was sent.
async fn ignore_until(deadline: Instant, stranger: &mut TcpStream) {
    let mut discard = [0; FRAME_LEN];
    let drain = async { while stranger.read(&mut discard).await.is_ok_and(|length| length > 0) {} };
    let _ = timeout_at(deadline, drain).await;
    sleep_until(deadline).await;
}

const HANDSHAKE_WINDOW: Duration = Duration::from_secs(30);
