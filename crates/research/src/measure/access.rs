//! A bridge into a Tor network, and what is run through it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_profile::Loaded;
use atamaraw_proto::plan::Plan;
use atamaraw_transport::link;
use atamaraw_transport::setup::{BridgeLine, TUNING};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::baseline::Baseline;
use super::interrupt;
use super::route::Route;
use super::tor::{Directory, Node, Tor};
use super::wiring::RestingPace;

/// What the control goes by in results. No profile can: a folder of that name is `./unshaped`.
pub const CONTROL: &str = "unshaped";

/// A bridge, and the Tor network behind it.
pub struct Access {
    pub bridge: BridgeLine,
    pub directory: Directory,
    pub before_load: Option<BeforeLoad>,
}

/// Sets the test bed's lines for a load. It takes the URL's place in the list, and how often the
/// list has been gone through.
pub type BeforeLoad = Arc<dyn Fn(usize, usize) + Send + Sync>;

/// A profile, or the control.
pub struct Subject {
    pub name: String,
    pub(super) links: link::Client,
    pub(super) pace: RestingPace,
    /// The control has none.
    pub(super) plan: Option<Arc<Plan>>,
    /// With which this program runs it as a transport.
    pub(super) arguments: Vec<String>,
}

impl Subject {
    /// `arguments` make another process load the same profile.
    pub fn profile(name: &str, profile: &Loaded, arguments: Vec<String>) -> Result<Self> {
        let links = link::Client::new(profile.plan.clone(), profile.oracle())?;
        let (pace, plan) = (RestingPace::of(&profile.plan), Some(profile.plan.clone()));
        Ok(Self { name: name.to_owned(), links, pace, plan, arguments })
    }

    /// The same transport with no shaping.
    pub fn control() -> Result<Self> {
        let arguments = vec!["--unshaped-control".to_owned()];
        let (links, pace) = (link::Client::unshaped()?, RestingPace::default());
        Ok(Self { name: CONTROL.to_owned(), links, pace, plan: None, arguments })
    }
}

impl Access {
    /// Shakes hands once, since a Tor client would meet a refusal only by trying for ever.
    pub fn check(&self, subject: &Subject) -> Result<()> {
        let checked = interrupt::block_on(async {
            let dialled = timeout(DIAL_TIMEOUT, TcpStream::connect(self.bridge.address)).await;
            subject.links.connect(dialled??, &self.bridge.cert, None).await.map(drop)
        });
        checked.with_context(|| format!("cannot use the bridge for {}", subject.name))
    }

    /// The bridge's line, for a client that reaches it by way of `address`.
    pub(super) fn line(&self, address: SocketAddr) -> String {
        format!("Bridge {}", BridgeLine { address, ..self.bridge.clone() })
    }

    /// Returns once it has bootstrapped. `transport` ends a `ClientTransportPlugin` line.
    pub(super) fn start_tor(&self, address: SocketAddr, transport: &str) -> Result<(Tor, Route)> {
        let mut node = Node::new("client", &self.directory)?;
        let socks = node.client(&self.line(address), transport)?;
        if let Directory::Public = self.directory {
            node.set(TUNING.map(|(key, value)| format!("{key} {value}")));
        }
        bootstrap(node, socks)
    }

    /// The same for a tor that reaches this network without atamaraw.
    pub(super) fn start_baseline(&self, baseline: &Baseline) -> Result<(Tor, Route)> {
        let mut node = Node::new("baseline", &self.directory)?;
        let socks = node.reserve_port()?;
        node.set([format!("SocksPort {socks}")].iter().chain(&baseline.settings));
        bootstrap(node, socks)
    }
}

fn bootstrap(node: Node, socks: SocketAddr) -> Result<(Tor, Route)> {
    let tor = node.start()?;
    tor.wait_until("bootstrapping", BOOTSTRAP_TIMEOUT, || Ok(tor.is_bootstrapped()))?;
    Ok((tor, Route::socks(socks)))
}

const DIAL_TIMEOUT: Duration = Duration::from_secs(30);
/// The public network's directory is several megabytes, and a profile may be slow.
pub const BOOTSTRAP_TIMEOUT: Duration = Duration::from_secs(900);
