//! Asks a running tor over its control port. It only reads, and never asks about streams or circuits.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::platform;
use crate::setup::torrc::{Config, unquote};

pub enum Endpoint {
    Port(SocketAddr),
    Socket(PathBuf),
}

/// The control ports that the configuration opens on this machine.
pub fn endpoints(config: &Config) -> Vec<Endpoint> {
    let values = |key| config.all(key).map(|setting| setting.entry.value.clone());
    let written = config.path("ControlPortWriteToFile");
    let written = written.and_then(|path| files::read_limited(&path, MAX_REPLY).ok());
    let written = String::from_utf8_lossy(&written.unwrap_or_default()).into_owned();
    let sockets = values("ControlSocket").filter(|path| path != "0");
    let named = values("ControlPort")
        .chain(values("__ControlPort"))
        .chain(written.lines().filter_map(|line| line.strip_prefix("PORT=").map(str::to_owned)))
        .chain(sockets.map(|path| format!("unix:{}", path.trim_start_matches("unix:"))));
    let endpoint = |value: String| {
        if let Some(quoted) = value.strip_prefix("unix:\"") {
            return Some(Endpoint::Socket(unquote(quoted).into()));
        }
        let word = value.split_whitespace().next()?;
        if let Some(path) = word.strip_prefix("unix:") {
            return Some(Endpoint::Socket(path.into()));
        }
        let given = word.parse::<SocketAddr>().ok();
        let port =
            given.map(|a| a.port()).or(word.trim_start_matches("localhost:").parse().ok())?;
        let ip = given.map(|a| a.ip()).filter(|ip| !ip.is_unspecified());
        let ip = ip.unwrap_or(Ipv4Addr::LOCALHOST.into());
        (port != 0 && ip.is_loopback()).then_some(Endpoint::Port((ip, port).into()))
    };
    named.filter_map(endpoint).collect()
}

/// Whether a controller could change this tor's settings.
pub fn is_open(config: &Config) -> bool {
    let mut ports = KEYS.into_iter().flat_map(|key| config.all(key));
    ports.any(|port| port.entry.value != "0")
}

/// A connection that tor has let in.
pub struct Controller(BufReader<Box<dyn Duplex>>);

trait Duplex: Read + Write {}

impl<T: Read + Write> Duplex for T {}

impl Controller {
    pub fn connect(endpoint: &Endpoint, cookie: &Path) -> Result<Self> {
        let stream: Box<dyn Duplex> = match endpoint {
            Endpoint::Socket(path) => Box::new(platform::connect_socket(path, PATIENCE)?),
            Endpoint::Port(address) => {
                let stream = TcpStream::connect_timeout(address, PATIENCE)?;
                stream.set_read_timeout(Some(PATIENCE))?;
                Box::new(stream)
            }
        };
        let mut controller = Self(BufReader::new(stream));
        let offer = controller.ask("PROTOCOLINFO 1")?;
        let methods: Vec<_> = field(&offer, "METHODS=")?.split(',').collect();
        let mut proof = String::new();
        if !methods.contains(&"NULL") {
            ensure!(methods.contains(&"SAFECOOKIE"), "it wants a password");
            proof = controller.prove(&files::read_limited(cookie, 32)?)?;
        }
        controller.ask(&format!("AUTHENTICATE {proof}"))?;
        Ok(controller)
    }

    pub fn values(&mut self, key: &str) -> Result<Vec<String>> {
        let lines = self.ask(&format!("GETCONF {key}"))?;
        let values = lines.iter().filter_map(|line| Some(line.split_once('=')?.1));
        Ok(values.map(|value| value.strip_prefix('"').map_or(value.into(), unquote)).collect())
    }

    /// How many connections to relays and bridges are open.
    pub fn connections(&mut self) -> Result<usize> {
        let lines = self.ask("GETINFO orconn-status")?;
        Ok(lines.iter().filter(|line| line.ends_with(" CONNECTED")).count())
    }

    /// SAFECOOKIE keeps the cookie from whatever has the port, and shows that this is the cookie's tor.
    fn prove(&mut self, cookie: &[u8]) -> Result<String> {
        let ours: [u8; 32] = rand::random();
        let reply = self.ask(&format!("AUTHCHALLENGE SAFECOOKIE {}", hex::encode(ours)))?;
        let theirs = hex::decode(field(&reply, "SERVERNONCE=")?)?;
        let mac = |direction: &str| -> Result<_> {
            let key = format!("Tor safe cookie authentication {direction} hash");
            let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes())?;
            Ok(mac.chain_update([cookie, &ours, &theirs].concat()))
        };
        let claimed = hex::decode(field(&reply, "SERVERHASH=")?)?;
        ensure!(mac("server-to-controller")?.verify_slice(&claimed).is_ok(), "another tor has it");
        Ok(hex::encode(mac("controller-to-server")?.finalize().into_bytes()))
    }

    /// The reply's lines, without their codes.
    fn ask(&mut self, command: &str) -> Result<Vec<String>> {
        self.0.get_mut().write_all(format!("{}\r\n", command.trim_end()).as_bytes())?;
        let (mut lines, mut in_data) = (Vec::new(), false);
        for line in (&mut self.0).take(MAX_REPLY).lines() {
            let line = line?;
            if in_data {
                in_data = line != ".";
                lines.push(line);
                continue;
            }
            let rest = line.strip_prefix("250").and_then(|rest| rest.split_at_checked(1));
            let (mark, text) = rest.with_context(|| format!("it answered {line:.80}"))?;
            lines.push(text.to_owned());
            match mark {
                " " => return Ok(lines),
                _ => in_data = mark == "+",
            }
        }
        anyhow::bail!("it hung up")
    }
}

fn field<'a>(reply: &'a [String], name: &str) -> Result<&'a str> {
    let mut words = reply.iter().flat_map(|line| line.split(' '));
    words.find_map(|word| word.strip_prefix(name)).context("it does not answer as tor does")
}

const KEYS: [&str; 3] = ["ControlPort", "__ControlPort", "ControlSocket"];
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_REPLY: u64 = 1 << 20;
