//! Runs `tor`: a client of any network, or a whole private network on loopback.

mod authority;
mod directory;
mod network;
mod node;

pub use directory::{Contact, Directory};
pub use network::{Bridge, BridgeLines, Exits, Network};
pub use node::{Node, PATIENCE, Tor, exec};
