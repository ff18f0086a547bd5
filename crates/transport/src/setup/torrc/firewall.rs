//! The addresses that tor has been told it can reach. It skips a bridge at any other.

use std::net::{IpAddr, SocketAddr};

use super::config::Config;
use super::sources::Setting;
use crate::setup::listeners::is_local;

/// The setting that keeps tor from this address, if one does.
pub fn blocks(config: &Config, address: SocketAddr) -> Option<&Setting> {
    // There is no such test for IPv6, which tor always allows to a bridge.
    let without_ipv4 = config.last("ClientUseIPv4").filter(|setting| setting.entry.value == "0");
    if without_ipv4.is_some() && address.is_ipv4() {
        return without_ipv4;
    }
    let rules_of = |key| {
        Some((config.all(key).next()?, config.all(key).map(|s| s.entry.value.clone()).collect()))
    };
    let fascist = || {
        let setting =
            config.last("FascistFirewall").filter(|setting| setting.entry.value == "1")?;
        let ports = config.value("FirewallPorts").unwrap_or("443").split(',');
        Some((setting, ports.map(|port| format!("*:{}", port.trim())).collect()))
    };
    let (setting, rules): (_, Vec<String>) = rules_of("ReachableORAddresses")
        .or_else(|| rules_of("ReachableAddresses"))
        .or_else(fascist)?;
    let rules =
        rules.iter().flat_map(|rules| rules.split(',')).filter(|rule| !rule.trim().is_empty());
    // A rule that we cannot read may be the one that lets the bridge in.
    let verdicts: Vec<_> = rules.map(|rule| judge(rule, address)).collect::<Option<_>>()?;
    let accepted = verdicts.into_iter().flatten().next().unwrap_or(false);
    (!accepted).then_some(setting)
}

/// `None` for a malformed rule, and `Some(None)` for one that is about other addresses.
pub fn judge(rule: &str, address: SocketAddr) -> Option<Option<bool>> {
    let rule = rule.trim().to_ascii_lowercase();
    let (action, pattern) = rule.split_once(char::is_whitespace).unwrap_or(("accept", &rule));
    let (hosts, ports) = match pattern.trim().rsplit_once(':') {
        Some((hosts, ports)) if !ports.contains(']') => (hosts, ports),
        _ => (pattern.trim(), "*"),
    };
    let (low, high) =
        if ports == "*" { ("0", "65535") } else { ports.split_once('-').unwrap_or((ports, ports)) };
    let applies = has_host(hosts, address.ip())?
        && (low.parse().ok()?..=high.parse().ok()?).contains(&address.port())
        && (address.is_ipv6() || !action.ends_with('6'));
    Some(applies.then(|| action.starts_with("accept")))
}

fn has_host(hosts: &str, ip: IpAddr) -> Option<bool> {
    let (network, mask) = match hosts.split_once('/').unwrap_or((hosts, "128")) {
        ("*", _) => return Some(true),
        ("*4", _) => return Some(ip.is_ipv4()),
        ("*6", _) => return Some(ip.is_ipv6()),
        ("private", _) => return Some(is_local(ip)),
        (network, mask) => (network.trim_matches(['[', ']']).parse::<IpAddr>().ok()?, mask),
    };
    let left_aligned = |ip| match ip {
        IpAddr::V4(ip) => u128::from(ip.to_bits()) << 96,
        IpAddr::V6(ip) => ip.to_bits(),
    };
    let bits = mask
        .parse()
        .or_else(|_| mask.parse().map(|mask| left_aligned(mask).leading_ones()))
        .ok()?;
    let shared = (left_aligned(network) ^ left_aligned(ip)).leading_zeros();
    Some(network.is_ipv4() == ip.is_ipv4() && shared >= bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_rule_that_applies_decides_and_no_rule_means_no() {
        let (v4, v6) = ("192.0.2.7:8443", "[2001:db8::1]:443");
        for (torrc, address, is_reachable) in [
            ("", v4, true),
            ("ReachableAddresses *:80,*:443", v4, false),
            ("ReachableAddresses *:80,*:443", v6, true),
            ("ReachableAddresses *:80\nReachableAddresses accept *:8000-9000", v4, true),
            ("ReachableAddresses reject 192.0.2.0/24:*, accept *:*", v4, false),
            ("ReachableAddresses reject 192.0.3.0/255.255.255.0, *", v4, true),
            ("ReachableAddresses 192.0.2.7", v4, true),
            ("ReachableAddresses 192.0.2.6", v4, false),
            ("ReachableAddresses [2001:db8::]/32", v6, true),
            ("ReachableAddresses *4:443, private:*", v6, false),
            ("ReachableAddresses accept6 *:*", v4, false),
            ("ReachableORAddresses *:443\nReachableAddresses *:*", v4, false),
            ("ClientUseIPv4 0", v4, false),
            ("ClientUseIPv4 0\nClientUseIPv6 0", v6, true),
            ("FascistFirewall 1", v4, false),
            ("FascistFirewall 1", v6, true),
            ("FascistFirewall 1\nFirewallPorts 80, 8443", v4, true),
            ("ReachableAddresses *:80\n/ReachableAddresses", v4, true),
        ] {
            let verdict =
                blocks(&Config::of_text(torrc.as_bytes()).unwrap(), address.parse().unwrap())
                    .map(Setting::cited);
            assert_eq!(verdict.is_none(), is_reachable, "{torrc}: {verdict:?}");
        }
    }
}
