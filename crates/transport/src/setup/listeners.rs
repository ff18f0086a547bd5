//! Checks whether the address in a bridge line leads to where the bridge listens.
//!
//! A router may forward an address unseen, so the result is a doubt to print and never an error.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use crate::pt::running::{Run, is_running};

/// Why nobody may answer at `address`, going by what the bridge in this state folder has recorded.
pub fn doubt_about(address: SocketAddr, state: &Path) -> Option<String> {
    let run = Run::latest(state).ok()??;
    if !is_running(state) {
        return Some(format!(
            "nothing listens on {address}, since the bridge is not running; see its log. If tor has \
             Socks5Proxy, Socks4Proxy or HTTPSProxy, it ends a transport that lacks --tor-has-proxy"
        ));
    }
    let serves = |listener: &SocketAddr| {
        listener.port() == address.port() && may_serve(listener.ip(), address.ip())
    };
    let listening: Vec<_> = run.listening.iter().map(SocketAddr::to_string).collect();
    (!run.listening.iter().any(serves)).then(|| {
        format!(
            "nothing listens on {address}: the bridge listens on {}. The line works only if a \
             router or firewall forwards that address",
            listening.join(" and ")
        )
    })
}

/// A private address usually stands behind a public one.
pub(super) fn may_serve(listener: IpAddr, named: IpAddr) -> bool {
    let is_behind_nat = is_local(listener) && !listener.is_loopback() && !is_local(named);
    let is_same_family = listener.is_ipv4() == named.is_ipv4();
    listener == named
        || (listener.is_unspecified() && listener.is_ipv6())
        || (is_same_family && (listener.is_unspecified() || is_behind_nat))
}

/// Whether the internet cannot reach this address.
pub fn is_local(ip: IpAddr) -> bool {
    match ip.to_canonical() {
        IpAddr::V4(ip) => ip.is_loopback() || ip.is_private() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_loopback() || ip.is_unique_local() || ip.is_unicast_link_local(),
    }
}
