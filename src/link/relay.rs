//! A link's task: it moves bytes between tor and the shaper, and always reads the link.

use std::future::pending;
use std::io::ErrorKind;
use std::net::Shutdown;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};

use super::connection::{Connection, Role};
use super::session::Inbound;
use crate::shaper::{Oracle, Question};
use crate::wire::FRAME_LEN;

/// An authenticated link. Its frames are already flowing.
pub struct Link {
    connection: Arc<Connection>,
    inbound: Inbound,
    oracle: Option<Arc<dyn Oracle>>,
    tor: Tor,
    link_is_open: bool,
    blocked_since: Option<Instant>,
    stopped_at: Option<Instant>,
    failure: Option<Error>,
}

enum Tor {
    Connecting,
    Open { socket: TcpStream, told_of_end: bool },
    Gone,
}

/// What the task needs to know of the shared state, read under one lock.
struct Status {
    room: usize,
    peer_has_ended: bool,
}

impl Link {
    pub(super) fn new(
        connection: Arc<Connection>,
        inbound: Inbound,
        oracle: Option<Arc<dyn Oracle>>,
    ) -> Self {
        Self {
            connection,
            inbound,
            oracle,
            tor: Tor::Connecting,
            link_is_open: true,
            blocked_since: None,
            stopped_at: None,
            failure: None,
        }
    }

    /// Carries tor's stream until both directions have ended.
    ///
    /// If `tor` fails, the link still ends on schedule, and the error is returned then.
    pub async fn carry(mut self, tor: impl Future<Output = Result<TcpStream>>) -> Result<()> {
        let mut connecting = pin!(tor);
        let connection = self.connection.clone();
        loop {
            let status = self.refresh();
            self.deliver(&status);
            let undelivered = !self.inbound.data().is_empty();
            if self.stopped_at.is_some() && !self.link_is_open && !undelivered {
                return self.failure.take().map_or(Ok(()), Err);
            }
            let patience = self.stopped_at.or(self.blocked_since).map(|since| since + PATIENCE);
            tokio::select! {
                _ = connection.socket.readable(), if self.link_is_open => self.read_link()?,
                _ = connection.socket.writable(), if self.blocked_since.is_some() => {
                    connection.flush();
                }
                () = self.tor.ready(Interest::READABLE), if status.room > 0 => {
                    self.read_tor(status.room);
                }
                () = self.tor.ready(Interest::WRITABLE), if undelivered => {}
                connected = &mut connecting, if matches!(self.tor, Tor::Connecting) => {
                    self.attach(connected);
                }
                () = connection.attention.notified() => {}
                () = expire(patience) => {
                    return Err(self.failure.take().unwrap_or_else(|| anyhow!("the link is stuck")));
                }
            }
        }
    }

    /// Takes bytes from the link. A bad frame closes at once, as no schedule can be trusted then.
    pub(super) fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        self.inbound.feed(bytes, |header| {
            Ok(self.connection.update(|state, now| state.role.shaper().receive(header, now))?)
        })
    }

    fn refresh(&mut self) -> Status {
        let (status, blocked, outcome, question) = self.connection.update(|state, _| {
            let stream = &state.role.shaper().end().stream;
            let status = Status { room: stream.room(), peer_has_ended: stream.peer_has_ended() };
            let question = match &mut state.role {
                Role::Client(client) => client.take_question(),
                Role::Bridge(_) => None,
            };
            (status, state.is_blocked(), state.outcome.take(), question)
        });
        self.blocked_since = blocked.then(|| self.blocked_since.unwrap_or_else(Instant::now));
        if let Some(outcome) = outcome {
            self.stopped_at = Some(Instant::now());
            if let Err(error) = outcome {
                self.link_is_open = false;
                self.fail(error);
            }
        }
        if let Some(question) = question {
            self.ask(question);
        }
        status
    }

    fn ask(&self, question: Question) {
        let Some(oracle) = self.oracle.clone() else { return };
        let connection = Arc::downgrade(&self.connection);
        tokio::task::spawn_blocking(move || {
            let set = oracle.set(&question.demand.cells(), question.safe_time);
            connection.upgrade()?.update(|state, _| {
                if let Role::Client(client) = &mut state.role {
                    client.answer(&question, set);
                }
            });
            Some(())
        });
    }

    fn read_link(&mut self) -> Result<()> {
        let mut buffer = [0; 8 * FRAME_LEN];
        let cause = match self.connection.socket.try_read(&mut buffer) {
            Ok(0) => anyhow!("the other end closed the link in mid-stream"),
            Ok(length) => {
                // After our FIN, the peer's frames run on to its own stop.
                self.stopped_at = self.stopped_at.map(|_| Instant::now());
                return self.feed(&buffer[..length]);
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            Err(error) => Error::new(error).context("cannot read from the link"),
        };
        self.link_is_open = false;
        self.connection.update(|state, _| {
            // After an orderly FIN, our own frames run on to our own tick.
            if !state.role.shaper().end().stream.is_over() {
                state.stop(Err(cause));
            }
        });
        Ok(())
    }

    fn attach(&mut self, connected: Result<TcpStream>) {
        let prepare = |socket: TcpStream| -> Result<TcpStream> {
            socket.set_nodelay(true).context("cannot set up tor's connection")?;
            Ok(socket)
        };
        match connected.and_then(prepare) {
            Ok(socket) => self.tor = Tor::Open { socket, told_of_end: false },
            Err(error) => {
                self.fail(error);
                self.lose_tor();
            }
        }
    }

    fn read_tor(&mut self, room: usize) {
        let Tor::Open { socket, .. } = &self.tor else { return };
        let mut buffer = [0; TOR_READ_LEN];
        match socket.try_read(&mut buffer[..room.min(TOR_READ_LEN)]) {
            Ok(0) => self.connection.update(|state, now| state.role.shaper().end_mut().finish(now)),
            Ok(length) => {
                let bytes = buffer[..length].to_vec();
                self.connection
                    .update(|state, now| state.outbound.enqueue(state.role.shaper(), bytes, now));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => self.lose_tor(),
        }
    }

    fn deliver(&mut self, status: &Status) {
        while !self.inbound.data().is_empty() {
            let taken = match &self.tor {
                Tor::Connecting => return,
                Tor::Open { socket, .. } => socket.try_write(self.inbound.data()),
                Tor::Gone => Ok(self.inbound.data().len()),
            };
            match taken {
                Ok(length) => {
                    self.inbound.consume(length);
                    self.connection
                        .update(|state, _| state.role.shaper().end_mut().consume(length));
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(_) => self.lose_tor(),
            }
        }
        if let Tor::Open { socket, told_of_end: told @ false } = &mut self.tor
            && status.peer_has_ended
        {
            *told = true;
            // If tor has gone, the next read says so.
            let _ = SockRef::from(&*socket).shutdown(Shutdown::Write);
        }
    }

    /// tor closing abruptly is ordinary, and nothing on the link hurries because of it.
    fn lose_tor(&mut self) {
        self.tor = Tor::Gone;
        self.connection.update(|state, now| state.role.shaper().end_mut().abandon(now));
    }

    fn fail(&mut self, error: Error) {
        self.failure.get_or_insert(error);
    }
}

impl Drop for Link {
    /// Says only that it happened: a count or a time would tell of the pages loaded.
    fn drop(&mut self) {
        let (commands, answers) = self.connection.update(|state, _| match &state.role {
            Role::Client(client) => (client.late_commands() > 0, client.late_answers() > 0),
            Role::Bridge(_) => (false, false),
        });
        if commands {
            tracing::info!(
                "delays on a link put off some changes of rate, which makes loads more distinct"
            );
        }
        if answers {
            tracing::info!(
                "some inferences were too slow for a switch; this machine may be overloaded"
            );
        }
    }
}

impl Tor {
    /// An error here shows again in the read or write that follows.
    async fn ready(&self, interest: Interest) {
        match self {
            Self::Open { socket, .. } => drop(socket.ready(interest).await),
            Self::Connecting | Self::Gone => pending().await,
        }
    }
}

async fn expire(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}

/// For TCP to take a frame, and after our FIN for the peer's and for tor to take what is left.
const PATIENCE: Duration = Duration::from_secs(120);
const TOR_READ_LEN: usize = 16 * 1024;
