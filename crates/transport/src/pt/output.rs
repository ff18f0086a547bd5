//! The lines that tor reads. Nothing else in a managed process may write to stdout.
//!
//! One thread does the writing, so a full or closed pipe holds up no connection.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fmt, thread};

use atamaraw_proto::wire::Cert;

use super::env::ManagedRole;
use crate::TRANSPORT;

/// A handle to the thread that writes lines for tor.
#[derive(Clone)]
pub struct Output {
    queue: mpsc::Sender<Job>,
    logs: Arc<LogCounts>,
}

impl Output {
    /// Starts the thread. If there is none to be had, it tells tor so and returns `None`.
    pub fn start() -> Option<Self> {
        Self::start_with(write)
    }

    /// Starts the thread for a reader other than tor, which gets each line through `write`.
    pub fn start_with(write: fn(&OutputLine)) -> Option<Self> {
        let (queue, jobs) = mpsc::channel();
        let logs = Arc::new(LogCounts::default());
        let output = Self { queue, logs: logs.clone() };
        match thread::Builder::new().name("stdout".into()).spawn(move || work(jobs, &logs, write)) {
            Ok(_) => Some(output),
            Err(error) => {
                write(&OutputLine::EnvError(format!("cannot start a thread: {error}")));
                None
            }
        }
    }

    /// Queues a line, and never blocks. While tor is not reading, log lines are dropped, but no
    /// other line ever is.
    pub fn send(&self, line: OutputLine) {
        if matches!(line, OutputLine::Log(..))
            && self.logs.waiting.fetch_add(1, Ordering::Relaxed) >= MAX_WAITING_LOGS
        {
            self.logs.waiting.fetch_sub(1, Ordering::Relaxed);
            self.logs.dropped.fetch_add(1, Ordering::Relaxed);
            return;
        }
        let _ = self.queue.send(Job::Write(line));
    }

    /// Waits for the lines sent so far, but not for a reader that has stopped reading.
    pub fn flush(&self) {
        let (done, flushed) = mpsc::channel();
        let _ = self.queue.send(Job::Report(done));
        let _ = flushed.recv_timeout(FLUSH_TIMEOUT);
    }
}

/// One line of the managed-transport protocol, which prints as tor expects it.
pub enum OutputLine {
    Version,
    VersionError,
    Status,
    EnvError(String),
    ProxyDone,
    ProxyError(String),
    ClientMethod(SocketAddr),
    BridgeMethod(SocketAddr, Cert),
    MethodError(ManagedRole, String),
    MethodsDone(ManagedRole),
    Log(Severity, String),
}

impl fmt::Display for OutputLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let method = |role: &ManagedRole| match role {
            ManagedRole::Client => "CMETHOD",
            ManagedRole::Bridge => "SMETHOD",
        };
        match self {
            Self::Version => write!(f, "VERSION 1"),
            Self::VersionError => write!(f, "VERSION-ERROR no-version"),
            Self::Status => {
                let version = env!("CARGO_PKG_VERSION");
                write!(f, "STATUS TYPE=version IMPLEMENTATION={TRANSPORT} VERSION={version}")
            }
            Self::EnvError(reason) => write!(f, "ENV-ERROR {}", printable(reason)),
            Self::ProxyDone => write!(f, "PROXY DONE"),
            Self::ProxyError(reason) => write!(f, "PROXY-ERROR {}", printable(reason)),
            Self::ClientMethod(address) => write!(f, "CMETHOD {TRANSPORT} socks5 {address}"),
            Self::BridgeMethod(address, cert) => {
                write!(f, "SMETHOD {TRANSPORT} {address} ARGS:cert={cert}")
            }
            Self::MethodError(role, reason) => {
                write!(f, "{}-ERROR {TRANSPORT} {}", method(role), printable(reason))
            }
            Self::MethodsDone(role) => write!(f, "{}S DONE", method(role)),
            Self::Log(severity, message) => {
                // Only these two escapes: arti stops a transport that sends an octal one.
                let message = printable(message).replace('\\', r"\\").replace('"', r#"\""#);
                write!(f, "LOG SEVERITY={} MESSAGE=\"{message}\"", severity.name())
            }
        }
    }
}

/// The level of a `LOG` line, by tor's names.
#[derive(Clone, Copy)]
pub enum Severity {
    Error,
    Warning,
    Notice,
    Info,
    Debug,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Notice => "notice",
            Self::Info => "info",
            Self::Debug => "debug",
        }
    }
}

enum Job {
    Write(OutputLine),
    Report(mpsc::Sender<()>),
}

#[derive(Default)]
struct LogCounts {
    waiting: AtomicUsize,
    dropped: AtomicUsize,
}

fn work(jobs: mpsc::Receiver<Job>, logs: &LogCounts, write: fn(&OutputLine)) {
    for job in jobs {
        match job {
            Job::Report(done) => drop(done.send(())),
            Job::Write(line) => {
                write(&line);
                let caught_up = matches!(line, OutputLine::Log(..))
                    && logs.waiting.fetch_sub(1, Ordering::Relaxed) == 1;
                if caught_up && let dropped @ 1.. = logs.dropped.swap(0, Ordering::Relaxed) {
                    let message = format!("{dropped} log lines were dropped: tor was not reading");
                    write(&OutputLine::Log(Severity::Warning, message));
                }
            }
        }
    }
}

fn write(line: &OutputLine) {
    let mut stdout = io::stdout().lock();
    // With tor's end closed there is nobody to tell, and connections may still be in use.
    let _ = stdout.write_all(format!("{line}\n").as_bytes()).and_then(|()| stdout.flush());
}

/// One line of printable ASCII, of bounded length.
fn printable(text: &str) -> String {
    let mut line = String::new();
    let parts = text.lines().map(str::trim).filter(|part| !part.is_empty());
    for character in parts.collect::<Vec<_>>().join(" ").chars() {
        if line.len() >= MAX_TEXT {
            line.push_str("...");
            break;
        }
        match character {
            ' '..='~' => line.push(character),
            _ => line.extend(character.escape_unicode()),
        }
    }
    line
}

const MAX_TEXT: usize = 1000;
/// The length of arti's own queue.
const MAX_WAITING_LOGS: usize = 64;
/// arti kills a transport 5 s after asking it to end.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_cannot_leave_its_quotes_or_its_line() {
        let line = OutputLine::Log(Severity::Warning, "a \"b\" \\1\r\n\nVERSION 2\0é".into());
        assert_eq!(
            line.to_string(),
            r#"LOG SEVERITY=warning MESSAGE="a \"b\" \\1 VERSION 2\\u{0}\\u{e9}""#
        );
    }

    #[test]
    fn a_long_reason_is_cut() {
        let line = OutputLine::EnvError("x".repeat(5000)).to_string();
        assert_eq!(line, format!("ENV-ERROR {}...", "x".repeat(MAX_TEXT)));
    }
}
