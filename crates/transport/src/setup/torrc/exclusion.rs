//! The relays that tor has been told to avoid. It avoids a bridge among them too.

use std::cell::LazyCell;
use std::net::{IpAddr, Ipv4Addr};

use atamaraw_profile::files;

use super::config::Config;
use super::firewall::judge;
use super::sources::Setting;
use crate::platform::places;
use crate::setup::bridge_line::BridgeLine;
use crate::setup::listeners::is_local;

/// The `ExcludeNodes` line that covers this bridge, by its fingerprint, its address or its country.
pub fn excludes<'a>(config: &'a Config, bridge: &BridgeLine) -> Option<&'a Setting> {
    let ip = bridge.address.ip();
    let country = LazyCell::new(|| country(config, ip));
    let is_in = |code: &str| match country.as_deref() {
        // To exclude any country excludes the addresses of none, unless tor is told otherwise.
        Some(UNKNOWN) if config.value("GeoIPExcludeUnknown") != Some("0") => true,
        Some(country) => country.eq_ignore_ascii_case(code),
        None => code == UNKNOWN && is_local(ip),
    };
    let covers = |node: &str| {
        if let Some(code) = node.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            return is_in(code);
        }
        let digits = node.split(['=', '~']).next().unwrap_or_default();
        match digits.parse() {
            Ok(fingerprint) => bridge.fingerprint == Some(fingerprint),
            Err(_) => {
                node.contains(['.', ':', '*']) && judge(node, bridge.address) == Some(Some(true))
            }
        }
    };
    config
        .all("ExcludeNodes")
        .find(|setting| setting.entry.value.split(',').map(str::trim).any(covers))
}

/// Looks the address up in tor's own table. `None` if that is not to be found.
fn country(config: &Config, ip: IpAddr) -> Option<String> {
    let (key, name) = if ip.is_ipv4() { ("GeoIPFile", "geoip") } else { ("GeoIPv6File", "geoip6") };
    let path = config.path(key).or_else(|| places::geoip(name)).filter(|path| path.exists())?;
    // To tor, /dev/null is a table in which no address has a country.
    let table =
        if path.is_file() { files::read_limited(&path, MAX_TABLE).ok()? } else { Vec::new() };
    let address = |text: &str| {
        text.parse().ok().or_else(|| Some(IpAddr::V4(Ipv4Addr::from_bits(text.parse().ok()?))))
    };
    let covering = |row: &str| {
        let mut fields = row.split(',').map(|field| field.trim().trim_matches('"'));
        let range = address(fields.next()?)?..=address(fields.next()?)?;
        fields.next().filter(|_| range.contains(&ip)).map(str::to_owned)
    };
    Some(
        String::from_utf8_lossy(&table)
            .lines()
            .find_map(covering)
            .unwrap_or_else(|| UNKNOWN.into()),
    )
}

const UNKNOWN: &str = "??";
const MAX_TABLE: u64 = 128 << 20;
