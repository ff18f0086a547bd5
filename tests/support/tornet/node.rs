//! One tor: its folder and settings, and then its process.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::process::{self, Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// How long any one step may take before a test gives up on it.
pub const PATIENCE: Duration = Duration::from_secs(180);

/// A tor that has not started yet.
pub struct Node {
    pub name: String,
    /// There is no node without one: tor would fall back on the public network's authorities.
    pub(super) authority_line: String,
    settings: Vec<String>,
    ports: Vec<Port>,
    folder: TempDir,
}

impl Node {
    pub(super) fn new(role: &str, authority_line: &str) -> Self {
        static SERIAL: AtomicUsize = AtomicUsize::new(0);
        let name = format!("{role}{}", SERIAL.fetch_add(1, Ordering::Relaxed));
        let folder = TempDir::with_prefix(format!("atamaraw-{name}-")).unwrap();
        let authority_line = authority_line.to_owned();
        Self { name, authority_line, settings: Vec::new(), ports: Vec::new(), folder }
    }

    /// A node of no network: its only authority is a loopback port on which nothing listens.
    pub fn alone(role: &str) -> Self {
        let mut node = Self::new(role, "");
        node.authority_line = format!("DirAuthority {} {}", node.reserve_port(), "0F".repeat(20));
        node
    }

    pub fn set(&mut self, lines: impl IntoIterator<Item = impl AsRef<str>>) {
        self.settings.extend(lines.into_iter().map(|line| line.as_ref().to_owned()));
    }

    pub fn reserve_port(&mut self) -> SocketAddr {
        let port = Port::reserve();
        let address = port.address;
        self.ports.push(port);
        address
    }

    /// Makes this a relay that looks nothing up and tests nothing, and returns its ORPort.
    pub fn relay(&mut self) -> SocketAddr {
        let orport = self.reserve_port();
        self.set([
            &format!("ORPort {orport}"),
            "SocksPort 0",
            "Address 127.0.0.1",
            "AddressDisableIPv6 1",
            "AssumeReachable 1",
            "ContactInfo none",
            "NumCPUs 1",
            "UseMicrodescriptors 0",
            "ServerDNSResolvConfFile /dev/null",
            "ServerDNSDetectHijacking 0",
            "ServerDNSTestAddresses",
        ]);
        orport
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, file: &str, bytes: &[u8]) {
        fs::write(self.folder().join(file), bytes).unwrap();
    }

    /// Nothing, if tor has not written the file yet.
    pub fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder().join(file)).unwrap_or_default()).into()
    }

    pub fn fingerprint(&self) -> String {
        self.read("fingerprint").split_whitespace().nth(1).unwrap().to_owned()
    }

    pub fn start(self) -> Tor {
        let log = File::create(self.folder().join("log")).unwrap();
        let mut command = self.command();
        command.stdin(Stdio::null()).stderr(log.try_clone().unwrap()).stdout(log);
        Tor { child: Mutex::new(command.spawn().expect("tor must be on PATH")), node: self }
    }

    pub(super) fn command(&self) -> Command {
        self.write_torrc(&[]);
        let mut command = Command::new("tor");
        command.args(["--defaults-torrc", "/dev/null", "-f"]).arg(self.folder().join("torrc"));
        command
    }

    pub(super) fn write_torrc(&self, extra: &[String]) {
        assert!(self.authority_line.starts_with("DirAuthority "));
        let own = [
            self.authority_line.clone(),
            format!("Nickname {}", self.name),
            format!("DataDirectory {:?}", self.folder()),
            // tor then ends by itself if the test is killed.
            format!("__OwningControllerProcess {}", process::id()),
            EVERY_NODE.to_owned(),
        ];
        self.write(
            "torrc",
            ([&own, &self.settings[..], extra].concat().join("\n") + "\n").as_bytes(),
        );
    }
}

/// A running tor. Dropping it kills it, and its transport follows when its stdin closes.
pub struct Tor {
    child: Mutex<Child>,
    pub node: Node,
}

impl Tor {
    pub fn read(&self, file: &str) -> String {
        self.node.read(file)
    }

    pub fn log(&self) -> String {
        self.read("log")
    }

    pub fn fingerprint(&self) -> String {
        self.node.fingerprint()
    }

    pub fn wait_until_bootstrapped(&self) {
        self.wait_for_log("Bootstrapped 100%");
    }

    pub fn wait_for_log(&self, text: &str) {
        self.wait_for("log", text);
    }

    pub fn wait_for(&self, file: &str, text: &str) {
        let started = Instant::now();
        while !self.read(file).contains(text) {
            let running = self.child.lock().unwrap().try_wait().unwrap().is_none();
            let name = &self.node.name;
            assert!(running && started.elapsed() < PATIENCE, "{name}: no {text:?} in {file}");
            thread::sleep(Duration::from_millis(50));
        }
    }

    pub(super) fn reload(&self) {
        let id = self.child.lock().unwrap().id().to_string();
        assert!(Command::new("kill").args(["-HUP", &id]).status().unwrap().success());
    }
}

impl Drop for Tor {
    fn drop(&mut self) {
        if let Ok(child) = self.child.get_mut() {
            let _ = child.kill();
            let _ = child.wait();
        }
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(20)..].join("\n");
            #[allow(clippy::print_stderr)]
            {
                eprintln!("--- the end of {}'s log\n{tail}", self.node.name);
            }
        }
    }
}

/// A free TCP port for another process to listen on.
struct Port {
    address: SocketAddr,
    /// The UDP port of the same number, which keeps other tests from choosing this one.
    claim: UdpSocket,
}

impl Port {
    fn reserve() -> Self {
        // Below the range from which the system gives ports to outgoing connections.
        let mut free = (0..1000).filter_map(|_| {
            let address = SocketAddr::from(([127, 0, 0, 1], rand::random_range(20_000..32_000)));
            let claim = UdpSocket::bind(address).ok()?;
            TcpListener::bind(address).is_ok().then_some(Self { address, claim })
        });
        free.next().expect("a free port")
    }
}

const EVERY_NODE: &str = "\
TestingTorNetwork 1
Log notice stdout
SafeLogging 0
LearnCircuitBuildTimeout 0
GeoIPFile /dev/null
GeoIPv6File /dev/null";
