//! A private network's one directory authority, which first votes when told to.

use std::fs;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};

use super::directory::{Contact, Directory};
use super::node::{Node, Tor};
use crate::measure::system::run;

pub struct Authority {
    pub contact: Contact,
    tor: Tor,
}

impl Authority {
    pub fn start() -> Result<Self> {
        let mut node = Node::alone("authority")?;
        let (orport, dirport) = (node.relay()?, node.reserve_port()?);
        let keys = node.folder().join("keys");
        fs::create_dir(&keys)?;
        run(Command::new("tor-gencert").current_dir(keys).args([
            "--create-identity-key",
            "--passphrase-fd",
            "0",
            "-a",
            &dirport.to_string(),
        ]))?;
        run(node.command()?.args(["--list-fingerprint", "--DisableNetwork", "1"]))?;

        let certificate = node.read("keys/authority_certificate");
        let identity = certificate.lines().find_map(|line| line.strip_prefix("fingerprint "));
        let contact = Contact {
            orport,
            dirport,
            v3_identity: identity.context("tor-gencert wrote no certificate")?.to_owned(),
            rsa_identity: node.fingerprint()?,
            ed25519_identity: node.identity("fingerprint-ed25519")?,
        };
        node.directory = Directory::Private(contact.clone());
        node.set([
            &format!("DirPort {dirport}"),
            "ExitRelay 0",
            "AuthoritativeDirectory 1",
            "V3AuthoritativeDirectory 1",
            "AuthDirTestReachability 0",
            "TestingDirAuthVoteGuard *",
            // As on the public network. A relay closes a circuit for which it holds more cells.
            "ConsensusParams circ_max_cell_queue_size=1250",
            // As on the public network, so that downloads seldom disturb the clients.
            "V3AuthVotingInterval 1 hour",
            &format!("TestingV3AuthInitialVotingInterval {FIRST_INTERVAL}"),
            "TestingV3AuthInitialVoteDelay 2",
            "TestingV3AuthInitialDistDelay 2",
            // Just missed, so that no vote comes before the relays are known.
            &consensus_in(-60)?,
        ]);
        let tor = node.start()?;
        tor.wait_for("log", "Bootstrapped 0%")?;
        Ok(Self { contact, tor })
    }

    pub fn publish_consensus(&self, exits: &[Tor]) -> Result<()> {
        let names = || exits.iter().chain([&self.tor]).map(|relay| &relay.node.name);
        for name in names() {
            self.tor.wait_for("cached-descriptors.new", &format!("router {name} "))?;
        }
        // tor flags no relay as an exit for a loopback-only policy.
        let flag_exits = format!("TestingDirAuthVoteExit {}", fingerprints(exits)?.join(","));
        self.tor.node.write_torrc(&[flag_exits, consensus_in(6)?])?;
        self.tor.reload()?;
        names().try_for_each(|name| self.tor.wait_for("cached-consensus", &format!("\nr {name} ")))
    }

    /// The exits' descriptors, as a client's cache holds them. A bridge's client that had the
    /// authority's too would count no relay as a possible first hop, and build no circuit.
    pub fn exit_descriptors(&self) -> String {
        let all = self.tor.read("cached-descriptors") + &self.tor.read("cached-descriptors.new");
        let descriptors = all.split_inclusive("-----END SIGNATURE-----\n");
        descriptors.filter(|descriptor| descriptor.contains("\nrouter exit")).collect()
    }
}

fn fingerprints(relays: &[Tor]) -> Result<Vec<String>> {
    relays.iter().map(|relay| relay.node.fingerprint()).collect()
}

/// The setting that puts the first consensus `seconds` from now.
fn consensus_in(seconds: i64) -> Result<String> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
    let offset = now.saturating_add_signed(seconds) % FIRST_INTERVAL;
    Ok(format!("TestingV3AuthVotingStartOffset {offset}"))
}

/// In seconds; the most that tor allows.
const FIRST_INTERVAL: u64 = 1800;
