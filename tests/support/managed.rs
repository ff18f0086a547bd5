//! Plays tor's part towards the real binary: launches it, reads its lines and speaks SOCKS to it.

// Each test binary uses its own part of this file.
#![allow(dead_code, clippy::unwrap_used)]

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use atamaraw_transport::pt::counts::Statement;
use atamaraw_transport::pt::report::BRIDGE;
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_atamaraw");
/// Quick, yet light enough for many links at once.
pub const QUICK_PROFILE: &str = "tamaraw-5-2-100";
/// How long anything may take before a test gives up on it.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// A running bridge whose ORPort is a listener of the test's.
pub struct Bridge {
    pub process: Process,
    pub address: SocketAddr,
    pub cert: String,
}

impl Bridge {
    pub fn start(orport: SocketAddr) -> Self {
        Launch::bridge(orport).start_bridge()
    }

    /// The month's count so far, to the byte.
    pub fn used_bytes(&self) -> u64 {
        let folder = self.process.state_folder();
        let answer = BRIDGE.ask(&folder).unwrap().unwrap();
        Statement::exact(&folder, &answer).unwrap().month.used_bytes
    }
}

pub struct Client {
    pub process: Process,
    pub socks: SocketAddr,
}

impl Client {
    pub fn start(profile: &str) -> Self {
        Launch::client(profile).start_client()
    }

    /// Opens a link to `bridge`.
    pub fn connect(&self, bridge: &Bridge) -> TcpStream {
        self.connect_via(bridge.address, &bridge.cert)
    }

    /// Opens a link to whatever relays `address` to the bridge with this cert.
    pub fn connect_via(&self, address: SocketAddr, cert: &str) -> TcpStream {
        socks_connect(self.socks, address, &format!("cert={cert}")).expect("SOCKS reply code")
    }
}

/// A command line and an environment like tor's, which a test may change before it starts them.
pub struct Launch {
    command: Command,
    folder: TempDir,
}

impl Launch {
    pub fn client(profile: &str) -> Self {
        Self::client_from(Command::new(BINARY), profile)
    }

    pub fn client_from(command: Command, profile: &str) -> Self {
        Self::new(command).args(["--profile", profile]).env("TOR_PT_CLIENT_TRANSPORTS", "atamaraw")
    }

    pub fn control() -> Self {
        Self::new(Command::new(BINARY))
            .args(["--unshaped-control"])
            .env("TOR_PT_CLIENT_TRANSPORTS", "atamaraw")
    }

    pub fn bridge(orport: SocketAddr) -> Self {
        Self::bridge_from(Command::new(BINARY), orport)
    }

    /// `command` must end by running a build of the program.
    pub fn bridge_from(command: Command, orport: SocketAddr) -> Self {
        Self::new(command)
            .env("TOR_PT_SERVER_TRANSPORTS", "atamaraw")
            .env("TOR_PT_SERVER_BINDADDR", "atamaraw-127.0.0.1:0")
            .env("TOR_PT_ORPORT", orport.to_string())
            .env("TOR_PT_EXTENDED_SERVER_PORT", "")
    }

    fn new(mut command: Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        command.current_dir(folder.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let state = folder.path().join(STATE_FOLDER);
        Self { command, folder }
            .env("TOR_PT_MANAGED_TRANSPORT_VER", "1")
            .env("TOR_PT_EXIT_ON_STDIN_CLOSE", "1")
            .env("TOR_PT_STATE_LOCATION", state)
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.command.env_remove(name);
        self
    }

    pub fn start_client(self) -> Client {
        let mut process = self.spawn();
        let line = process.wait_for("CMETHOD atamaraw socks5 ");
        process.wait_for("CMETHODS DONE");
        Client { socks: line.rsplit(' ').next().unwrap().parse().unwrap(), process }
    }

    pub fn start_bridge(self) -> Bridge {
        self.spawn().into_bridge()
    }

    pub fn spawn(self) -> Process {
        let (mut process, stdout) = self.spawn_unread();
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || stdout.lines().try_for_each(|line| sender.send(line.unwrap())));
        process.lines = lines.into();
        process
    }

    /// Leaves stdout to the caller.
    pub fn spawn_unread(mut self) -> (Process, BufReader<ChildStdout>) {
        let mut child = self.command.spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        (
            Process {
                child,
                lines: mpsc::channel().1.into(),
                seen: Vec::new(),
                folder: self.folder,
            },
            stdout,
        )
    }
}

/// Killed when dropped.
pub struct Process {
    child: Child,
    /// In a mutex only so that threads can share a client or a bridge.
    lines: Mutex<Receiver<String>>,
    /// The lines of stdout that have been read so far.
    pub seen: Vec<String>,
    folder: TempDir,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The working directory, which starts out empty.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn state_folder(&self) -> PathBuf {
        self.folder().join(STATE_FOLDER)
    }

    pub fn into_bridge(mut self) -> Bridge {
        let line = self.wait_for("SMETHOD atamaraw ");
        self.wait_for("SMETHODS DONE");
        let words: Vec<&str> = line.split(' ').collect();
        let cert = words[3].strip_prefix("ARGS:cert=").unwrap().to_owned();
        Bridge { address: words[2].parse().unwrap(), cert, process: self }
    }

    /// Reads on to the next line that contains `text`.
    pub fn wait_for(&mut self, text: &str) -> String {
        while let Some(line) = self.next_line() {
            if line.contains(text) {
                return line;
            }
        }
        panic!("stdout ended without {text:?}: {:#?}", self.seen);
    }

    pub fn close_stdin(&mut self) {
        self.child.stdin = None;
    }

    pub fn terminate(&self) {
        signal(self.id(), "TERM");
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for the process to end by itself, and reads the rest of its lines.
    pub fn exit_status(&mut self) -> ExitStatus {
        while self.next_line().is_some() {}
        eventually("the process to end", || self.child.try_wait().unwrap())
    }

    /// Ends the process as tor would, and returns all that it wrote.
    pub fn stop(&mut self) -> &[String] {
        self.close_stdin();
        self.exit_status();
        &self.seen
    }

    /// `None` at the end of stdout.
    pub fn next_line(&mut self) -> Option<String> {
        match self.lines.get_mut().unwrap().recv_timeout(PATIENCE) {
            Ok(line) => {
                self.seen.push(line.clone());
                Some(line)
            }
            Err(RecvTimeoutError::Disconnected) => None,
            Err(RecvTimeoutError::Timeout) => panic!("stdout fell silent: {:#?}", self.seen),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn signal(process: u32, name: &str) {
    assert!(
        Command::new("kill").args(["-s", name, &process.to_string()]).status().unwrap().success()
    );
}

/// Asks a client for `target` in the way that tor does. An error is the SOCKS reply code.
pub fn socks_connect(
    socks: SocketAddr,
    target: SocketAddr,
    arguments: &str,
) -> Result<TcpStream, u8> {
    let mut stream = socks_login(socks, arguments);
    let address = match target.ip() {
        IpAddr::V4(ip) => [&[1][..], &ip.octets()].concat(),
        IpAddr::V6(ip) => [&[4][..], &ip.octets()].concat(),
    };
    stream.write_all(&[&[5, 1, 0][..], &address, &target.port().to_be_bytes()].concat()).unwrap();
    match read(&mut stream, 10)[..] {
        [5, 0, ..] => Ok(stream),
        [5, code, ..] => Err(code),
        ref other => panic!("not a SOCKS5 reply: {other:?}"),
    }
}

/// The part of SOCKS5 before the request.
pub fn socks_login(socks: SocketAddr, arguments: &str) -> TcpStream {
    let mut stream = dial(socks);
    if arguments.is_empty() {
        stream.write_all(&[5, 1, 0]).unwrap();
        assert_eq!(read(&mut stream, 2), [5, 0]);
        return stream;
    }
    stream.write_all(&[5, 2, 0, 2]).unwrap();
    assert_eq!(read(&mut stream, 2), [5, 2]);
    let (user, rest) = arguments.as_bytes().split_at(arguments.len().min(255));
    let password = if rest.is_empty() { &[0] } else { rest };
    let length = |field: &[u8]| [u8::try_from(field.len()).unwrap()];
    stream
        .write_all(&[&[1][..], &length(user), user, &length(password), password].concat())
        .unwrap();
    assert_eq!(read(&mut stream, 2), [1, 0]);
    stream
}

/// A listener on a free loopback port.
pub fn listen() -> (TcpListener, SocketAddr) {
    let (socket, address) = closed_port();
    socket.listen(1024).unwrap();
    (socket.into(), address)
}

/// A port that refuses connections, and that nobody else can take while the socket lives.
pub fn closed_port() -> (Socket, SocketAddr) {
    let any = SocketAddr::from(([127, 0, 0, 1], 0));
    let socket = tcp_socket(any);
    socket.bind(&any.into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

/// The next connection, with reads that give up after [`PATIENCE`].
pub fn accept(listener: &TcpListener) -> TcpStream {
    let stream = eventually("a connection", || try_accept(listener));
    stream.set_nonblocking(false).unwrap();
    patient(stream)
}

pub fn try_accept(listener: &TcpListener) -> Option<TcpStream> {
    listener.set_nonblocking(true).unwrap();
    match listener.accept() {
        Err(error) if error.kind() == ErrorKind::WouldBlock => None,
        accepted => Some(accepted.unwrap().0),
    }
}

/// A connection whose reads give up after [`PATIENCE`].
pub fn dial(address: SocketAddr) -> TcpStream {
    let socket = tcp_socket(address);
    socket.connect(&address.into()).unwrap();
    patient(socket.into())
}

/// Linux sizes a send buffer when the connection opens, by its congestion control. So that is the
/// same on every machine.
fn tcp_socket(address: SocketAddr) -> Socket {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None).unwrap();
    #[cfg(target_os = "linux")]
    socket.set_tcp_congestion(b"reno").unwrap();
    socket
}

/// Stands in for an ORPort, and sends back whatever it gets.
pub fn echo_server() -> SocketAddr {
    let (listener, address) = listen();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(move || io::copy(&mut &stream, &mut &stream));
        }
    });
    address
}

pub fn read(stream: &mut TcpStream, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).unwrap();
    bytes
}

/// Polls until `check` gives something.
pub fn eventually<T>(what: &str, check: impl FnMut() -> Option<T>) -> T {
    poll(what, Duration::from_millis(5), check)
}

/// The same for a check that is dear, as one that starts a process is.
pub fn seldom<T>(what: &str, check: impl FnMut() -> Option<T>) -> T {
    poll(what, Duration::from_millis(200), check)
}

fn poll<T>(what: &str, pause: Duration, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(pause);
    }
}

fn patient(stream: TcpStream) -> TcpStream {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

const STATE_FOLDER: &str = "pt_state";
