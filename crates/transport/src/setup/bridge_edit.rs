//! Edits a bridge's torrc, for `atamaraw setup bridge`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::installed::Installed;
use super::listeners::may_serve;
use super::program::Program;
use super::settings::Edit;
use super::torrc::{Block, Config, Entry, SERVER_PLUGIN, UNNAMED, parse, quote};
use super::torrc_edit::{require, require_transports};
use crate::TRANSPORT;
use crate::pt::limits::{MONTHLY_BYTES, Options};

/// All that a bridge's tor is told. What is `None` stays as it is, or gets its default.
pub struct BridgeSettings {
    pub program: Program,
    pub public_ip: IpAddr,
    /// The transport's port.
    pub port: Option<u16>,
    pub orport: Option<u16>,
    /// A size, or `none`.
    pub monthly_bytes: Option<String>,
    pub contact: Option<String>,
}

/// An edit of a bridge's torrc that has been worked out, and is not yet written.
pub struct BridgeEdit {
    /// The lines that it adds.
    pub lines: String,
    pub layout: BridgeLayout,
    pub(super) edit: Edit,
    pub(super) installed: Installed,
}

/// What a bridge's operator needs to know of its tor.
pub struct BridgeLayout {
    /// Where the transport listens.
    pub listener: SocketAddr,
    pub orports: Vec<u16>,
    pub data: PathBuf,
}

impl BridgeSettings {
    /// The edit for a torrc that holds nothing else, and whose place is not known.
    pub fn alone(&self) -> Result<BridgeEdit> {
        self.apply(Path::new(UNNAMED), b"", Config::of_text)
    }

    /// The lines of our block. `before` has all of tor's settings, and `around` those outside the block.
    fn lines(&self, before: &Config, around: &Config) -> Result<String> {
        let mut limits = limits_of(before);
        if let Some(size) = &self.monthly_bytes {
            limits.retain(|limit| limit.split('=').next() != Some(MONTHLY_BYTES));
            limits.push(format!("{MONTHLY_BYTES}={size}"));
        }
        Options::from_words(&limits).context("bad ServerTransportOptions")?;
        let mut lines = vec![
            "BridgeRelay 1".to_owned(),
            format!("{SERVER_PLUGIN} {}", self.program.for_torrc()),
            format!("{LISTEN} {TRANSPORT} {}", self.listener(before)),
            format!("{OPTIONS} {TRANSPORT} {}", limits.join(" ")),
        ];
        for (key, named, default) in self.choices(before) {
            let own =
                before.value(key).filter(|value| *value != "0").or(default).map(str::to_owned);
            let own = own.filter(|_| around.value(key).is_none_or(|value| value == "0"));
            lines.extend(named.or(own).map(|value| format!("{key} {}", quote(&value))));
        }
        Ok(lines.join("\n") + "\n")
    }

    /// `text` is that of the file at `path`, and `read` gives all of tor's settings for any text of it.
    pub(super) fn apply(
        &self,
        path: &Path,
        text: &[u8],
        read: impl Fn(&[u8]) -> Result<Config>,
    ) -> Result<BridgeEdit> {
        let before = read(text)?;
        let lines = self.lines(&before, &read(&around(text))?)?;
        let written = parse(lines.as_bytes());
        let is_displaced = |old: &Entry| holds(old) && written.iter().any(|new| new.is(&old.key));
        let text = BLOCK.write(text, &lines, is_displaced);
        let after = read(&text)?;
        refuse_conflicts(&after, path)?;
        self.require_two_ports(&after)?;

        let mut notes = Vec::new();
        if !orports(&before).is_empty() && !before.is_on("BridgeRelay") {
            notes.push(WAS_RELAY.into());
        }
        let (listener, orports) = (self.listener(&after), orports(&after));
        Ok(BridgeEdit {
            lines,
            layout: BridgeLayout { listener, orports, data: after.data_folder() },
            edit: Edit { text, notes },
            installed: Installed::of_bridge(&after),
        })
    }

    fn require_two_ports(&self, config: &Config) -> Result<()> {
        let port = self.listener(config).port();
        ensure!(
            !orports(config).contains(&port),
            "tor's ORPort and the transport would both have port {port}; name another with --orport or --address"
        );
        let is_rival = |value: &str| {
            let mut words = value.split_whitespace();
            words.next() != Some(TRANSPORT) && words.next().and_then(port_of) == Some(port)
        };
        if let Some(rival) = config.all(LISTEN).find(|it| is_rival(&it.entry.value)) {
            bail!("{}, so port {port} is taken; name another with --address", rival.cited());
        }
        Ok(())
    }

    /// Where the transport is to listen.
    fn listener(&self, before: &Config) -> SocketAddr {
        let earlier = listener_of(before);
        let everywhere = match self.public_ip {
            ip if ip.is_loopback() => ip,
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let ip = earlier.map(|it| it.ip()).filter(|&ip| may_serve(ip, self.public_ip));
        SocketAddr::new(
            ip.unwrap_or(everywhere),
            self.port.or(earlier.map(|it| it.port())).unwrap_or(PORT),
        )
    }

    /// The keys that an operator may have set already: each with what is named now, and its default.
    fn choices(
        &self,
        before: &Config,
    ) -> [(&'static str, Option<String>, Option<&'static str>); 4] {
        [
            ("ORPort", self.orport.map(|port| port.to_string()), Some(ORPORT)),
            ("ExtORPort", None, Some("auto")),
            // A bridge that is already handed out, as for obfs4, must stay so.
            ("BridgeDistribution", None, (!before.is_on("BridgeRelay")).then_some("none")),
            ("ContactInfo", self.contact.clone(), None),
        ]
    }
}

/// `text` without our block.
fn around(text: &[u8]) -> Vec<u8> {
    BLOCK.outside(text).into_iter().flat_map(|entry| entry.text).collect()
}

/// The limits that tor passes to the transport, each as `KEY=VALUE`.
fn limits_of(config: &Config) -> Vec<String> {
    let line = config.ours(OPTIONS).next().map_or("", |setting| &setting.entry.value);
    line.split_whitespace().skip(1).map(str::to_owned).collect()
}

fn listener_of(config: &Config) -> Option<SocketAddr> {
    config.ours(LISTEN).next()?.entry.value.split_whitespace().nth(1)?.parse().ok()
}

/// The numbers of tor's own ports, as far as they are fixed.
fn orports(config: &Config) -> Vec<u16> {
    let port = |value: &str| port_of(value.split_whitespace().next()?);
    config
        .all("ORPort")
        .filter_map(|setting| port(&setting.entry.value))
        .filter(|&port| port != 0)
        .collect()
}

/// The port of `PORT` or `ADDRESS:PORT`.
fn port_of(address: &str) -> Option<u16> {
    address.rsplit(':').next()?.parse().ok()
}

fn holds(entry: &Entry) -> bool {
    let is_alone = entry.value.split_whitespace().next() == Some(TRANSPORT);
    KEYS.iter().any(|key| entry.is(key))
        || is_alone && PER_TRANSPORT.iter().any(|key| entry.is(key))
}

fn refuse_conflicts(config: &Config, path: &Path) -> Result<()> {
    require_transports(config)
        .context("such a tor needs `atamaraw bridge` beside it, as the operator guide shows")?;
    for (key, why) in [
        ("UseBridges", "so this tor is a client of bridges, and cannot be one"),
        ("ClientOnly", "under which tor is no bridge"),
        ("ExitRelay", "and a bridge is no exit"),
    ] {
        if let Some(setting) = config.last(key).filter(|_| config.is_on(key)) {
            bail!("{}, {why}", setting.cited());
        }
    }
    for key in PER_TRANSPORT {
        if let Some(rival) = config.ours(key).find(|it| !it.is_in(path) || !holds(&it.entry)) {
            bail!(
                "{}; take atamaraw off that line, or name that file with --config",
                rival.cited()
            );
        }
        ensure!(
            config.ours(key).next().is_some(),
            "a later line of tor's settings clears or replaces {key}; take that out"
        );
    }
    require(config, "BridgeRelay", "1")
}

pub const BLOCK: Block = Block { command: "atamaraw setup bridge", holds };
/// The keys of our block that are about tor itself.
pub const KEYS: [&str; 5] =
    ["BridgeRelay", "ORPort", "ExtORPort", "BridgeDistribution", "ContactInfo"];
const PER_TRANSPORT: [&str; 3] = [SERVER_PLUGIN, LISTEN, OPTIONS];
pub const LISTEN: &str = "ServerTransportListenAddr";
pub const OPTIONS: &str = "ServerTransportOptions";
const PORT: u16 = 8443;
const ORPORT: &str = "9001";
const WAS_RELAY: &str = "This tor had an ORPort and was no bridge. If it has run as a public relay, its \
                         address and fingerprint are known, and it will stop serving as that relay.";
