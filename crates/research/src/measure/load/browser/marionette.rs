//! Firefox's remote control: JSON messages, each after its length and a colon.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use crate::measure::interrupt;

pub struct Marionette {
    socket: TcpStream,
    unread: Vec<u8>,
    commands: u64,
    patience: Duration,
}

/// Firefox's answer to a command that failed.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// A WebDriver error code.
    pub kind: String,
    pub message: String,
}

impl Marionette {
    pub fn connect(port: u16, patience: Duration) -> Result<Self> {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(interrupt::PERIOD))?;
        let mut marionette = Self { socket, unread: Vec::new(), commands: 0, patience };
        let greeting = marionette.receive()?;
        ensure!(greeting["marionetteProtocol"] == 3, "it speaks another protocol: {greeting}");
        Ok(marionette)
    }

    pub fn call(&mut self, command: &str, parameters: Value) -> Result<Value> {
        self.commands += 1;
        let message = json!([0, self.commands, command, parameters]).to_string();
        self.socket.write_all(format!("{}:{message}", message.len()).as_bytes()).context(GONE)?;
        let reply = self.receive()?;
        ensure!(reply[1] == self.commands, "the browser answered another command");
        if !reply[2].is_null() {
            let text = |key: &str| reply[2][key].as_str().unwrap_or_default().to_owned();
            bail!(Refusal { kind: text("error"), message: text("message") });
        }
        Ok(reply[3]["value"].clone())
    }

    fn receive(&mut self) -> Result<Value> {
        let started = Instant::now();
        loop {
            if let Some(colon) = self.unread.iter().position(|&byte| byte == b':') {
                let length: u32 = str::from_utf8(&self.unread[..colon])?.parse()?;
                let end = colon + 1 + length as usize;
                if let Some(message) = self.unread.get(colon + 1..end) {
                    let message = serde_json::from_slice(message)?;
                    self.unread.drain(..end);
                    return Ok(message);
                }
            }
            interrupt::check()?;
            ensure!(started.elapsed() < self.patience, "the browser has stopped answering");
            let mut buffer = [0; 4096];
            match self.socket.read(&mut buffer).map_err(|error| error.kind()) {
                Ok(size @ 1..) => self.unread.extend(&buffer[..size]),
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                _ => bail!(GONE),
            }
        }
    }
}

const GONE: &str = "the browser has gone";
