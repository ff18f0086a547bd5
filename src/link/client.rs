//! Makes links to a bridge.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connection::{Connection, Role};
use super::pacer::Pacer;
use super::relay::Link;
use super::session::Inbound;
use super::unix_time;
use crate::shaper::{self, Oracle, Plan, milliseconds};
use crate::wire::{Cert, Cipher, FRAME_LEN, Greeting, Limits};

#[derive(Clone)]
pub struct Client {
    plan: Arc<Plan>,
    oracle: Option<Arc<dyn Oracle>>,
    pacer: Pacer,
}

impl Client {
    pub fn new(plan: Arc<Plan>, oracle: Option<Arc<dyn Oracle>>) -> Result<Self> {
        plan.validate()?;
        Ok(Self { plan, oracle, pacer: Pacer::start().context("cannot start the pacer")? })
    }

    /// Shakes hands, and opens the first segment.
    pub async fn connect(&self, mut bridge: TcpStream, cert: &Cert) -> Result<Link> {
        bridge.set_nodelay(true).context("cannot set up the link")?;
        let (cipher, limits) = timeout(HANDSHAKE_TIMEOUT, shake_hands(&mut bridge, cert))
            .await
            .unwrap_or_else(|_| Err(anyhow!(SILENT_BRIDGE)))?;
        ensure!(
            self.plan.shortest_interval() >= limits.min_interval,
            "the profile sends a frame every {} ms, but this bridge allows no less than {} ms; \
             choose a slower profile or another bridge",
            milliseconds(self.plan.shortest_interval()),
            milliseconds(limits.min_interval),
        );
        let shaper = shaper::Client::new(self.plan.clone(), self.pacer.now());
        let role = Role::Client(Box::new(shaper));
        let connection = Connection::new(bridge, role, cipher.sealer, self.pacer.clone());
        connection.update(|_, _| {});
        Ok(Link::new(connection, Inbound::new(cipher.opener), self.oracle.clone()))
    }
}

async fn shake_hands(bridge: &mut TcpStream, cert: &Cert) -> Result<(Cipher, Limits)> {
    let (greeting, hello) = Greeting::new(cert, unix_time())?;
    bridge.write_all(&hello).await.context("cannot send the handshake")?;
    let mut reply = [0; FRAME_LEN];
    match bridge.read_exact(&mut reply).await {
        Ok(_) => greeting.finish(&reply).context("the bridge's reply is unusable"),
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(anyhow!(SILENT_BRIDGE)),
        Err(error) => Err(error).context("cannot read the bridge's reply"),
    }
}

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
const SILENT_BRIDGE: &str = "the bridge did not answer the handshake; check the cert in the \
                             bridge line, and that this machine's clock is right";
