//! The way into Tor that a load takes.

#[cfg(feature = "arti")]
mod arti;
mod opened;

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use tokio::net::TcpStream;
use tokio_socks::tcp::Socks5Stream;

#[cfg(feature = "arti")]
pub use self::arti::Arti;
pub use self::opened::{Hop, Opened, Stream};

/// All of a route's streams may share a circuit.
#[derive(Clone)]
pub enum Route {
    Socks {
        proxy: SocketAddr,
        /// tor keeps streams with different passwords on different circuits.
        password: u64,
    },
    #[cfg(feature = "arti")]
    Arti(Arti),
}

impl Route {
    pub fn socks(proxy: SocketAddr) -> Self {
        Self::Socks { proxy, password: rand::random() }
    }

    /// A route that shares no circuit with this one, as Tor Browser gives each site.
    pub fn isolated(&self) -> Self {
        match self {
            Self::Socks { proxy, .. } => Self::socks(*proxy),
            #[cfg(feature = "arti")]
            Self::Arti(arti) => Self::Arti(arti.isolated()),
        }
    }

    /// The exit looks the host up; nothing here does.
    pub async fn open(&self, host: &str, port: u16) -> Result<Opened> {
        match *self {
            Self::Socks { proxy, password } => {
                let socket = TcpStream::connect(proxy)
                    .await
                    .with_context(|| format!("cannot reach tor's SOCKS port {proxy}"))?;
                socket.set_nodelay(true)?;
                let password = password.to_string();
                let stream = Socks5Stream::connect_with_password_and_socket(
                    socket,
                    (host, port),
                    "atamaraw",
                    &password,
                );
                let stream = stream.await.map_err(explain)?.into_inner();
                Ok(Opened { stream: Box::new(stream), circuit: None })
            }
            #[cfg(feature = "arti")]
            Self::Arti(ref arti) => arti.open(host, port).await,
        }
    }
}

/// What tor means by each SOCKS reply.
fn explain(error: tokio_socks::Error) -> anyhow::Error {
    use tokio_socks::Error;
    let cause = match &error {
        Error::HostUnreachable => "the exit could not find or reach the host",
        Error::ConnectionRefused => "the host refused the connection",
        Error::ConnectionNotAllowedByRuleset => "the exit's policy or tor's own forbids it",
        Error::TtlExpired => "tor gave up waiting for a circuit or the exit",
        Error::GeneralSocksServerFailure => "tor's log may say why",
        Error::InvalidResponseVersion => "the proxy does not speak SOCKS5",
        Error::Io(_) => "the proxy broke off",
        _ => "the proxy declined",
    };
    anyhow!("cannot connect: {cause} ({error})")
}
