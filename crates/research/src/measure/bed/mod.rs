//! The test bed: a private Tor network, a distant bridge and a small web, with no route out.

mod resolver;
mod server;
mod site;

use std::net::{Ipv4Addr, TcpListener};
use std::{env, fmt};

use anyhow::{Context, Result};
use rustls::pki_types::CertificateDer;

use self::resolver::Resolver;
use self::server::Server;
use self::site::{DOMAIN, Site};
use super::access::Access;
use super::load::Url;
use super::namespace;
use super::tasks::listen;
use super::tor::{Bridge, Exits, Network};
use super::wiring::{Line, Relay};

#[derive(Clone, Copy)]
pub struct Conditions {
    pub sites: usize,
    /// Between client and bridge.
    pub link: Line,
    /// Between the exits and the sites. It stands for the rest of a real circuit too.
    pub beyond: Line,
}

/// Dropping it ends its processes.
pub struct Bed {
    pub access: Access,
    /// It has signed the sites' certificate.
    pub authority: CertificateDer<'static>,
    _running: (Vec<Relay>, Bridge, Network, Server, Resolver),
}

impl Bed {
    /// Refuses to start where there is a route out.
    pub fn start(conditions: Conditions) -> Result<Self> {
        namespace::check()?;
        let sites: Vec<Site> = (0..conditions.sites).map(Site::generate).collect();
        let (resolver, server) = (Resolver::start(DOMAIN)?, Server::start(sites)?);
        let mut relays = Vec::new();
        for (port, target) in [(80, server.plain), (443, server.secure)] {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
                .with_context(|| format!("cannot listen on port {port}"))?;
            relays.push(Relay::start(listener, target, conditions.beyond)?);
        }

        let network = Network::start(Exits::Anywhere { resolver: resolver.address })?;
        let bridge = network.bridge(&env::current_exe()?, &[BRIDGE_OPTIONS])?;
        let link = Relay::start(listen()?, bridge.address, conditions.link)?;
        let access = Access {
            bridge: bridge.lines.at(link.address).parse()?,
            directory: network.directory.clone(),
        };
        relays.push(link);
        let authority = server.authority.clone();
        Ok(Self { access, authority, _running: (relays, bridge, network, server, resolver) })
    }
}

impl Conditions {
    pub fn urls(&self) -> Result<Vec<Url>> {
        (0..self.sites).map(|site| Site::generate(site).url().parse()).collect()
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the test bed ({} ms", self.link.round_trip.as_millis())?;
        if let Some(rate) = self.link.bytes_per_second {
            write!(f, " and {} Mbit/s", rate * 8.0 / 1e6)?;
        }
        write!(f, " to the bridge, {} ms beyond it)", self.beyond.round_trip.as_millis())
    }
}

const BRIDGE_OPTIONS: &str = "ServerTransportOptions atamaraw allow-unshaped=1";
