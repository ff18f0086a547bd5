//! The bridge's way into tor: the ORPort, or the Extended ORPort, which also learns who the
//! client is (Tor's ext-orport-spec).

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::files;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use zeroize::Zeroizing;

use super::dial::{self, within};
use super::env;
use super::stream::Stream;
use crate::TRANSPORT;

/// Where a bridge hands its links to tor.
pub enum OrPort {
    Plain(SocketAddr),
    Extended { address: SocketAddr, cookie_file: PathBuf },
}

impl OrPort {
    /// The extended ORPort if tor has one, or else the plain one.
    pub fn from_env() -> Result<Self> {
        if let Some(address) = env::address("TOR_PT_EXTENDED_SERVER_PORT")? {
            let cookie_file = env::path("TOR_PT_AUTH_COOKIE_FILE")?;
            return Ok(Self::Extended { address, cookie_file });
        }
        let address = env::address("TOR_PT_ORPORT")?;
        address.map(Self::Plain).context("TOR_PT_ORPORT is not set")
    }

    /// Returns a connection that is ready for the bytes of `client`.
    pub async fn connect(&self, client: SocketAddr) -> Result<TcpStream> {
        match self {
            Self::Plain(address) => within(TIMEOUT, dial::connect_to_tor(*address))
                .await
                .context("cannot reach tor's ORPort"),
            Self::Extended { address, cookie_file } => within(TIMEOUT, async {
                let cookie = read_cookie(cookie_file).await?;
                let mut nonce = [0; 32];
                getrandom::fill(&mut nonce).context("the system has no random numbers")?;
                let mut tor = dial::connect_to_tor(*address).await?;
                negotiate(&mut tor, &cookie, nonce, client).await?;
                Ok(tor)
            })
            .await
            .context("cannot use tor's Extended ORPort"),
        }
    }
}

/// Read for each connection, since tor may write the file after it launches us.
async fn read_cookie(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    let path = path.to_owned();
    tokio::task::spawn_blocking(move || {
        let file = Zeroizing::new(files::read_limited(&path, COOKIE_FILE_SIZE as u64)?);
        let cookie = file.strip_prefix(COOKIE_HEADER).filter(|_| file.len() == COOKIE_FILE_SIZE);
        let cookie = cookie.with_context(|| format!("{} is not a cookie file", path.display()))?;
        Ok(Zeroizing::new(cookie.to_vec()))
    })
    .await?
}

/// Speaks the part of the extended ORPort's protocol that comes before the client's bytes. `nonce`
/// must be fresh and random.
pub async fn negotiate(
    tor: &mut impl Stream,
    cookie: &[u8],
    nonce: [u8; 32],
    client: SocketAddr,
) -> Result<()> {
    authenticate(tor, cookie, nonce).await?;
    introduce(tor, client).await
}

async fn authenticate(tor: &mut impl Stream, cookie: &[u8], our_nonce: [u8; 32]) -> Result<()> {
    let mut offered = false;
    while let method @ 1.. = tor.read_u8().await? {
        offered |= method == SAFE_COOKIE;
    }
    ensure!(offered, "it does not offer SAFE_COOKIE authentication");

    let (mut tor_nonce, mut tor_hash) = ([0; 32], [0; 32]);
    tor.write_all(&[&[SAFE_COOKIE][..], &our_nonce].concat()).await?;
    tor.read_exact(&mut tor_hash).await?;
    tor.read_exact(&mut tor_nonce).await?;
    let keyed = Hmac::<Sha256>::new_from_slice(cookie)?;
    let hash = |label: &str| {
        keyed.clone().chain_update(label).chain_update(our_nonce).chain_update(tor_nonce)
    };
    // tor proves itself first, so that whatever else holds the port learns nothing.
    ensure!(hash(TOR_LABEL).verify_slice(&tor_hash).is_ok(), "it does not know the cookie");
    tor.write_all(&hash(OUR_LABEL).finalize().into_bytes()).await?;
    ensure!(tor.read_u8().await? == 1, "it refused the cookie");
    Ok(())
}

async fn introduce(tor: &mut impl Stream, client: SocketAddr) -> Result<()> {
    // Without an IPv6 scope, and with IPv4 as itself even from a dual-stack listener.
    let client = SocketAddr::new(client.ip().to_canonical(), client.port()).to_string();
    let mut commands = Vec::new();
    for (code, body) in [(USERADDR, client.as_str()), (TRANSPORT_NAME, TRANSPORT), (DONE, "")] {
        commands.extend(code.to_be_bytes());
        commands.extend(u16::try_from(body.len())?.to_be_bytes());
        commands.extend(body.bytes());
    }
    tor.write_all(&commands).await?;
    loop {
        let code = tor.read_u16().await?;
        let mut body = vec![0; tor.read_u16().await?.into()];
        tor.read_exact(&mut body).await?;
        match code {
            OKAY => return Ok(()),
            DENY => bail!("it denied the connection"),
            _ => {}
        }
    }
}

const TIMEOUT: Duration = Duration::from_secs(5);

const COOKIE_HEADER: &[u8; 32] = b"! Extended ORPort Auth Cookie !\n";
const COOKIE_FILE_SIZE: usize = 64;
const SAFE_COOKIE: u8 = 1;
const TOR_LABEL: &str = "ExtORPort authentication server-to-client hash";
const OUR_LABEL: &str = "ExtORPort authentication client-to-server hash";

const DONE: u16 = 0x0000;
const USERADDR: u16 = 0x0001;
const TRANSPORT_NAME: u16 = 0x0002;
const OKAY: u16 = 0x1000;
const DENY: u16 = 0x1001;
