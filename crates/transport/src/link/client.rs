//! Makes links to a bridge.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use atamaraw_proto::shaper::{Oracle, Plan, Terms};
use atamaraw_proto::wire::{self, Cert, Cipher, FRAME_LEN, Greeting, Offer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::account::Account;
use super::allowance::Allowance;
use super::carrier::Carrier;
use super::connection::Shared;
use super::fit::fit;
use super::meter::Meter;
use super::relay::Link;
use super::sockets;
#[cfg(feature = "unshaped-client")]
use super::unshaped::Unshaped;
use super::wall_clock::unix_time;

#[derive(Clone)]
pub struct Client {
    defence: Defence,
    shared: Arc<Shared>,
    account: Arc<Account>,
    has_logged_limit: Arc<AtomicBool>,
    wire_version: Arc<AtomicU8>,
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
            shared: Shared::new()?,
            account: Arc::default(),
            has_logged_limit: Arc::default(),
            wire_version: Arc::default(),
        })
    }

    /// Charges all its links' bytes to `allowance`. Closing them is up to the caller.
    pub(crate) fn charging(self, allowance: Arc<Allowance>) -> Self {
        Self { account: Arc::new(Account::of_client(allowance)), ..self }
    }

    /// That of the latest link.
    pub(crate) fn wire_version(&self) -> Option<u8> {
        Some(self.wire_version.load(Relaxed)).filter(|&version| version > 0)
    }

    /// Whether it asks a bridge for records.
    pub fn has_records(&self) -> bool {
        matches!(&self.defence, Defence::Shaped { plan, .. } if plan.records.is_some())
    }

    /// Whether the path or a bridge's limit has ever slowed the plan down.
    pub(crate) fn was_slowed(&self) -> bool {
        self.shared.has_logged_slowness.load(Relaxed) || self.has_logged_limit.load(Relaxed)
    }

    pub fn meter(&self) -> Arc<Meter> {
        self.shared.meter.clone()
    }

    /// Shakes hands, and opens the first segment.
    pub async fn connect(&self, mut bridge: TcpStream, cert: &Cert) -> Result<Carrier> {
        sockets::prepare(&bridge).context("cannot set up the link")?;
        let (cipher, terms) = timeout(HANDSHAKE_TIMEOUT, self.shake_hands(&mut bridge, cert))
            .await
            .unwrap_or_else(|_| Err(anyhow!(SILENT_BRIDGE)))?;
        self.wire_version.store(terms.version as u8, Relaxed);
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
        let (plan, slowdown) = fit(plan, &terms)?;
        if let Some(slowdown) = slowdown.filter(|_| !self.has_logged_limit.swap(true, Relaxed)) {
            tracing::info!("{slowdown}");
        }
        let now = self.shared.pacer.now();
        let mut link = Link::new(
            bridge,
            (cipher, terms),
            Some(plan),
            now,
            self.shared.clone(),
            self.account.clone(),
        );
        link.oracle = oracle.clone();
        Ok(Carrier::Shaped(Box::new(link)))
    }

    async fn shake_hands(&self, bridge: &mut TcpStream, cert: &Cert) -> Result<(Cipher, Terms)> {
        let offer = match &self.defence {
            Defence::Shaped { plan, .. } => Offer::newest(plan.records),
            #[cfg(feature = "unshaped-client")]
            Defence::Unshaped => super::unshaped::OFFER,
        };
        let (greeting, hello) = Greeting::new(cert, offer, unix_time())?;
        bridge.write_all(&hello).await.context("cannot send the handshake")?;
        let mut reply = [0; FRAME_LEN];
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
