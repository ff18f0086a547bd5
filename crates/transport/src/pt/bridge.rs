//! The bridge's end of the transport, which accepts links and hands what they carry to tor.
//!
//! It starts in two stages, because tor is told of their failures in different ways.
//! [`PreparedBridge::new`] reads the state folder, and [`PreparedBridge::listen`] opens the ports.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::wire::{Cert, Refusal};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::counts::keeper::{Inbox, Keeper};
use super::counts::ledger::Ledger;
use super::counts::metrics::{self, Rejections};
use super::limits::Options;
use super::listen::Callers;
use super::orport::OrPort;
use super::report::{self, Books, BridgeAnswer};
use super::throttle::Throttle;
use super::{env, listen, state};
use crate::{link, platform};

/// All that a bridge needs to start, from tor or from the command line.
pub struct BridgeConfig {
    /// The addresses to listen on, of which there is at least one.
    pub addresses: Vec<SocketAddr>,
    pub orport: OrPort,
    pub limits: Options,
    /// The state folder, which holds the keys and the counts.
    pub folder: PathBuf,
    pub metrics: Option<metrics::Address>,
    /// Where clients reach the bridge, if its operator has said.
    pub public_ip: Option<IpAddr>,
}

impl BridgeConfig {
    /// tor names one address, which comes before `more`.
    pub(super) fn from_env(
        more: &[SocketAddr],
        metrics: Option<metrics::Address>,
        public_ip: Option<IpAddr>,
    ) -> Result<Self> {
        let addresses = [&[env::bind_address()?], more].concat();
        let orport = OrPort::from_env()?;
        let options = env::text("TOR_PT_SERVER_TRANSPORT_OPTIONS")?.unwrap_or_default();
        let limits = Options::parse(&options).context("bad ServerTransportOptions")?;
        Ok(Self {
            addresses,
            orport,
            limits,
            folder: env::path("TOR_PT_STATE_LOCATION")?,
            metrics,
            public_ip,
        })
    }
}

/// A bridge that has read its state folder, and does not listen yet.
pub struct PreparedBridge {
    addresses: Vec<SocketAddr>,
    cert: Cert,
    folder: PathBuf,
    metrics: Option<metrics::Address>,
    public_ip: Option<IpAddr>,
    ledger: Ledger,
    inbox: Inbox,
    server: Arc<Server>,
}

/// A bridge that serves. Dropping it saves its counts once more.
pub struct Listening {
    pub addresses: Vec<SocketAddr>,
    pub cert: Cert,
    server: Arc<Server>,
    _keeper: Keeper,
}

/// What the tasks of all of a bridge's connections share.
struct Server {
    links: link::Bridge,
    orport: OrPort,
    rejections: Arc<Rejections>,
    is_stopping: watch::Sender<bool>,
    /// Why the latest client could not be handed to tor, if it could not.
    tor_failure: watch::Sender<Option<String>>,
    // One each, so that strangers' noise cannot hide a fault of the operator's.
    failed_handshakes: Throttle,
    refusals: Throttle,
    orport_failures: Throttle,
}

impl PreparedBridge {
    /// Reads the state folder, and makes the keys if this is the first start.
    pub fn new(
        BridgeConfig { addresses, orport, limits, folder, metrics, public_ip }: BridgeConfig,
        rounds: Arc<link::Rounds>,
    ) -> Result<Self> {
        let keys = state::prepare(&folder)?;
        let cert = keys.cert();
        let inbox = Inbox::new();
        let ledger = Ledger::open(&folder, keys, limits, inbox.notifier(), rounds)?;
        let server = Arc::new(Server {
            links: ledger.links(),
            orport,
            rejections: Arc::default(),
            is_stopping: watch::Sender::new(false),
            tor_failure: watch::Sender::default(),
            refusals: Throttle::default(),
            failed_handshakes: Throttle::default(),
            orport_failures: Throttle::default(),
        });
        Ok(Self { addresses, cert, folder, metrics, public_ip, ledger, inbox, server })
    }

    /// Starts serving. A tor that is not the parent knows nothing of the port, so the file of the
    /// bridge line says.
    pub fn listen(self, tor_is_parent: bool) -> Result<Listening> {
        let Self { addresses, cert, folder, metrics, public_ip, ledger, inbox, server } = self;
        if let Some(address) = metrics {
            metrics::serve(address, server.rejections.clone(), ledger.published())?;
        }
        let open = |&address| listen::open(address, Callers::Others, &addresses);
        let listeners = addresses.iter().map(open).collect::<Result<Vec<_>>>()?;
        let addresses =
            listeners.iter().map(|it| it.local_addr()).collect::<Result<Vec<_>, _>>()?;
        state::write_bridge_line(
            &folder,
            &cert,
            addresses.first().copied().filter(|_| !tor_is_parent),
        );
        let (books, reporter) = (ledger.books(), server.clone());
        let keeper = ledger.keep(inbox, addresses.clone(), public_ip)?;
        if let Err(error) =
            report::BRIDGE.serve(&folder, move || reporter.answer(books.borrow().clone()))
        {
            tracing::warn!("`atamaraw status` and `cost` will not find this bridge: {error:#}");
        }
        for listener in listeners {
            let (server, stopping) = (server.clone(), server.stopping());
            let accept = listen::accept_all(listener, move |stream, peer| {
                server.clone().serve(stream, peer)
            });
            tokio::spawn(async {
                tokio::select! {
                    biased;
                    () = stopping => {}
                    () = accept => {}
                }
            });
        }
        tokio::spawn(keep_memory_low());
        Ok(Listening { addresses, cert, server, _keeper: keeper })
    }
}

impl Listening {
    /// Takes no new links, and waits until each open one has ended or come to rest.
    pub async fn let_paths_end(&self, patience: Duration) {
        self.server.is_stopping.send_replace(true);
        tracing::info!(
            "stopping: no new links, and pages that are loading have {} s to end; a second signal stops at once",
            patience.as_secs()
        );
        let all_ended = async {
            while self.server.links.connections() > 0 {
                sleep(Duration::from_millis(100)).await;
            }
        };
        if timeout(patience, all_ended).await.is_err() {
            tracing::info!("the time is up, so the remaining links are cut");
        }
    }
}

impl Server {
    fn answer(&self, books: Books) -> BridgeAnswer {
        let budget = self.links.budget();
        BridgeAnswer {
            books,
            exact: [&budget.month, &budget.day].map(|count| count.usage(link::unix_time())),
            was_reached: self.links.was_reached(),
            tor_failure: self.tor_failure.borrow().clone(),
        }
    }

    fn stopping(&self) -> impl Future<Output = ()> + use<> {
        let mut is_stopping = self.is_stopping.subscribe();
        async move { drop(is_stopping.wait_for(|&is_stopping| is_stopping).await) }
    }

    async fn serve(self: Arc<Self>, stream: TcpStream, client: SocketAddr) {
        let accepted = tokio::select! {
            biased;
            () = self.stopping() => return,
            accepted = self.links.accept(stream) => accepted,
        };
        let link = match accepted {
            Ok(Some(link)) => link,
            Ok(None) => return,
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
            let connected = self.orport.connect(client).await;
            self.tor_failure
                .send_replace(connected.as_ref().err().map(|error| format!("{error:#}")));
            connected.inspect_err(|error| {
                if let Some(skipped) = self.orport_failures.admit(Instant::now()) {
                    tracing::warn!("{error:#}{skipped}");
                }
            })
        };
        let rested = link.rested();
        tokio::select! {
            // A client that simply quits ends up here, so this is no news.
            carried = link.carry(tor) => if let Err(error) = carried {
                tracing::debug!("the link from {client} failed: {error:#}");
            },
            () = async { self.stopping().await; rested.await } => {}
        }
    }
}

/// Returns freed memory to the system. It goes by the clock alone, and runs on the links' own
/// thread, so that none of them holds a lock meanwhile.
async fn keep_memory_low() {
    loop {
        sleep(Duration::from_secs(20)).await;
        platform::return_free_memory();
    }
}

/// How long open paths have after SIGINT, unless the operator says. It covers a page under `web`.
pub const STOP_SECONDS: u64 = 60;
