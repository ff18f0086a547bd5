//! `atamaraw` with no command, as tor starts it.

use std::net::{IpAddr, SocketAddr};
use std::process::ExitCode;

use anyhow::bail;
use atamaraw_profile::size::parse_size;
use atamaraw_transport::{link, pt};

use super::arguments::ProfileArguments;

#[derive(clap::Args)]
pub struct TransportArguments {
    #[command(flatten)]
    profile: ProfileArguments,

    /// On a client, keep coarse totals of real and padding bytes for `cost`
    #[arg(long)]
    keep_totals: bool,

    /// On a client, carry nothing more once a calendar month has taken this many bytes, or K, M or G
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    monthly_bytes: Option<u64>,

    /// On a bridge, serve Prometheus metrics at this port on loopback
    #[arg(long, value_name = "[IP:]PORT")]
    metrics: Option<pt::counts::metrics::Address>,

    /// On a bridge, also take clients here, beside ServerTransportListenAddr; repeat it for more
    #[arg(long, value_name = "IP:PORT")]
    listen: Vec<SocketAddr>,

    /// On a bridge, the address at which clients reach it, for `bridge-line` and `status`
    #[arg(long, value_name = "IP")]
    public_ip: Option<IpAddr>,

    /// On a bridge whose tor has Socks5Proxy, Socks4Proxy or HTTPSProxy, keep tor from ending it
    #[arg(long)]
    tor_has_proxy: bool,

    /// Leave addresses in tor's log, and add debugging lines
    #[arg(long)]
    unsafe_logging: bool,

    /// Run with no defence, as the control that `measure --compare` starts
    #[cfg(feature = "research")]
    #[arg(long, hide = true, conflicts_with = "profile")]
    unshaped_control: bool,
}

pub fn run(arguments: TransportArguments) -> ExitCode {
    let TransportArguments { profile, keep_totals, monthly_bytes, metrics, unsafe_logging, .. } =
        arguments;
    let (addresses, tor_has_proxy) = (arguments.listen, arguments.tor_has_proxy);
    let bridge =
        pt::BridgeOptions { metrics, addresses, tor_has_proxy, public_ip: arguments.public_ip };
    let name = Some(profile.name().to_owned());
    #[cfg(feature = "research")]
    let name = name.filter(|_| !arguments.unshaped_control);
    let load = Box::new(move || {
        #[cfg(feature = "research")]
        if arguments.unshaped_control {
            tracing::warn!("--unshaped-control is for measurements: it defends against nothing");
            return link::Client::unshaped();
        }
        let profile = profile.load()?;
        link::Client::new(profile.plan.clone(), profile.oracle())
    });
    let client = pt::ClientOptions { profile: name, load, keep_totals, monthly_bytes };
    pt::run(pt::ManagedOptions { client, unsafe_logging, bridge, usage_error: None })
}

/// tor hides stderr, so a mistake in torrc has to be reported through the protocol.
pub fn refuse(error: &clap::Error) -> ExitCode {
    let message = error.to_string();
    let cause = message.lines().next().unwrap_or_default().trim_start_matches("error: ");
    pt::run(pt::ManagedOptions {
        client: pt::ClientOptions {
            profile: None,
            load: Box::new(|| bail!("the command line did not parse")),
            keep_totals: false,
            monthly_bytes: None,
        },
        unsafe_logging: false,
        bridge: pt::BridgeOptions::default(),
        usage_error: Some(cause.to_owned()),
    })
}
