//! The managed bridge: accepts links, and hands what they carry to tor.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use tokio::net::TcpStream;

use super::args::Arguments;
use super::orport::OrPort;
use super::output::Line;
use super::throttle::Throttle;
use super::{env, listen, state};
use crate::link;
use crate::shaper::{MILLISECOND, Micros};
use crate::wire::{Cert, Limits};

pub struct Bridge {
    address: SocketAddr,
    cert: Cert,
    links: link::Bridge,
    orport: OrPort,
    // One each, so that strangers' noise cannot hide a fault of the operator's.
    failed_handshakes: Throttle,
    orport_failures: Throttle,
}

impl Bridge {
    /// Checks all of the environment before it writes any file.
    pub fn new() -> Result<Self> {
        let address = env::bind_address()?;
        let orport = OrPort::from_env()?;
        let options = env::text("TOR_PT_SERVER_TRANSPORT_OPTIONS")?.unwrap_or_default();
        let limits = limits(&options).context("bad ServerTransportOptions")?;
        let keys = state::prepare(&env::path("TOR_PT_STATE_LOCATION")?)?;
        Ok(Self {
            address,
            cert: keys.cert(),
            links: link::Bridge::new(keys, limits)?,
            orport,
            failed_handshakes: Throttle::default(),
            orport_failures: Throttle::default(),
        })
    }

    /// Starts serving, and returns the line that tells tor where.
    pub fn listen(self) -> Result<Line> {
        let (address, cert) = (self.address, self.cert.clone());
        let bridge = Arc::new(self);
        let bound = listen::serve(address, move |stream, peer| bridge.clone().serve(stream, peer))?;
        Ok(Line::BridgeMethod(bound, cert))
    }

    async fn serve(self: Arc<Self>, stream: TcpStream, client: SocketAddr) {
        let link = match self.links.accept(stream).await {
            Ok(link) => link,
            Err(error) => {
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

fn limits(options: &str) -> Result<Limits> {
    let mut options = Arguments::from_server_options(options)?;
    let mut limits = Limits::default();
    if let Some(value) = options.take(MIN_INTERVAL) {
        limits.min_interval = interval(&value).with_context(|| {
            format!("{MIN_INTERVAL}={value} is not a number of milliseconds from 0.1 to 1000")
        })?;
    }
    if let Some(key) = options.leftover() {
        bail!("unknown option {key}; the only one is {MIN_INTERVAL}");
    }
    Ok(limits)
}

fn interval(milliseconds: &str) -> Option<Micros> {
    let milliseconds = milliseconds.parse::<f64>().ok().filter(|ms| (0.1..=1000.0).contains(ms))?;
    Some((milliseconds * MILLISECOND as f64).round() as Micros)
}

const MIN_INTERVAL: &str = "min-interval-ms";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_takes_decimals() {
        assert_eq!(limits("atamaraw:min-interval-ms=2.5").unwrap().min_interval, 2500);
        assert_eq!(limits("").unwrap().min_interval, Limits::default().min_interval);
    }

    #[test]
    fn an_interval_that_makes_no_sense_is_refused() {
        for value in ["", "0", "-1", "NaN", "inf", "2,5", "5ms", "99999999999999999999"] {
            assert!(limits(&format!("atamaraw:min-interval-ms={value}")).is_err(), "{value}");
        }
    }
}
