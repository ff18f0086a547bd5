//! The SOCKS5 server that tor talks to (RFC 1928 and 1929).
//!
//! tor names the bridge as the target of its request, and passes the arguments of the bridge line
//! as the user name and the password. The measurements serve their browser and their tors with it too.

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

/// Where a request asks to connect.
pub enum Target {
    Address(SocketAddr),
    Name(String, u16),
}

impl Target {
    /// The name, or else the IP address as text.
    pub fn host(&self) -> String {
        match self {
            Self::Address(address) => address.ip().to_string(),
            Self::Name(name, _) => name.clone(),
        }
    }

    pub fn port(&self) -> u16 {
        match self {
            Self::Address(address) => address.port(),
            Self::Name(_, port) => *port,
        }
    }
}

/// Reads tor's request for a bridge, and answers one that cannot be served.
pub async fn read_request(tor: &mut impl Stream) -> Result<Request> {
    let (Target::Address(target), arguments) = read_connect(tor).await? else {
        reply(tor, Reply::AddressNotSupported).await?;
        bail!("a bridge must be given by IP address");
    };
    Ok(Request { target, arguments })
}

/// Reads up to the end of a request to connect to any target. It also returns the arguments.
pub async fn read_connect(tor: &mut impl Stream) -> Result<(Target, Vec<u8>)> {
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
    let target = read_target(tor).await?;
    if command != CONNECT {
        reply(tor, Reply::CommandNotSupported).await?;
        bail!("its command is not CONNECT");
    }
    Ok((target, arguments))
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
    /// The code for a connection that was made, or that failed for a reason that does not matter.
    pub fn for_outcome(is_connected: bool) -> Self {
        if is_connected { Self::Succeeded } else { Self::HostUnreachable }
    }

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

async fn read_target(stream: &mut impl Stream) -> Result<Target> {
    let ip = match stream.read_u8().await? {
        IPV4 => IpAddr::from(read_array::<4>(stream).await?),
        IPV6 => IpAddr::from(read_array::<16>(stream).await?),
        HOST_NAME => {
            let name = String::from_utf8_lossy(&read_field(stream).await?).into_owned();
            return Ok(Target::Name(name, stream.read_u16().await?));
        }
        other => bail!("unknown SOCKS5 address type {other}"),
    };
    Ok(Target::Address(SocketAddr::new(ip, stream.read_u16().await?)))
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
