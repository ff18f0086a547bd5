//! A private Tor network on loopback. It needs `tor` and `tor-gencert` on `PATH`.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::authority::Authority;
use super::directory::Directory;
use super::node::{Node, Tor, exec};
use crate::measure::{interrupt, namespace};

/// Dropping it ends its processes.
pub struct Network {
    pub directory: Directory,
    authority: Authority,
    _exits: Vec<Tor>,
}

/// Where the exits connect to.
#[derive(Clone, Copy)]
pub enum Exits {
    /// 127.0.0.1 alone. A microdescriptor sums that up as "reject all", so arti finds no exit.
    Loopback,
    /// Any address, with names from this resolver. Refused unless there is no route out.
    Anywhere { resolver: SocketAddr },
}

/// A running bridge of a private network.
pub struct Bridge {
    pub tor: Tor,
    /// Where the transport listens.
    pub address: SocketAddr,
    pub lines: BridgeLines,
}

/// A bridge's line, with its address left open.
pub struct BridgeLines(String);

impl Network {
    /// Returns once every relay has a consensus that lists them all.
    pub fn start(policy: Exits) -> Result<Self> {
        if let Exits::Anywhere { .. } = policy {
            namespace::check()?;
        }
        // Now and then a new network's relays find no path.
        let network = (0..4).find_map(|_| Self::try_start(policy).transpose());
        network.context("the private network's relays never bootstrapped")?
    }

    fn try_start(policy: Exits) -> Result<Option<Self>> {
        let authority = Authority::start()?;
        let directory = Directory::Private(authority.contact.clone());
        let exits = (0..EXITS).map(|_| start_exit(&directory, policy));
        let exits = exits.collect::<Result<Vec<_>>>()?;
        authority.publish_consensus(&exits)?;
        // By now they are backing off from their failed downloads, which a reload resets.
        exits.iter().try_for_each(Tor::reload)?;
        let ready = || Ok(exits.iter().all(Tor::is_bootstrapped).then_some(()));
        let ready = interrupt::poll(Duration::from_secs(60), ready)?;
        Ok(ready.map(|()| Self { directory, authority, _exits: exits }))
    }

    /// Starts a bridge whose transport is `program`, with `torrc` added to its settings.
    pub fn bridge(&self, program: &Path, torrc: &[&str]) -> Result<Bridge> {
        let mut node = Node::new("bridge", &self.directory)?;
        node.relay()?;
        Self::start_bridge(node, &exec(program, &[])?, torrc)
    }

    /// The same for a bridge whose only way to the other relays is a SOCKS5 proxy.
    pub fn bridge_behind(
        &self,
        proxy: SocketAddr,
        program: &Path,
        torrc: &[&str],
    ) -> Result<Bridge> {
        let mut node = Node::new("bridge", &self.directory)?;
        node.relay()?;
        node.hide_orport()?;
        node.set([format!("Socks5Proxy {proxy}")]);
        node.write("transport.sh", CONFIRM_PROXY.as_bytes())?;
        let arguments = [&node.folder().join("transport.sh"), program];
        let arguments = arguments.map(|path| path.to_string_lossy().into_owned());
        Self::start_bridge(node, &exec("/bin/sh".as_ref(), &arguments)?, torrc)
    }

    fn start_bridge(mut node: Node, transport: &str, torrc: &[&str]) -> Result<Bridge> {
        let address = node.reserve_port()?;
        node.set(["BridgeRelay 1", "ExitRelay 0", "PublishServerDescriptor 0", "ExtORPort auto"]);
        node.set([
            format!("ServerTransportPlugin atamaraw {transport}"),
            format!("ServerTransportListenAddr atamaraw {address}"),
        ]);
        node.set(torrc);
        let tor = node.start()?;
        tor.wait_for("log", "Registered server transport 'atamaraw'")?;
        tor.wait_for("log", "Bootstrapped 100%")?;
        let template = tor.read("pt_state/atamaraw_bridgeline.txt");
        let template = template.lines().find(|line| line.starts_with("Bridge "));
        let template = template.context("the transport wrote no bridge line")?;
        let template = template.replace("<FINGERPRINT>", &tor.node.fingerprint()?);
        Ok(Bridge { tor, address, lines: BridgeLines(template) })
    }

    /// A node that knows the exits' whole policies, which `Exits::Loopback` calls for.
    pub fn informed_node(&self, role: &str) -> Result<Node> {
        let node = Node::new(role, &self.directory)?;
        node.write("cached-descriptors", self.authority.exit_descriptors().as_bytes())?;
        Ok(node)
    }
}

impl BridgeLines {
    /// The torrc line of a client that reaches the bridge at `address`.
    pub fn at(&self, address: SocketAddr) -> String {
        self.0.replace("<IP ADDRESS>:<PORT>", &address.to_string())
    }
}

fn start_exit(directory: &Directory, policy: Exits) -> Result<Tor> {
    let mut exit = Node::new("exit", directory)?;
    exit.relay()?;
    exit.set(["ExitRelay 1"]);
    match policy {
        Exits::Loopback => exit.set(["ExitPolicy accept 127.0.0.1:*, reject *:*"]),
        Exits::Anywhere { resolver } => {
            exit.set(["ExitPolicy accept *:*"]);
            exit.write("resolv.conf", format!("nameserver {resolver}\n").as_bytes())?;
        }
    }
    exit.start()
}

/// A relay needs three others for a circuit of its own, so this leaves two to spare.
const EXITS: usize = 5;
/// tor wants even a bridge's transport to confirm the proxy, although it does not tell it of one.
const CONFIRM_PROXY: &str = r#""$1" | while read -r line; do
    printf '%s\n' "$line"
    [ "$line" != "VERSION 1" ] || echo "PROXY DONE"
done
"#;
