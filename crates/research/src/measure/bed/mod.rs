//! The test bed: a private Tor network, a distant bridge and a small web, with no route out.

mod bridge;
mod conditions;
mod recorded;
mod resolver;
mod server;
mod site;

use std::net::{Ipv4Addr, TcpListener};

use anyhow::{Context, Result};
use rustls::pki_types::CertificateDer;

use self::bridge::Bridge;
pub use self::conditions::{Conditions, Dip};
use self::resolver::Resolver;
use self::server::{Server, Web};
use self::site::{DOMAIN, Site};
use super::access::Access;
use super::jobs::each_at_once;
use super::namespace;
use super::tor::{Exits, Network};
use super::wiring::Relay;

/// Dropping it ends its processes.
pub struct Bed {
    /// One for all jobs, or one for each.
    pub accesses: Vec<Access>,
    /// It has signed the sites' certificate.
    pub authority: CertificateDer<'static>,
    _running: (Vec<Relay>, Vec<Bridge>, Network, Server, Resolver),
}

impl Bed {
    /// Refuses to start where there is a route out.
    pub fn start(conditions: &Conditions, jobs: usize) -> Result<Self> {
        namespace::check()?;
        let web = match conditions.pages.len() {
            0 => Web::Generated((0..conditions.sites).map(Site::generate).collect()),
            _ => Web::Recorded(conditions.pages.clone(), conditions.run),
        };
        let (resolver, server) = (Resolver::start(DOMAIN)?, Server::start(web)?);
        let mut relays = Vec::new();
        for (port, target) in [(80, server.plain), (443, server.secure)] {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
                .with_context(|| format!("cannot listen on port {port}"))?;
            relays.push(Relay::start(listener, target, conditions.beyond)?);
        }

        let network = Network::start(Exits::Anywhere { resolver: resolver.address })?;
        let count = if conditions.vary_by_load() { jobs } else { 1 };
        let started = each_at_once(0..count, |_| Bridge::start(&network, conditions));
        let (bridges, accesses) = started.into_iter().collect::<Result<_>>()?;
        let authority = server.authority.clone();
        Ok(Self { accesses, authority, _running: (relays, bridges, network, server, resolver) })
    }
}
