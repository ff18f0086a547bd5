//! Puts together a bridge's own line, from the files that it and its tor have written.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use zeroize::Zeroizing;

use super::bridge_line::BridgeLine;
use super::listeners::{is_local, may_serve};
use crate::TRANSPORT;
use crate::pt::running::Run;

/// Where clients reach the bridge, as far as its operator says.
#[derive(Clone, Copy)]
pub struct PublicAddress {
    pub ip: IpAddr,
    pub port: Option<u16>,
}

impl FromStr for PublicAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bare = text.strip_prefix('[').and_then(|ip| ip.strip_suffix(']')).unwrap_or(text);
        let with_port = text.parse().map(|a: SocketAddr| Self { ip: a.ip(), port: Some(a.port()) });
        let address = with_port.or_else(|_| bare.parse().map(|ip| Self { ip, port: None })).ok();
        address
            .filter(|address| !address.ip.is_unspecified() && address.port != Some(0))
            .ok_or("expected the bridge's public IP address, with or without a port")
    }
}

/// Returns the bridge's line. `data` is tor's data folder, and `state` is the transport's.
pub fn own_line(data: &Path, state: &Path, public: Option<PublicAddress>) -> Result<BridgeLine> {
    let path = data.join("fingerprint");
    let text = read(&path).context(
        "if the bridge's tor has started, name its folder with --data-dir, as its user or root",
    )?;
    let digits: String = text.split_whitespace().skip(1).collect();
    let fingerprint = digits.parse().with_context(|| format!("{} is damaged", path.display()))?;

    let path = state.join("atamaraw_bridgeline.txt");
    let template = read(&path).context(NOT_STARTED)?;
    let damaged = || format!("{} is damaged; restart the bridge to renew it", path.display());
    let template = after(&template, &format!("Bridge {TRANSPORT} ")).with_context(damaged)?;
    let cert = template.split_once("cert=").with_context(damaged)?.1.trim();
    // Until the next start, the template outlives keys that were deleted or restored.
    let keys = files::read_limited(&state.join("atamaraw_keys.json"), MAX_SIZE);
    let keys = Zeroizing::new(keys.context(NOT_STARTED)?);
    ensure!(
        str::from_utf8(&keys).is_ok_and(|keys| keys.contains(cert)),
        "the keys have changed since the transport started; restart the bridge"
    );

    // The first is filled in only by a bridge that runs without tor as its parent.
    let listening = first_address(template).or_else(|| {
        first_address(after(
            &read(&data.join("state")).ok()?,
            &format!("TransportProxy {TRANSPORT} "),
        )?)
    });
    // tor 0.4.9 writes the address that it has found for itself.
    let found = read(&data.join("bridgelines")).ok();
    let found =
        found.and_then(|text| first_address(after(&text, &format!("Bridge {TRANSPORT} "))?));

    let known = [listening, found].into_iter().flatten();
    let mut ips = known.clone().map(|address| address.ip()).filter(|ip| !ip.is_unspecified());
    let run = Run::latest(state).ok().flatten();
    let ip = public.map(|public| public.ip).or(run.as_ref().and_then(|run| run.public_ip));
    let ip = ip.or_else(|| ips.clone().find(|&ip| !is_local(ip)));
    let ip = ip
        .or_else(|| ips.next())
        .context("tor has not recorded its address; give it with --address")?;
    let listeners = run.map(|run| run.listening).unwrap_or_default();
    let serving = listeners.iter().find(|listener| may_serve(listener.ip(), ip));
    let port = public.and_then(|public| public.port).or(serving.map(SocketAddr::port));
    let port = port.or(known.map(|address| address.port()).next());
    let port = port.context("tor has not recorded the port; give it with --address IP:PORT")?;
    Ok(BridgeLine {
        address: SocketAddr::new(ip, port),
        fingerprint: Some(fingerprint),
        cert: cert.parse().with_context(damaged)?,
        others: Vec::new(),
    })
}

fn read(path: &Path) -> Result<String> {
    let bytes = files::read_limited(path, MAX_SIZE)?;
    Ok(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_owned())
}

/// The rest of the first line that starts so.
fn after<'a>(text: &'a str, start: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(start))
}

fn first_address(words: &str) -> Option<SocketAddr> {
    words.replace("<IP ADDRESS>", "0.0.0.0").split_whitespace().next()?.parse().ok()
}

const NOT_STARTED: &str = "the transport has not started yet; see tor's log";
const MAX_SIZE: u64 = 4 << 20;
