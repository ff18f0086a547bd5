//! The managed client: a SOCKS server whose every connection becomes a link to a bridge.

use std::future;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_proto::wire::Cert;
use tokio::net::TcpStream;

use super::args::Arguments;
use super::dial::{Dialer, within};
use super::listen;
use super::output::Line;
use super::proxy::Proxy;
use super::socks::{self, Reply, Request};
use crate::link::{self, Carrier};

pub struct Client {
    dialer: Dialer,
    links: link::Client,
}

impl Client {
    pub fn new(proxy: Option<Proxy>, load: impl FnOnce() -> Result<link::Client>) -> Result<Self> {
        Ok(Self { dialer: Dialer::from_env(proxy)?, links: load()? })
    }

    pub fn meter(&self) -> Arc<link::Meter> {
        self.links.meter()
    }

    /// Starts serving, and returns the line that tells tor where.
    pub fn listen(self) -> Result<Line> {
        let client = Arc::new(self);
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
        Ok(Line::ClientMethod(address))
    }

    async fn serve(&self, mut tor: TcpStream) -> Result<()> {
        tor.set_nodelay(true).context("cannot set up a SOCKS connection")?;
        let request = within(REQUEST_TIMEOUT, socks::read_request(&mut tor))
            .await
            .context("bad SOCKS request")?;
        let bridge = request.target;
        let link = match self.open(request).await {
            Ok(link) => link,
            Err(error) => {
                let _ = socks::reply(&mut tor, Reply::for_error(&error)).await;
                return Err(error.context(format!("cannot connect to the bridge {bridge}")));
            }
        };
        // Even if tor has gone by now, the link must end on its schedule.
        let replied = socks::reply(&mut tor, Reply::Succeeded).await;
        link.carry(future::ready(replied.map(|()| tor).context("tor stopped waiting")))
            .await
            .with_context(|| format!("the link to the bridge {bridge} failed"))
    }

    async fn open(&self, request: Request) -> Result<Carrier> {
        let cert = cert(&request.arguments).context("bad bridge line")?;
        let stream = self.dialer.dial(request.target).await?;
        self.links.connect(stream, &cert).await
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
