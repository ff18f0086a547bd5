//! obfs4proxy's two ends, which several benchmarks run beside ours.

use std::net::SocketAddr;
use std::process::Command;

use anyhow::{Context, Result};

use crate::managed::{Launch, Process};

pub struct Obfs4 {
    pub bridge: Process,
    pub address: SocketAddr,
    pub socks: SocketAddr,
    /// The bridge line's, as tor passes them.
    pub arguments: String,
    _client: Process,
}

impl Obfs4 {
    /// The bridge listens on `host`.
    pub fn start(orport: SocketAddr, host: &str) -> Result<Self> {
        let launch = || {
            Launch::bridge_from(Command::new("obfs4proxy"), orport)
                .env("TOR_PT_SERVER_TRANSPORTS", "obfs4")
                .env("TOR_PT_SERVER_BINDADDR", format!("obfs4-{host}:0"))
        };
        let mut bridge = launch().spawn();
        let client = launch().without("TOR_PT_SERVER_TRANSPORTS");
        let mut client = client.env("TOR_PT_CLIENT_TRANSPORTS", "obfs4").spawn();
        let (served, offered) =
            (bridge.wait_for("SMETHOD obfs4 "), client.wait_for("CMETHOD obfs4 "));
        let word = |line: &str, n| line.split(' ').nth(n).map(String::from).context("a short line");
        Ok(Self {
            address: word(&served, 2)?.parse()?,
            socks: word(&offered, 3)?.parse()?,
            arguments: word(&served, 3)?.replace("ARGS:", "").replace(',', ";"),
            bridge,
            _client: client,
        })
    }
}
