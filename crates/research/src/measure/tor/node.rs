//! One tor: its folder and settings, and then its process.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::process::{self, Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use super::directory::{Contact, Directory};
use crate::measure::interrupt;
use crate::measure::system::{private_folder, run};
use crate::measure::tasks::lock;

/// How long any one step of a private network may take.
pub const PATIENCE: Duration = Duration::from_secs(180);

/// A tor that has not started yet.
pub struct Node {
    pub name: String,
    pub(super) directory: Directory,
    settings: Vec<String>,
    /// The UDP port of each TCP port's number, which keeps other nodes from choosing it.
    claims: Vec<UdpSocket>,
    folder: TempDir,
}

impl Node {
    /// Gives it a private folder, and a name that starts with `role`.
    pub fn new(role: &str, directory: &Directory) -> Result<Self> {
        static SERIAL: AtomicUsize = AtomicUsize::new(0);
        let name = format!("{role}{}", SERIAL.fetch_add(1, Ordering::Relaxed));
        let folder = private_folder(&name)?;
        let directory = directory.clone();
        Ok(Self { name, directory, settings: Vec::new(), claims: Vec::new(), folder })
    }

    /// A node of no network.
    pub fn alone(role: &str) -> Result<Self> {
        let (port, claim) = free_port()?;
        let mut node = Self::new(role, &Directory::Private(Contact::absent(port)))?;
        node.claims.push(claim);
        Ok(node)
    }

    /// Adds lines to its torrc.
    pub fn set(&mut self, lines: impl IntoIterator<Item = impl AsRef<str>>) {
        self.settings.extend(lines.into_iter().map(|line| line.as_ref().to_owned()));
    }

    /// A free port on loopback, claimed for this node.
    pub fn reserve_port(&mut self) -> Result<SocketAddr> {
        let (port, claim) = free_port()?;
        self.claims.push(claim);
        Ok(port)
    }

    /// Makes this a relay that looks nothing up and tests nothing, and returns its ORPort.
    pub fn relay(&mut self) -> Result<SocketAddr> {
        let orport = self.reserve_port()?;
        self.write("resolv.conf", b"")?;
        self.set([
            &format!("ORPort {orport}"),
            "SocksPort 0",
            "Address 127.0.0.1",
            "AddressDisableIPv6 1",
            "AssumeReachable 1",
            "ContactInfo none",
            "NumCPUs 1",
            "UseMicrodescriptors 0",
            &format!("ServerDNSResolvConfFile {:?}", self.folder().join("resolv.conf")),
            "ServerDNSDetectHijacking 0",
            "ServerDNSTestAddresses",
        ]);
        Ok(orport)
    }

    /// Makes a relay publish a port on which nothing listens, so that no other connects to it.
    pub fn hide_orport(&mut self) -> Result<()> {
        let orports = self.settings.iter_mut().filter(|line| line.starts_with("ORPort "));
        orports.for_each(|line| line.push_str(" NoAdvertise"));
        let closed = self.reserve_port()?;
        self.set([format!("ORPort {closed} NoListen")]);
        Ok(())
    }

    /// Makes this a client of one bridge, and returns its SOCKS port. `transport` is the end of a
    /// `ClientTransportPlugin` line.
    pub fn client(&mut self, bridge_line: &str, transport: &str) -> Result<SocketAddr> {
        let socks = self.reserve_port()?;
        self.set([
            &format!("SocksPort {socks}"),
            &format!("ClientTransportPlugin atamaraw {transport}"),
            "UseBridges 1",
            bridge_line,
        ]);
        if let Directory::Private(_) = self.directory {
            // A testing network would fetch the bridge's descriptor again and again.
            self.set(["TestingBridgeDownloadInitialDelay 10800"]);
        }
        Ok(socks)
    }

    /// Its private folder, which goes with it.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Writes a file in its folder.
    pub fn write(&self, file: &str, bytes: &[u8]) -> Result<()> {
        let path = self.folder().join(file);
        fs::write(&path, bytes).with_context(|| format!("cannot write {}", path.display()))
    }

    /// Nothing, if tor has not written the file yet.
    pub fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder().join(file)).unwrap_or_default()).into()
    }

    /// Its identity, as tor has written it.
    pub fn fingerprint(&self) -> Result<String> {
        self.identity("fingerprint")
    }

    pub(super) fn identity(&self, file: &str) -> Result<String> {
        let identity = self.read(file).split_whitespace().nth(1).map(str::to_owned);
        identity.with_context(|| format!("{} has written no {file}", self.name))
    }

    /// Starts the process, and does not wait for it to bootstrap.
    pub fn start(self) -> Result<Tor> {
        let log = File::create(self.folder().join("log"))?;
        let mut command = self.command()?;
        command.stdin(Stdio::null()).stderr(log.try_clone()?).stdout(log);
        let child = command.spawn().context("cannot start tor; is it installed and on PATH?")?;
        Ok(Tor { child: Mutex::new(child), node: self })
    }

    pub(super) fn command(&self) -> Result<Command> {
        self.write_torrc(&[])?;
        self.write("torrc-defaults", b"")?;
        let mut command = Command::new("tor");
        command.arg("--defaults-torrc").arg(self.folder().join("torrc-defaults"));
        command.arg("-f").arg(self.folder().join("torrc"));
        Ok(command)
    }

    pub(super) fn write_torrc(&self, extra: &[String]) -> Result<()> {
        let mut own = vec![
            format!("DataDirectory {:?}", self.folder()),
            // tor then ends by itself if we are killed.
            format!("__OwningControllerProcess {}", process::id()),
            "Log notice stdout".to_owned(),
        ];
        if let Directory::Private(authority) = &self.directory {
            ensure!(authority.is_local(), "a private network's authority must be on loopback");
            own.extend([authority.torrc_line(), format!("Nickname {}", self.name), PRIVATE.into()]);
        }
        self.write("torrc", ([&own, &self.settings, extra].concat().join("\n") + "\n").as_bytes())
    }
}

/// A running tor. Dropping it kills it, and its transport follows when its stdin closes.
pub struct Tor {
    child: Mutex<Child>,
    pub node: Node,
}

impl Tor {
    /// A file in its folder, or nothing if there is none yet.
    pub fn read(&self, file: &str) -> String {
        self.node.read(file)
    }

    /// All that it has logged.
    pub fn log(&self) -> String {
        self.read("log")
    }

    /// By its log.
    pub fn is_bootstrapped(&self) -> bool {
        self.log().contains("Bootstrapped 100%")
    }

    /// Waits until a file in its folder holds `text`.
    pub fn wait_for(&self, file: &str, text: &str) -> Result<()> {
        let goal = format!("{text:?} in its {file}");
        self.wait_until(&goal, PATIENCE, || Ok(self.read(file).contains(text)))
    }

    /// Fails with the end of the log if tor exits first, or takes too long.
    pub fn wait_until(
        &self,
        goal: &str,
        patience: Duration,
        reached: impl Fn() -> Result<bool>,
    ) -> Result<()> {
        let outcome = interrupt::poll(patience, || {
            let exited = lock(&self.child).try_wait()?.is_some();
            Ok(if reached()? { Some(true) } else { exited.then_some(false) })
        })?;
        let fault = match outcome {
            Some(true) => return Ok(()),
            Some(false) => "exited".to_owned(),
            None => format!("ran for {} s", patience.as_secs()),
        };
        interrupt::check()?;
        bail!("tor ({}) {fault} without {goal}. Its log ends:\n{}", self.node.name, self.log_tail())
    }

    /// The last lines of its log, for an error message.
    pub fn log_tail(&self) -> String {
        let log = self.log();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(20)..].join("\n")
    }

    pub(super) fn reload(&self) -> Result<()> {
        // The shell's own kill, since a small system may have no other.
        run(Command::new("sh").args(["-c", &format!("kill -HUP {}", lock(&self.child).id())]))
    }
}

impl Drop for Tor {
    fn drop(&mut self) {
        let mut child = lock(&self.child);
        let _ = child.kill();
        let _ = child.wait();
    }
}

/// The end of a torrc line that runs a transport.
pub fn exec(program: &Path, arguments: &[String]) -> Result<String> {
    let program = program.to_str().context("this program's path is not Unicode")?;
    let words: Vec<_> = [program].into_iter().chain(arguments.iter().map(String::as_str)).collect();
    let splits = |c: char| c.is_whitespace() || c.is_control() || c == '#';
    if let Some(word) = words.iter().find(|word| word.contains(splits) || word.ends_with('\\')) {
        bail!(
            "a torrc cannot hold {word:?}, since it has a space, an escape, a # or a final backslash"
        );
    }
    Ok(format!("exec {}", words.join(" ")))
}

/// A TCP port for another process to listen on, and the claim to it.
fn free_port() -> Result<(SocketAddr, UdpSocket)> {
    // Below the range from which the system gives ports to outgoing connections.
    let mut free = (0..1000).filter_map(|_| {
        let address = SocketAddr::from(([127, 0, 0, 1], rand::random_range(20_000..32_000)));
        let claim = UdpSocket::bind(address).ok()?;
        TcpListener::bind(address).is_ok().then_some((address, claim))
    });
    free.next().context("no port on loopback is free")
}

const PRIVATE: &str = "\
TestingTorNetwork 1
SafeLogging 0
LearnCircuitBuildTimeout 0
GeoIPFile /dev/null
GeoIPv6File /dev/null";
