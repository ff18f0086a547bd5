//! Makes links to a bridge.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Oracle, SECOND};
use atamaraw_proto::wire::{Cert, Greeting, HANDSHAKE_LEN, Offer};
use tokio::net::TcpStream;

use super::account::Account;
use super::allowance::Allowance;
use super::carrier::Carrier;
use super::clock::{clock, unix_time};
use super::connection::Shared;
use super::greet::greet;
use super::meter::Meter;
use super::redial::{Callback, Dial, Redial, Siblings};
use super::relay::Link;
use super::rounds::Rounds;
use super::slowdown::slowdown;
use super::sockets;
#[cfg(feature = "unshaped-client")]
use super::unshaped::Unshaped;
use super::watchdog::Watchdog;

/// The client's side of every link. Its clones share one pacer and one count of bytes.
#[derive(Clone)]
pub struct Client {
    defence: Defence,
    shared: Arc<Shared>,
    cap: Option<Arc<Allowance>>,
    siblings: Siblings,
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
            shared: Shared::new(Rounds::of_client().into())?,
            cap: None,
            siblings: Siblings::default(),
            has_logged_limit: Arc::default(),
        })
    }

    /// Charges all its links' bytes to `allowance`. They wind down when it is spent.
    pub(crate) fn charging(self, allowance: Arc<Allowance>) -> Self {
        Self { cap: Some(allowance), ..self }
    }

    /// Whether the path or a bridge's limit has ever slowed the plan down.
    pub(crate) fn was_slowed(&self) -> bool {
        self.shared.has_logged_slowness.load(Relaxed) || self.has_logged_limit.load(Relaxed)
    }

    pub(crate) fn paths(&self) -> Option<u64> {
        match &self.defence {
            Defence::Shaped { plan, .. } => paths_in_a_minute(plan),
            #[cfg(feature = "unshaped-client")]
            Defence::Unshaped => None,
        }
    }

    pub fn meter(&self) -> Arc<Meter> {
        self.shared.meter.clone()
    }

    /// Shakes hands, and opens the plan. With `dial`, the link outlives this connection.
    pub async fn connect(
        &self,
        mut bridge: TcpStream,
        cert: &Cert,
        dial: Option<Dial>,
    ) -> Result<Carrier> {
        sockets::prepare_link(&bridge).context("cannot set up the link")?;
        let hello = Greeting::new(cert, self.offer(), unix_time())?;
        let account =
            self.cap.clone().map(|cap| Account::of_client(cap, sockets::peer_of(&bridge)));
        let (shared, account) = (self.shared.clone(), Arc::new(account.unwrap_or_default()));
        let greeted = greet(&mut bridge, hello, HANDSHAKE_TIMEOUT).await;
        account.charge(2 * HANDSHAKE_LEN);
        let (cipher, terms) = greeted.inspect_err(|_| account.close(&bridge))?;
        let (plan, oracle) = match &self.defence {
            Defence::Shaped { plan, oracle } => (plan, oracle),
            #[cfg(feature = "unshaped-client")]
            Defence::Unshaped => {
                let link = Unshaped::open(bridge, cipher, shared, account).await?;
                return Ok(Carrier::Unshaped(Box::new(link)));
            }
        };
        let slowdown = slowdown(plan, &terms);
        if let Some(slowdown) = slowdown.filter(|_| !self.has_logged_limit.swap(true, Relaxed)) {
            tracing::info!("{slowdown}");
        }
        let secret = cipher.secret;
        let mut link =
            Link::new(bridge, (cipher, terms), Some(plan.clone()), clock(), shared, account);
        link.oracle = oracle.clone();
        if let Some((dial, secret)) = dial.zip(secret) {
            let callback = Callback { dial, cert: cert.clone(), offer: self.offer(), secret };
            link.watchdog =
                Watchdog::of_client(Redial::new(callback, &self.siblings, &link.connection));
        }
        Ok(Carrier::Shaped(Box::new(link)))
    }

    fn offer(&self) -> Offer {
        match &self.defence {
            Defence::Shaped { plan, .. } => Offer::shaped(plan.records),
            #[cfg(feature = "unshaped-client")]
            Defence::Unshaped => {
                Offer { records: atamaraw_proto::plan::Records::OF_ONE_FRAME, unshaped: true }
            }
        }
    }
}

/// In how many ways an opening can look in its first minute, if they can be counted.
pub fn paths_in_a_minute(plan: &Plan) -> Option<u64> {
    plan.paths(60 * SECOND)?.try_into().ok()
}

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
