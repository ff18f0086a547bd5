//! The library's private Tor network, with bridges and clients that run the real binary.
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

mod node;
mod web;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

pub use atamaraw_research::measure::tor::PATIENCE;
use atamaraw_research::measure::tor::{self, BridgeLines, Exits};

pub use self::node::{Node, Tor};
pub use self::web::WebServer;

/// `exec` paths cannot contain spaces, so neither can the project's.
pub const BINARY: &str = env!("CARGO_BIN_EXE_atamaraw");

pub struct Network {
    relays: tor::Network,
    /// The transport of its bridges and clients.
    program: String,
}

impl Network {
    /// Returns once every relay has a consensus that lists them all.
    pub fn start() -> Self {
        Self::running(BINARY)
    }

    /// The same, with another build of the program.
    pub fn running(program: &str) -> Self {
        Self { relays: tor::Network::start(Exits::Loopback).unwrap(), program: program.into() }
    }

    /// Starts a bridge with the Extended ORPort, and with `torrc` added to its settings.
    pub fn bridge(&self, torrc: &[&str]) -> Bridge {
        let tor::Bridge { tor, address, lines } =
            self.relays.bridge(self.program.as_ref(), torrc).unwrap();
        Bridge { tor: Tor(tor), address, lines }
    }

    /// Starts a client with `torrc` added to its settings, and waits until it has bootstrapped.
    pub fn client(&self, bridge: &Bridge, profile: &str, torrc: &[&str]) -> Client {
        self.client_of(&bridge.line(bridge.address), profile, torrc)
    }

    /// As [`Self::client`], for a line that may lead through a tap.
    pub fn client_of(&self, bridge_line: &str, profile: &str, torrc: &[&str]) -> Client {
        self.client_prepared(bridge_line, profile, |node| node.set(torrc))
    }

    /// The same, for a node that needs more than settings.
    pub fn client_prepared(
        &self,
        bridge_line: &str,
        profile: &str,
        prepare: impl FnOnce(&mut Node),
    ) -> Client {
        let mut node = Node(self.relays.informed_node("client").unwrap());
        let socks = node
            .client(bridge_line, &format!("exec {} --profile {profile}", self.program))
            .unwrap();
        prepare(&mut node);
        let tor = node.start();
        tor.wait_until_bootstrapped();
        Client { tor, socks }
    }
}

pub struct Bridge {
    pub tor: Tor,
    /// Where the transport listens.
    pub address: SocketAddr,
    lines: BridgeLines,
}

impl Bridge {
    /// The torrc line of a client that reaches this bridge at `address`.
    pub fn line(&self, address: SocketAddr) -> String {
        self.lines.at(address)
    }
}

pub struct Client {
    pub tor: Tor,
    pub socks: SocketAddr,
}

impl Client {
    /// Opens a stream through Tor to a port on 127.0.0.1.
    pub fn connect(&self, port: u16) -> TcpStream {
        self.connect_as("", port)
    }

    /// The same, on a circuit that no other user's streams share.
    pub fn connect_as(&self, user: &str, port: u16) -> TcpStream {
        let mut stream = TcpStream::connect(self.socks).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let [high, low] = port.to_be_bytes();
        stream
            .write_all(&[&[4, 1, high, low, 127, 0, 0, 1], user.as_bytes(), &[0]].concat())
            .unwrap();
        let mut reply = [0; 8];
        stream.read_exact(&mut reply).unwrap();
        assert_eq!(reply[1], 90, "tor refused the SOCKS4 request");
        stream
    }

    pub fn fetch(&self, server: &WebServer) -> Vec<u8> {
        web::get(self.connect(server.address.port()), "/")
    }
}
