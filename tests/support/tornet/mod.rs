//! A private Tor network on loopback, with bridges and clients that run the real binary.
//!
//! Needs `tor` and `tor-gencert` on `PATH`. Every method takes `&self`, so threads can run many
//! clients of one network at once. Dropping a value ends its processes.
//!
//! ```ignore
//! let network = Network::start();
//! let bridge = network.bridge(&[]);
//! let client = network.client(&bridge, "tamaraw-5-2-100", &[]);
//! let body = client.fetch(&WebServer::serve(b"hello".to_vec()));
//! ```

// Each test binary uses its own part of this module.
#![allow(dead_code, clippy::unwrap_used)]

mod authority;
mod node;
mod web;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use self::authority::Authority;
pub use self::node::{Node, PATIENCE, Tor};
pub use self::web::WebServer;

/// `exec` paths cannot contain spaces, so neither can the project's.
pub const BINARY: &str = env!("CARGO_BIN_EXE_atamaraw");

pub struct Network {
    authority: Authority,
    exits: Vec<Tor>,
    exit_descriptors: Vec<u8>,
}

impl Network {
    /// Returns once every relay has a consensus that lists them all.
    pub fn start() -> Self {
        // Now and then a new network's relays find no path. No transport has run by then.
        (0..4).find_map(|_| Self::try_start()).expect("the relays never bootstrapped")
    }

    fn try_start() -> Option<Self> {
        let authority = Authority::start();
        let exits: Vec<Tor> = (0..EXITS)
            .map(|_| {
                let mut exit = Node::new("exit", &authority.line);
                exit.relay();
                exit.set(["ExitRelay 1", "ExitPolicy accept 127.0.0.1:*, reject *:*"]);
                exit.start()
            })
            .collect();
        authority.publish_consensus(&exits);
        // By now they are backing off from their failed downloads, which a reload resets.
        exits.iter().for_each(Tor::reload);
        let deadline = Instant::now() + Duration::from_secs(60);
        while !exits.iter().all(|exit| exit.log().contains("Bootstrapped 100%")) {
            (Instant::now() < deadline).then(|| thread::sleep(Duration::from_millis(50)))?;
        }
        Some(Self { exit_descriptors: authority.descriptors(&exits), authority, exits })
    }

    /// Starts a bridge with the Extended ORPort, and with `torrc` added to its settings.
    pub fn bridge(&self, torrc: &[&str]) -> Bridge {
        let mut node = Node::new("bridge", &self.authority.line);
        node.relay();
        let address = node.reserve_port();
        node.set(["BridgeRelay 1", "ExitRelay 0", "PublishServerDescriptor 0", "ExtORPort auto"]);
        node.set([
            format!("ServerTransportPlugin atamaraw exec {BINARY}"),
            format!("ServerTransportListenAddr atamaraw {address}"),
        ]);
        node.set(torrc);
        let tor = node.start();
        tor.wait_for_log("Registered server transport 'atamaraw'");
        tor.wait_until_bootstrapped();
        let template = tor.read("pt_state/atamaraw_bridgeline.txt");
        let template = template.lines().find(|line| line.starts_with("Bridge ")).unwrap();
        let template = template.replace("<FINGERPRINT>", &tor.fingerprint());
        Bridge { tor, address, template }
    }

    /// Starts a client with `torrc` added to its settings, and waits until it has bootstrapped.
    pub fn client(&self, bridge: &Bridge, profile: &str, torrc: &[&str]) -> Client {
        self.client_of(&bridge.line(bridge.address), profile, torrc)
    }

    /// As [`Self::client`], for a line that may lead through a tap.
    pub fn client_of(&self, bridge_line: &str, profile: &str, torrc: &[&str]) -> Client {
        let mut node = Node::new("client", &self.authority.line);
        let socks = node.reserve_port();
        node.set([
            &format!("SocksPort {socks}"),
            &format!("ClientTransportPlugin atamaraw exec {BINARY} --profile {profile}"),
            "UseBridges 1",
            bridge_line,
            // A testing network would fetch the bridge's descriptor again and again.
            "TestingBridgeDownloadInitialDelay 10800",
        ]);
        node.set(torrc);
        // A microdescriptor sums up a loopback-only exit policy as "reject all".
        node.write("cached-descriptors", &self.exit_descriptors);
        let tor = node.start();
        tor.wait_until_bootstrapped();
        Client { tor, socks }
    }
}

pub struct Bridge {
    pub tor: Tor,
    /// Where the transport listens.
    pub address: SocketAddr,
    template: String,
}

impl Bridge {
    /// The torrc line of a client that reaches this bridge at `address`.
    pub fn line(&self, address: SocketAddr) -> String {
        self.template.replace("<IP ADDRESS>:<PORT>", &address.to_string())
    }
}

pub struct Client {
    pub tor: Tor,
    pub socks: SocketAddr,
}

impl Client {
    /// Opens a stream through Tor to a port on 127.0.0.1.
    pub fn connect(&self, port: u16) -> TcpStream {
        let mut stream = TcpStream::connect(self.socks).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let [high, low] = port.to_be_bytes();
        stream.write_all(&[4, 1, high, low, 127, 0, 0, 1, 0]).unwrap();
        let mut reply = [0; 8];
        stream.read_exact(&mut reply).unwrap();
        assert_eq!(reply[1], 90, "tor refused the SOCKS4 request");
        stream
    }

    pub fn fetch(&self, server: &WebServer) -> Vec<u8> {
        web::get(self.connect(server.address.port()), "/")
    }
}

/// A relay needs three others for a circuit of its own, so this leaves two to spare.
const EXITS: usize = 5;
