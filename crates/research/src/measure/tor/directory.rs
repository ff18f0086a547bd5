//! Which Tor network a client joins.

use std::net::SocketAddr;

/// There is no default: tor and arti both take a missing setting to mean the public network.
#[derive(Clone, Debug)]
pub enum Directory {
    Public,
    Private(Contact),
}

/// A private network's one authority, which is also its only fallback.
#[derive(Clone, Debug)]
pub struct Contact {
    pub orport: SocketAddr,
    pub dirport: SocketAddr,
    /// The key that signs the consensus.
    pub v3_identity: String,
    pub rsa_identity: String,
    pub ed25519_identity: String,
}

impl Contact {
    /// An authority that does not exist, at a port on which nothing listens.
    pub(super) fn absent(port: SocketAddr) -> Self {
        Self {
            orport: port,
            dirport: port,
            v3_identity: "0F".repeat(20),
            rsa_identity: "0F".repeat(20),
            ed25519_identity: String::new(),
        }
    }

    /// Whether both of its ports are on loopback.
    pub fn is_local(&self) -> bool {
        self.orport.ip().is_loopback() && self.dirport.ip().is_loopback()
    }

    pub(super) fn torrc_line(&self) -> String {
        let Self { orport, dirport, v3_identity, rsa_identity, .. } = self;
        let orport = orport.port();
        format!(
            "DirAuthority authority orport={orport} v3ident={v3_identity} {dirport} {rsa_identity}"
        )
    }
}
