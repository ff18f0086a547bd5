//! The library's tor processes, with failures as panics.

use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};
use std::thread;

use atamaraw_research::measure::tor;

/// A tor that has not started yet.
pub struct Node(pub(super) tor::Node);

impl Node {
    /// A node of no network: its only authority is a loopback port on which nothing listens.
    pub fn alone(role: &str) -> Self {
        Self(tor::Node::alone(role).unwrap())
    }

    pub fn reserve_port(&mut self) -> SocketAddr {
        self.0.reserve_port().unwrap()
    }

    pub fn relay(&mut self) -> SocketAddr {
        self.0.relay().unwrap()
    }

    pub fn write(&self, file: &str, bytes: &[u8]) {
        self.0.write(file, bytes).unwrap();
    }

    pub fn start(self) -> Tor {
        Tor(self.0.start().unwrap())
    }
}

impl Deref for Node {
    type Target = tor::Node;

    fn deref(&self) -> &tor::Node {
        &self.0
    }
}

impl DerefMut for Node {
    fn deref_mut(&mut self) -> &mut tor::Node {
        &mut self.0
    }
}

/// A running tor, which shows the end of its log if the test fails.
pub struct Tor(pub(super) tor::Tor);

impl Tor {
    pub fn fingerprint(&self) -> String {
        self.node.fingerprint().unwrap()
    }

    pub fn wait_until_bootstrapped(&self) {
        self.wait_for_log("Bootstrapped 100%");
    }

    pub fn wait_for_log(&self, text: &str) {
        self.wait_for("log", text);
    }

    pub fn wait_for(&self, file: &str, text: &str) {
        self.0.wait_for(file, text).unwrap();
    }
}

impl Deref for Tor {
    type Target = tor::Tor;

    fn deref(&self) -> &tor::Tor {
        &self.0
    }
}

impl Drop for Tor {
    #[allow(clippy::print_stderr)]
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("--- the end of {}'s log\n{}", self.node.name, self.log_tail());
        }
    }
}
