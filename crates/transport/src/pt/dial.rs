//! Opens a client's TCP connections to bridges, and a bridge's to its tor.
//!
//! A client goes through tor's proxy if tor names one, and leaves from tor's source address, so
//! that the user's settings for tor hold for the transport too.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpSocket, TcpStream};

use super::env;
use super::proxy::Proxy;
use crate::link::sockets;

/// Opens a client's connections to bridges.
pub struct Dialer {
    proxy: Option<Proxy>,
    source_v4: Option<Ipv4Addr>,
    source_v6: Option<Ipv6Addr>,
}

impl Dialer {
    /// Takes the source addresses that tor names, if any.
    pub fn from_env(proxy: Option<Proxy>) -> Result<Self> {
        Ok(Self { proxy, source_v4: env::outbound_v4()?, source_v6: env::outbound_v6()? })
    }

    /// Connects to a bridge. With a proxy, there is no fallback to a direct connection.
    pub async fn dial(&self, bridge: SocketAddr) -> Result<TcpStream> {
        let first_hop = self.proxy.as_ref().map_or(bridge, Proxy::address);
        let connected = within(TIMEOUT, connect(self.source_for(first_hop.ip()), first_hop)).await;
        let Some(proxy) = &self.proxy else {
            return connected;
        };
        let mut stream = connected.context("cannot reach the proxy")?;
        within(TIMEOUT, proxy.tunnel(&mut stream, bridge)).await.context(proxy.name())?;
        Ok(stream)
    }

    fn source_for(&self, target: IpAddr) -> Option<IpAddr> {
        match target.to_canonical() {
            target if target.is_loopback() => None,
            IpAddr::V4(_) => self.source_v4.map(IpAddr::from),
            IpAddr::V6(_) => self.source_v6.map(IpAddr::from),
        }
    }
}

/// Fails with an I/O error of kind `TimedOut` if `work` takes longer than `limit`.
pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, work).await.map_err(|_| {
        io::Error::new(ErrorKind::TimedOut, format!("no answer within {} s", limit.as_secs()))
    })?
}

pub async fn connect_to_tor(tor: SocketAddr) -> Result<TcpStream> {
    connect_with(tor, |socket| {
        sockets::hold_little_from_tor(&socket.into());
        Ok(())
    })
    .await
}

async fn connect(source: Option<IpAddr>, target: SocketAddr) -> Result<TcpStream> {
    connect_with(target, |socket| {
        sockets::cap_link_window(&socket.into());
        let bound = source.map_or(Ok(()), |source| socket.bind(SocketAddr::new(source, 0)));
        bound.context("cannot use the outbound bind address")
    })
    .await
}

async fn connect_with(
    mut target: SocketAddr,
    prepare: impl FnOnce(&TcpSocket) -> Result<()>,
) -> Result<TcpStream> {
    target.set_ip(target.ip().to_canonical());
    let socket = if target.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    prepare(&socket)?;
    let stream = socket.connect(target).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

const TIMEOUT: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_source_follows_the_family_of_any_target_but_loopback() {
        let (v4, v6) = ("192.0.2.1".parse().unwrap(), "2001:db8::1".parse().unwrap());
        let dialer = Dialer { proxy: None, source_v4: Some(v4), source_v6: Some(v6) };
        let source_for = |target: &str| dialer.source_for(target.parse().unwrap());
        assert_eq!(source_for("198.51.100.1"), Some(v4.into()));
        assert_eq!(source_for("::ffff:198.51.100.1"), Some(v4.into()));
        assert_eq!(source_for("2001:db8::2"), Some(v6.into()));
        for loopback in ["127.0.0.1", "127.3.2.1", "::1", "::ffff:127.0.0.1"] {
            assert_eq!(source_for(loopback), None);
        }
    }

    /// Only Linux gives the loopback interface more than one address.
    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn a_connection_leaves_from_its_source() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let source = IpAddr::from([127, 0, 0, 7]);
        let _stream = connect(Some(source), listener.local_addr().unwrap()).await.unwrap();
        assert_eq!(listener.accept().await.unwrap().1.ip(), source);
    }
}
