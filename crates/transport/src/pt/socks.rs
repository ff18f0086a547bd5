//! The SOCKS5 server that tor talks to (RFC 1928 and 1929).
//!
//! tor names the bridge as the target of its request, and passes the arguments of the bridge line
//! as the user name and the password.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use anyhow::{Result, bail, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::stream::Stream;

/// What tor asks for. It waits for a [`reply`].
pub struct Request {
    pub target: SocketAddr,
    /// The bridge line's arguments, still escaped.
    pub arguments: Vec<u8>,
}

/// Reads up to the end of the request, and answers one that cannot be served.
pub async fn read_request(tor: &mut impl Stream) -> Result<Request> {
    ensure!(tor.read_u8().await? == VERSION, "it is not SOCKS5");
    let methods = read_field(tor).await?;
    // tor offers both, and sends the arguments only as a user name and password.
    let method = [PASSWORD, NO_AUTHENTICATION].into_iter().find(|ours| methods.contains(ours));
    tor.write_all(&[VERSION, method.unwrap_or(NO_ACCEPTABLE_METHOD)]).await?;
    let arguments = match method {
        Some(PASSWORD) => read_arguments(tor).await?,
        Some(_) => Vec::new(),
        None => bail!("it offers no authentication method that carries arguments"),
    };

    let [version, command, _reserved] = read_array(tor).await?;
    ensure!(version == VERSION, "it is not SOCKS5");
    let target = read_address(tor).await?;
    if command != CONNECT {
        reply(tor, Reply::CommandNotSupported).await?;
        bail!("its command is not CONNECT");
    }
    let Some(target) = target else {
        reply(tor, Reply::AddressNotSupported).await?;
        bail!("a bridge must be given by IP address");
    };
    Ok(Request { target, arguments })
}

/// Answers a [`Request`].
pub async fn reply(tor: &mut impl Stream, reply: Reply) -> io::Result<()> {
    tor.write_all(&[VERSION, reply as u8, 0, IPV4, 0, 0, 0, 0, 0, 0]).await
}

/// The codes of RFC 1928 that tor is sent.
#[derive(Clone, Copy)]
pub enum Reply {
    Succeeded = 0,
    GeneralFailure = 1,
    NetworkUnreachable = 3,
    HostUnreachable = 4,
    ConnectionRefused = 5,
    TimedOut = 6,
    CommandNotSupported = 7,
    AddressNotSupported = 8,
}

impl Reply {
    /// The code nearest to why a connection failed.
    pub fn for_error(error: &anyhow::Error) -> Self {
        match error.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(ErrorKind::NetworkUnreachable) => Self::NetworkUnreachable,
            Some(ErrorKind::HostUnreachable) => Self::HostUnreachable,
            Some(ErrorKind::ConnectionRefused) => Self::ConnectionRefused,
            Some(ErrorKind::TimedOut) => Self::TimedOut,
            _ => Self::GeneralFailure,
        }
    }
}

/// Reads the address that ends a request; `None` if it is a host name.
async fn read_address(stream: &mut impl Stream) -> Result<Option<SocketAddr>> {
    let ip = match stream.read_u8().await? {
        IPV4 => Some(IpAddr::from(read_array::<4>(stream).await?)),
        IPV6 => Some(IpAddr::from(read_array::<16>(stream).await?)),
        HOST_NAME => read_field(stream).await.map(|_| None)?,
        other => bail!("unknown SOCKS5 address type {other}"),
    };
    let port = stream.read_u16().await?;
    Ok(ip.map(|ip| SocketAddr::new(ip, port)))
}

async fn read_array<const N: usize>(stream: &mut impl Stream) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).await?;
    Ok(bytes)
}

/// The arguments fill the user name first, and may break anywhere, even inside an escape.
async fn read_arguments(tor: &mut impl Stream) -> Result<Vec<u8>> {
    ensure!(tor.read_u8().await? == PASSWORD_VERSION, "its authentication has an unknown version");
    let mut arguments = read_field(tor).await?;
    let password = read_field(tor).await?;
    // A password may not be empty, so a lone NUL stands for none.
    if password != [0] {
        arguments.extend(password);
    }
    tor.write_all(&[PASSWORD_VERSION, 0]).await?;
    Ok(arguments)
}

async fn read_field(stream: &mut impl Stream) -> io::Result<Vec<u8>> {
    let mut field = vec![0; stream.read_u8().await?.into()];
    stream.read_exact(&mut field).await?;
    Ok(field)
}

const VERSION: u8 = 5;
const CONNECT: u8 = 1;
const NO_AUTHENTICATION: u8 = 0;
const PASSWORD: u8 = 2;
const PASSWORD_VERSION: u8 = 1;
const NO_ACCEPTABLE_METHOD: u8 = 0xff;
const IPV4: u8 = 1;
const HOST_NAME: u8 = 3;
const IPV6: u8 = 4;
