//! The bridge: accepts links, and hands what they carry to tor.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use anyhow::{Context, Result};
use atamaraw_proto::wire::{Cert, Refusal};
use tokio::net::TcpStream;

use super::accounting::Accounting;
use super::counts::metrics::{self, Rejections};
use super::limits::Settings;
use super::orport::OrPort;
use super::output::Line;
use super::throttle::Throttle;
use super::{env, listen, state};
use crate::link;

/// All that a bridge needs to start, from tor or from the command line.
pub struct Config {
    pub address: SocketAddr,
    pub orport: OrPort,
    pub settings: Settings,
    /// For the keys and the accounting.
    pub folder: PathBuf,
    pub metrics: Option<metrics::Address>,
}

impl Config {
    pub(super) fn from_env(metrics: Option<metrics::Address>) -> Result<Self> {
        let address = env::bind_address()?;
        let orport = OrPort::from_env()?;
        let options = env::text("TOR_PT_SERVER_TRANSPORT_OPTIONS")?.unwrap_or_default();
        let settings = Settings::parse(&options).context("bad ServerTransportOptions")?;
        Ok(Self { address, orport, settings, folder: env::path("TOR_PT_STATE_LOCATION")?, metrics })
    }
}

pub struct Bridge {
    address: SocketAddr,
    cert: Cert,
    links: link::Bridge,
    orport: OrPort,
    metrics: Option<metrics::Address>,
    rejections: Arc<Rejections>,
    /// Saved once more when the bridge is dropped.
    _accounting: Accounting,
    // One each, so that strangers' noise cannot hide a fault of the operator's.
    failed_handshakes: Throttle,
    refusals: Throttle,
    orport_failures: Throttle,
}

impl Bridge {
    pub fn new(Config { address, orport, settings, folder, metrics }: Config) -> Result<Self> {
        let keys = state::prepare(&folder)?;
        let (accounting, policy) = Accounting::open(&folder, &settings.within_descriptor_limit())?;
        Ok(Self {
            address,
            cert: keys.cert(),
            links: link::Bridge::with_policy(keys, policy)?,
            orport,
            metrics,
            rejections: Arc::default(),
            _accounting: accounting,
            refusals: Throttle::default(),
            failed_handshakes: Throttle::default(),
            orport_failures: Throttle::default(),
        })
    }

    /// Starts serving, and returns the line that tells tor where.
    pub fn listen(self) -> Result<Line> {
        if let Some(address) = self.metrics {
            metrics::serve(address, self.links.clone(), self.rejections.clone())?;
        }
        let (address, cert) = (self.address, self.cert.clone());
        let bridge = Arc::new(self);
        let bound = listen::serve(address, listen::Callers::Others, move |stream, peer| {
            bridge.clone().serve(stream, peer)
        })?;
        Ok(Line::BridgeMethod(bound, cert))
    }

    async fn serve(self: Arc<Self>, stream: TcpStream, client: SocketAddr) {
        let link = match self.links.accept(stream).await {
            Ok(link) => link,
            Err(error) if error.is::<Refusal>() => {
                self.rejections.refused.fetch_add(1, Relaxed);
                if let Some(skipped) = self.refusals.admit(Instant::now()) {
                    tracing::warn!("turned a client away: {error}{skipped}");
                }
                return;
            }
            Err(error) => {
                self.rejections.failed.fetch_add(1, Relaxed);
                if let Some(skipped) = self.failed_handshakes.admit(Instant::now()) {
                    tracing::info!("a handshake from {client} failed: {error:#}{skipped}");
                }
                return;
            }
        };
        let tor = async {
            self.orport.connect(client).await.inspect_err(|error| {
                if let Some(skipped) = self.orport_failures.admit(Instant::now()) {
                    tracing::warn!("{error:#}{skipped}");
                }
            })
        };
        // A client that simply quits ends up here, so this is no news.
        if let Err(error) = link.carry(tor).await {
            tracing::debug!("the link from {client} failed: {error:#}");
        }
    }
}
