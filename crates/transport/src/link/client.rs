//! Makes links to a bridge.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Oracle, Terms};
use atamaraw_proto::wire::{self, Cert, Cipher, Greeting, HANDSHAKE_LEN, Offer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::account::Account;
use super::allowance::Allowance;
use super::carrier::Carrier;
use super::clock::{clock, unix_time};
use super::connection::Shared;
use super::meter::Meter;
use super::relay::Link;
use super::slowdown::slowdown;
use super::sockets;
#[cfg(feature = "unshaped-client")]
use super::unshaped::Unshaped;

/// The client's side of every link. Its clones share one pacer and one count of bytes.
#[derive(Clone)]
pub struct Client {
    defence: Defence,
    shared: Arc<Shared>,
    account: Arc<Account>,
    has_logged_limit: Arc<AtomicBool>,
}

#[derive(Clone)]
enum Defence {
    Shaped {
        plan: Arc<Plan>,
        oracle: Option<Arc<dyn Oracle>>,
    },
    /// The control of a measurement. A build without it has no way to send undefended traffic.
    #[cfg(feature = "unshaped-client")]
    Unshaped,
}

impl Client {
    pub fn new(plan: Arc<Plan>, oracle: Option<Arc<dyn Oracle>>) -> Result<Self> {
        plan.validate()?;
        Self::with(Defence::Shaped { plan, oracle })
    }

    /// Its links have no defence at all.
    #[cfg(feature = "unshaped-client")]
    pub fn unshaped() -> Result<Self> {
        Self::with(Defence::Unshaped)
    }

    fn with(defence: Defence) -> Result<Self> {
        Ok(Self {
            defence,
            shared: Shared::new(Arc::default())?,
            account: Arc::default(),
            has_logged_limit: Arc::default(),
        })
    }

    /// Charges all its links' bytes to `allowance`. They wind down when it is spent.
    pub(crate) fn charging(self, allowance: Arc<Allowance>) -> Self {
        Self { account: Arc::new(Account::of_client(allowance)), ..self }
    }

    /// Whether the path or a bridge's limit has ever slowed the plan down.
    pub(crate) fn was_slowed(&self) -> bool {
        self.shared.has_logged_slowness.load(Relaxed) || self.has_logged_limit.load(Relaxed)
    }

    pub fn meter(&self) -> Arc<Meter> {
        self.shared.meter.clone()
    }

    /// Shakes hands, and opens the plan.
    pub async fn connect(&self, mut bridge: TcpStream, cert: &Cert) -> Result<Carrier> {
        sockets::prepare(&bridge).context("cannot set up the link")?;
        let (cipher, terms) = timeout(HANDSHAKE_TIMEOUT, self.shake_hands(&mut bridge, cert))
            .await
            .unwrap_or_else(|_| Err(anyhow!(SILENT_BRIDGE)))?;
        let (plan, oracle) = match &self.defence {
            Defence::Shaped { plan, oracle } => (plan, oracle),
            #[cfg(feature = "unshaped-client")]
            Defence::Unshaped => {
                let link =
                    Unshaped::open(bridge, cipher, self.shared.clone(), self.account.clone())
                        .await?;
                return Ok(Carrier::Unshaped(Box::new(link)));
            }
        };
        let slowdown = slowdown(plan, &terms);
        if let Some(slowdown) = slowdown.filter(|_| !self.has_logged_limit.swap(true, Relaxed)) {
            tracing::info!("{slowdown}");
        }
        let now = clock();
        let mut link = Link::new(
            bridge,
            (cipher, terms),
            Some(plan.clone()),
            now,
            self.shared.clone(),
            self.account.clone(),
        );
        link.oracle = oracle.clone();
        Ok(Carrier::Shaped(Box::new(link)))
    }

    async fn shake_hands(&self, bridge: &mut TcpStream, cert: &Cert) -> Result<(Cipher, Terms)> {
        let offer = match &self.defence {
            Defence::Shaped { plan, .. } => Offer::shaped(plan.records),
            #[cfg(feature = "unshaped-client")]
            Defence::Unshaped => {
                Offer { records: atamaraw_proto::plan::Records::OF_ONE_FRAME, unshaped: true }
            }
        };
        let (greeting, hello) = Greeting::new(cert, offer, unix_time())?;
        bridge.write_all(&hello).await.context("cannot send the handshake")?;
        let mut reply = [0; HANDSHAKE_LEN];
        match bridge.read_exact(&mut reply).await {
            Ok(_) => greeting.finish(&reply).map_err(|error| match error {
                wire::Error::Refused(refusal) => refusal.into(),
                error => anyhow!(error).context("the bridge's reply is unusable"),
            }),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(anyhow!(SILENT_BRIDGE)),
            Err(error) => Err(error).context("cannot read the bridge's reply"),
        }
    }
}

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
const SILENT_BRIDGE: &str = "the bridge did not answer the handshake; check the cert in the \
                             bridge line, that the line is not revoked, and that this machine's \
                             clock is right";
