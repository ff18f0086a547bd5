//! Makes links to a bridge.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::Oracle;
use atamaraw_proto::wire::{Cert, Greeting, Offer};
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
    account: Arc<Account>,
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
            account: Arc::default(),
            siblings: Siblings::default(),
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

    /// Shakes hands, and opens the plan. With `dial`, the link outlives this connection.
    pub async fn connect(
        &self,
        mut bridge: TcpStream,
        cert: &Cert,
        dial: Option<Dial>,
    ) -> Result<Carrier> {
        sockets::prepare_link(&bridge).context("cannot set up the link")?;
        let hello = Greeting::new(cert, self.offer(), unix_time())?;
        let (cipher, terms) = greet(&mut bridge, hello, HANDSHAKE_TIMEOUT).await?;
        let (shared, account) = (self.shared.clone(), self.account.clone());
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

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
