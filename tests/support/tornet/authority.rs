//! The network's one directory authority, which votes once, when told to.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};
use std::time::{SystemTime, UNIX_EPOCH};

use super::{Node, Tor, web};

pub struct Authority {
    /// The torrc line that makes a node part of this network.
    pub line: String,
    dirport: SocketAddr,
    tor: Tor,
}

impl Authority {
    pub fn start() -> Self {
        let mut node = Node::alone("authority");
        let (orport, dirport) = (node.relay(), node.reserve_port());
        let keys = node.folder().join("keys");
        fs::create_dir(&keys).unwrap();
        run(Command::new("tor-gencert").current_dir(keys).args([
            "--create-identity-key",
            "--passphrase-fd",
            "0",
            "-a",
            &dirport.to_string(),
        ]));
        run(node.command().args(["--list-fingerprint", "--DisableNetwork", "1"]));

        let certificate = node.read("keys/authority_certificate");
        let identity = certificate.lines().find_map(|l| l.strip_prefix("fingerprint ")).unwrap();
        let (name, orport, fingerprint) = (&node.name, orport.port(), node.fingerprint());
        let line = format!(
            "DirAuthority {name} orport={orport} v3ident={identity} {dirport} {fingerprint}"
        );
        node.authority_line = line.clone();
        node.set([
            &format!("DirPort {dirport}"),
            "ExitRelay 0",
            "AuthoritativeDirectory 1",
            "V3AuthoritativeDirectory 1",
            "AuthDirTestReachability 0",
            "TestingDirAuthVoteGuard *",
            // One consensus then lasts a whole test, and no download disturbs the clients.
            "V3AuthVotingInterval 1 hour",
            &format!("TestingV3AuthInitialVotingInterval {FIRST_INTERVAL}"),
            "TestingV3AuthInitialVoteDelay 2",
            "TestingV3AuthInitialDistDelay 2",
            // Just missed, so that no vote comes before the relays are known.
            &consensus_in(-60),
        ]);
        let tor = node.start();
        tor.wait_for_log("Bootstrapped 0%");
        Self { line, dirport, tor }
    }

    pub fn publish_consensus(&self, exits: &[Tor]) {
        let names = || exits.iter().chain([&self.tor]).map(|relay| &relay.node.name);
        names().for_each(|name| {
            self.tor.wait_for("cached-descriptors.new", &format!("router {name} "))
        });
        // tor flags no relay as an exit for a loopback-only policy.
        let flag_exits = format!("TestingDirAuthVoteExit {}", fingerprints(exits).join(","));
        self.tor.node.write_torrc(&[flag_exits, consensus_in(6)]);
        self.tor.reload();
        names().for_each(|name| self.tor.wait_for("cached-consensus", &format!("\nr {name} ")));
    }

    pub fn descriptors(&self, relays: &[Tor]) -> Vec<u8> {
        let path = format!("/tor/server/fp/{}", fingerprints(relays).join("+"));
        web::get(TcpStream::connect(self.dirport).unwrap(), &path)
    }
}

fn fingerprints(relays: &[Tor]) -> Vec<String> {
    relays.iter().map(Tor::fingerprint).collect()
}

/// The setting that puts the first consensus `seconds` from now.
fn consensus_in(seconds: i64) -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let offset = now.saturating_add_signed(seconds) % FIRST_INTERVAL;
    format!("TestingV3AuthVotingStartOffset {offset}")
}

fn run(command: &mut Command) {
    let output = command.stdin(Stdio::null()).output().expect("tor must be installed");
    assert!(output.status.success(), "{command:?}: {output:?}");
}

/// In seconds; the most that tor allows.
const FIRST_INTERVAL: u64 = 1800;
