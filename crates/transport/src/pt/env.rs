//! Reads the `TOR_PT_*` variables, through which tor configures a transport (Tor's pt-spec).

use std::env::{self, VarError};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::TRANSPORT;

/// Which end of the transport tor has asked for.
#[derive(Clone, Copy)]
pub enum ManagedRole {
    Client,
    Bridge,
}

/// The versions of its protocol that tor offers, or `None` if tor did not start this process.
pub fn offered_versions() -> Option<String> {
    env::var_os("TOR_PT_MANAGED_TRANSPORT_VER").map(|offer| offer.to_string_lossy().into_owned())
}

/// The role, and whether ours is among the transports that tor asks for.
pub fn role() -> Result<(ManagedRole, bool)> {
    let client = text("TOR_PT_CLIENT_TRANSPORTS")?;
    let (role, names) = match (client, text("TOR_PT_SERVER_TRANSPORTS")?) {
        (Some(names), None) => (ManagedRole::Client, names),
        (None, Some(names)) => (ManagedRole::Bridge, names),
        _ => bail!("set exactly one of TOR_PT_CLIENT_TRANSPORTS and TOR_PT_SERVER_TRANSPORTS"),
    };
    Ok((role, names.split(',').any(|name| name == TRANSPORT)))
}

/// Whether tor will end this process by closing its stdin.
pub fn exits_on_stdin_close() -> bool {
    env::var_os("TOR_PT_EXIT_ON_STDIN_CLOSE").is_some_and(|value| value == "1")
}

/// The IPv4 address that connections are to leave from, if tor names one.
pub fn outbound_v4() -> Result<Option<Ipv4Addr>> {
    parsed("TOR_PT_OUTBOUND_BIND_ADDRESS_V4", "an IPv4 address", |value| value.parse().ok())
}

/// The IPv6 address that connections are to leave from, if tor names one.
pub fn outbound_v6() -> Result<Option<Ipv6Addr>> {
    parsed("TOR_PT_OUTBOUND_BIND_ADDRESS_V6", "an IPv6 address in brackets", |value| {
        value.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
    })
}

/// The address that a bridge is to listen on, from tor's list of `name-address:port`.
pub fn bind_address() -> Result<SocketAddr> {
    const NAME: &str = "TOR_PT_SERVER_BINDADDR";
    let list = text(NAME)?.with_context(|| format!("{NAME} is not set"))?;
    let mut ours = list.split(',').filter_map(|e| e.strip_prefix(TRANSPORT)?.strip_prefix('-'));
    let address = ours.next().with_context(|| format!("{NAME} has no entry for {TRANSPORT}"))?;
    ensure!(ours.next().is_none(), "{NAME} has more than one entry for {TRANSPORT}");
    address.parse().ok().with_context(|| format!("{NAME} does not give {TRANSPORT} {ADDRESS}"))
}

pub fn address(name: &str) -> Result<Option<SocketAddr>> {
    parsed(name, ADDRESS, |value| value.parse().ok())
}

pub fn path(name: &str) -> Result<PathBuf> {
    let path = env::var_os(name).filter(|path| !path.is_empty());
    path.map(PathBuf::from).with_context(|| format!("{name} is not set"))
}

/// Reads a variable. tor sets some to nothing, which means the same as leaving them out.
pub fn text(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Ok(value) => Ok(Some(value).filter(|value| !value.is_empty())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => bail!("{name} is not valid UTF-8"),
    }
}

/// The error leaves the value out: a mistyped address would escape the log's scrubbing.
fn parsed<T>(name: &str, expected: &str, parse: fn(&str) -> Option<T>) -> Result<Option<T>> {
    text(name)?
        .map(|value| parse(&value).with_context(|| format!("{name} is not {expected}")))
        .transpose()
}

const ADDRESS: &str = "an IP address and a port";
