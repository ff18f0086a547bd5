//! Listening sockets, and the loop that gives each connection a task of its own.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

use super::throttle::Throttle;
use crate::link::sockets;
use crate::platform;

/// Who connects to a listener.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Callers {
    /// The local tor, which brings the data that a link is to carry.
    Tor,
    Others,
}

/// Serves `address` in the background, and returns the address that it really got.
pub fn serve<F>(
    address: SocketAddr,
    callers: Callers,
    handle: impl Fn(TcpStream, SocketAddr) -> F + Send + 'static,
) -> Result<SocketAddr>
where
    F: Future<Output = ()> + Send + 'static,
{
    let listener = open(address, callers, &[])?;
    let bound = listener.local_addr()?;
    tokio::spawn(accept_all(listener, handle));
    Ok(bound)
}

/// Opens a listener. `beside` holds the other addresses of the same service.
pub fn open(address: SocketAddr, callers: Callers, beside: &[SocketAddr]) -> Result<TcpListener> {
    let has_ipv4 = beside.iter().any(|other| other.is_ipv4() && other.port() == address.port());
    bind(address, callers, has_ipv4).map_err(|error| explain(&error, address.port()))
}

/// Gives each connection a task of its own. Dropping the future closes the port, and leaves those
/// tasks running.
pub async fn accept_all<F>(listener: TcpListener, handle: impl Fn(TcpStream, SocketAddr) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let failures = Throttle::default();
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                tokio::spawn(handle(stream, peer));
                // In a flood, each caller gets its turn before the next can evict it.
                tokio::task::yield_now().await;
            }
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if let Some(skipped) = failures.admit(Instant::now()) {
                    tracing::warn!("cannot accept connections for now: {error}{skipped}");
                }
                // The connection is still queued, so an immediate retry would spin.
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

fn bind(address: SocketAddr, callers: Callers, only_v6: bool) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    platform::allow_rebinding(&socket)?;
    if address.is_ipv6() {
        // tor gives a transport one address, so [::] must serve IPv4 too where the system can.
        let _ = socket.set_only_v6(only_v6);
    }
    if callers == Callers::Tor {
        sockets::hold_little_from_tor(&(&socket).into());
    } else {
        sockets::cap_link_window(&(&socket).into());
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

fn explain(error: &io::Error, port: u16) -> anyhow::Error {
    let privileged = error.kind() == ErrorKind::PermissionDenied && (1..1024).contains(&port);
    let hint = if privileged { PRIVILEGED_PORT_HINT } else { "" };
    anyhow!("cannot listen on port {port}: {error}{hint}")
}

const PRIVILEGED_PORT_HINT: &str = ". On Linux a port below 1024 needs \
    `setcap cap_net_bind_service=+ep` on the atamaraw binary, and under systemd also \
    NoNewPrivileges=no in tor's unit, where Debian sets NoNewPrivileges=yes";
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const BACKLOG: i32 = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_forbidden_low_port_gets_the_hint() {
        let explained = |kind: ErrorKind, port| explain(&kind.into(), port).to_string();
        let low = explained(ErrorKind::PermissionDenied, 443);
        assert!(low.contains("setcap cap_net_bind_service=+ep") && low.contains("NoNewPrivileges"));
        assert!(!explained(ErrorKind::PermissionDenied, 1024).contains("setcap"));
        assert!(!explained(ErrorKind::AddrInUse, 443).contains("setcap"));
    }
}
