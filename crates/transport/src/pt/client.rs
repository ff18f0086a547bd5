//! The client's end of the transport, as tor starts it.
//!
//! It is a SOCKS server on loopback. Each connection that tor makes names a bridge and its cert,
//! and becomes one link to that bridge. The client also enforces the monthly cap, and remembers how
//! its links have fared, for `atamaraw status`.

use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{future, process};

use anyhow::{Context, Result};
use atamaraw_proto::wire::{self, Cert};
use tokio::net::TcpStream;

use super::args::Arguments;
use super::counts::cap::Cap;
use super::counts::keeper::Keeper;
use super::counts::totals;
use super::dial::{Dialer, within};
use super::health::Health;
use super::output::OutputLine;
use super::proxy::Proxy;
use super::report::{self, ClientAnswer, Report, RunCost};
use super::socks::{self, Reply, Request};
use super::{env, listen, log};
use crate::link::{self, Carrier};

/// The options that only a client takes.
pub struct ClientOptions {
    /// The profile's name, or `None` for the control of a measurement.
    pub profile: Option<String>,
    /// Loads that profile. A bridge never calls it.
    pub load: Box<dyn FnOnce() -> Result<link::Client>>,
    pub keep_totals: bool,
    pub monthly_bytes: Option<u64>,
}

/// A client that has loaded its profile and read its counts.
pub struct ManagedClient {
    dialer: Arc<Dialer>,
    links: link::Client,
    profile: Option<String>,
    paths: Option<u64>,
    started: Instant,
    cap: Option<Cap>,
    health: Mutex<Health>,
}

impl ManagedClient {
    /// Loads the profile and opens the counts. The keepers save those once more when dropped.
    pub fn new(proxy: Option<Proxy>, options: ClientOptions) -> Result<(Self, Vec<Keeper>)> {
        let (dialer, mut links) = (Dialer::from_env(proxy)?.into(), (options.load)()?);
        let (mut keepers, mut cap) = (Vec::new(), None);
        if let Some(limit) = options.monthly_bytes {
            let (opened, keeper) = Cap::open(env::path(STATE)?, limit)?;
            links = links.charging(opened.allowance.clone());
            keepers.push(keeper);
            cap = Some(opened);
        }
        if options.keep_totals {
            keepers.push(totals::keep(env::path(STATE)?, links.meter())?);
        }
        let (profile, paths, started) = (options.profile, links.paths(), Instant::now());
        Ok((
            Self { dialer, links, profile, paths, started, cap, health: Mutex::default() },
            keepers,
        ))
    }

    /// Starts serving, and returns the line that tells tor where.
    pub fn listen(self) -> Result<OutputLine> {
        let client = Arc::new(self);
        let reporter = client.clone();
        if let Ok(folder) = env::path(STATE)
            && let Err(error) = report::CLIENT.serve(&folder, move || reporter.answer())
        {
            tracing::warn!("`atamaraw status` will not find this client: {error:#}");
        }
        let address = listen::serve(
            SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
            listen::Callers::Tor,
            move |tor, _| {
                let client = client.clone();
                async move {
                    // All that tor itself can tell the user is "general SOCKS server failure".
                    if let Err(error) = client.serve(tor).await {
                        tracing::warn!("{error:#}");
                    }
                }
            },
        )?;
        Ok(OutputLine::ClientMethod(address))
    }

    async fn serve(&self, mut tor: TcpStream) -> Result<()> {
        tor.set_nodelay(true).context("cannot set up a SOCKS connection")?;
        let request = within(REQUEST_TIMEOUT, socks::read_request(&mut tor))
            .await
            .context("bad SOCKS request")?;
        let number = self.health().begin(request.target);
        let carried = self.carry(tor, request, number).await;
        let failure = carried.as_ref().err().map(|error| log::for_tor(&format!("{error:#}")));
        self.health().end(number, failure);
        carried
    }

    async fn carry(&self, mut tor: TcpStream, request: Request, number: u64) -> Result<()> {
        let bridge = request.target;
        let link = match self.below_cap(self.open(request)).await {
            Ok(link) => link,
            Err(error) => {
                let _ = socks::reply(&mut tor, Reply::for_error(&error)).await;
                return Err(error.context(format!("cannot connect to the bridge {bridge}")));
            }
        };
        self.health().link(number, bridge, link.pulse());
        // Even if tor has gone by now, the link must end on its schedule.
        let replied = socks::reply(&mut tor, Reply::Succeeded).await;
        let tor = future::ready(replied.map(|()| tor).context("tor stopped waiting"));
        let carried = self.wind_down_at_cap(link.carry(tor)).await;
        carried.with_context(|| format!("the link to the bridge {bridge} failed"))
    }

    /// Gives the work up at the monthly cap, or does not begin it.
    async fn below_cap<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(cap) = &self.cap else { return work.await };
        cap.reserve().await;
        tokio::select! {
            biased;
            reason = cap.reached() => Err(reason),
            done = work => done,
        }
    }

    /// A link that reaches the cap ends by itself, when it rests. The cap is then the reason to give.
    async fn wind_down_at_cap(&self, link: impl Future<Output = Result<()>>) -> Result<()> {
        let Some(cap) = &self.cap else { return link.await };
        let mut link = pin!(link);
        tokio::select! {
            biased;
            reason = cap.reached() => {
                let _ = link.await;
                Err(reason)
            }
            carried = &mut link => carried,
        }
    }

    fn answer(&self) -> ClientAnswer {
        let (health, meter) = (self.health(), self.links.meter());
        let wire_bytes = meter.sent.wire_bytes() + meter.received.wire_bytes();
        let run = RunCost { wire_bytes, seconds: self.started.elapsed().as_secs() };
        let report = Report {
            version: env!("CARGO_PKG_VERSION").into(),
            profile: self.profile.clone(),
            paths: self.paths,
            links: health.links(),
            wire_version: Some(wire::VERSION as u8),
            link_too_slow: self.links.was_slowed(),
            failure: health.latest_failure(),
            bridges: health.states(),
            month: self.cap.as_ref().map(Cap::month),
        };
        ClientAnswer { report, process: process::id(), run }
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn open(&self, request: Request) -> Result<Carrier> {
        let cert = cert(&request.arguments).context("bad bridge line")?;
        let (dialer, bridge) = (self.dialer.clone(), request.target);
        let dial: link::Dial = Arc::new(move || {
            let dialer = dialer.clone();
            Box::pin(async move { dialer.dial(bridge).await })
        });
        self.links.connect(dial().await?, &cert, Some(dial)).await
    }
}

fn cert(arguments: &[u8]) -> Result<Cert> {
    let mut arguments = Arguments::from_socks(arguments)?;
    let cert = arguments.take("cert").context("it has no cert= argument")?.parse()?;
    // Not an error: a later bridge may hand out arguments that this client can do without.
    if let Some(key) = arguments.leftover() {
        tracing::warn!("ignoring the bridge line's argument {key}: only cert has a meaning");
    }
    Ok(cert)
}

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
const STATE: &str = "TOR_PT_STATE_LOCATION";
