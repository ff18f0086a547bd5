//! `atamaraw bridge`

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_transport::pt::counts::metrics;
use atamaraw_transport::pt::limits::Options;
use atamaraw_transport::pt::orport::OrPort;
use atamaraw_transport::pt::{BridgeConfig, STOP_SECONDS, standalone};

use super::bridge_line::Folders;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("tor").args(["ext_orport", "orport"]).required(true))]
pub struct Arguments {
    /// Where to take clients, such as 0.0.0.0:8443 or [::]:8443; repeat it for more
    #[arg(long, value_name = "IP:PORT", required = true)]
    listen: Vec<SocketAddr>,

    /// The address at which clients reach the bridge, for `bridge-line` and `status`
    #[arg(long, value_name = "IP")]
    public_ip: Option<IpAddr>,

    /// tor's ExtORPort, through which it also learns who connects
    #[arg(long, value_name = "IP:PORT")]
    ext_orport: Option<SocketAddr>,

    /// The ExtORPort's cookie [default: extended_orport_auth_cookie in the data folder]
    #[arg(long, value_name = "FILE", conflicts_with = "orport")]
    cookie: Option<PathBuf>,

    /// tor's ORPort, for a tor that has no ExtORPort
    #[arg(long, value_name = "IP:PORT")]
    orport: Option<SocketAddr>,

    #[command(flatten)]
    folders: Folders,

    /// A limit as in ServerTransportOptions, such as monthly-bytes=2TB; repeat it for more
    #[arg(long, value_name = "KEY=VALUE")]
    limit: Vec<String>,

    /// After SIGINT, take no new links and give open links this long to come to rest
    #[arg(long, value_name = "SECONDS", default_value_t = STOP_SECONDS)]
    #[arg(value_parser = clap::value_parser!(u64).range(0..=3600))]
    stop_seconds: u64,

    /// Serve Prometheus metrics at this port on loopback
    #[arg(long, value_name = "[IP:]PORT")]
    metrics: Option<metrics::Address>,

    /// Leave addresses in the log, and add debugging lines
    #[arg(long)]
    unsafe_logging: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (data, folder) = (arguments.folders.data(), arguments.folders.state());
    // A mistyped folder would otherwise get new keys.
    ensure!(
        !folder.starts_with(&data) || data.is_dir(),
        "there is no folder {}; name tor's with --data-dir, or one for the keys with --state",
        data.display()
    );
    let cookie_file = arguments.cookie.unwrap_or_else(|| data.join("extended_orport_auth_cookie"));
    let extended = arguments.ext_orport.map(|address| OrPort::Extended { address, cookie_file });
    let config = BridgeConfig {
        addresses: arguments.listen,
        orport: extended.or(arguments.orport.map(OrPort::Plain)).context("no port of tor's")?,
        limits: Options::from_words(&arguments.limit).context("bad --limit")?,
        folder,
        metrics: arguments.metrics,
        public_ip: arguments.public_ip,
    };
    standalone::run(config, Duration::from_secs(arguments.stop_seconds), arguments.unsafe_logging)
}
