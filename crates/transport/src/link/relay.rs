//! A link's task: it moves bytes between tor and the shaper, and always reads the link.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::{Context as _, Error, Result, anyhow, bail};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Micros, Oracle, Question, Terms, record_len};
use atamaraw_proto::wire::{Cipher, Refusal};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedReadHalf;
use tokio::time::{Sleep, sleep, timeout};

use super::account::Account;
use super::admission::ConnectionPermit;
use super::connection::{Connection, Role, Shared, State};
use super::inbound::Inbound;
use super::sockets;

/// An authenticated link. Its records are already flowing.
pub struct Link {
    pub(super) connection: Arc<Connection>,
    /// `None` after the peer's FIN.
    reader: Option<OwnedReadHalf>,
    inbound: Inbound,
    pub(super) oracle: Option<Arc<dyn Oracle>>,
    pub(super) permit: Option<ConnectionPermit>,
    tor: Tor,
    has_sent_fin: bool,
    /// Runs while TCP takes nothing of a record, and after our FIN.
    patience: Option<Pin<Box<Sleep>>>,
    failure: Option<Error>,
}

enum Tor {
    Connecting,
    Open { socket: TcpStream, told_of_end: bool },
    Gone,
}

/// What the task needs to know of the shared state, read under one lock.
struct Status {
    wants_data: bool,
    peer_has_ended: bool,
    blocked: bool,
}

impl Link {
    /// A client has a plan, and a bridge none. `started` is on the pacer's clock.
    pub(super) fn new(
        socket: TcpStream,
        (cipher, terms): (Cipher, Terms),
        plan: Option<Arc<Plan>>,
        started: Micros,
        shared: Arc<Shared>,
        account: Arc<Account>,
    ) -> Self {
        let (reader, writer) = socket.into_split();
        let connection =
            Arc::new(Connection::new(writer, plan, started, cipher.sealer, terms, shared, account));
        // Books the first record.
        connection.update(|_, _| {});
        Self {
            connection,
            reader: Some(reader),
            inbound: Inbound::new(cipher.opener),
            oracle: None,
            permit: None,
            tor: Tor::Connecting,
            has_sent_fin: false,
            patience: None,
            failure: None,
        }
    }

    /// Carries tor's stream until both directions have ended.
    ///
    /// If `tor` fails, the link still ends on schedule, and the error is returned then.
    pub async fn carry(mut self, tor: impl Future<Output = Result<TcpStream>>) -> Result<()> {
        let mut connecting = pin!(tor);
        let ended = poll_fn(|context| self.poll(context, connecting.as_mut())).await;
        let outcome = self.explain(ended);

        // The link closes first. Otherwise its FIN would show how much tor had left to take.
        let Self { connection, reader, mut inbound, tor, permit: _permit, .. } = self;
        drop((connection, reader));
        if let Tor::Open { mut socket, .. } = tor {
            while let data @ [_, ..] = inbound.data()
                && let Ok(Ok(length @ 1..)) = timeout(PATIENCE, socket.write(data)).await
            {
                inbound.consume(length);
            }
        }
        outcome
    }

    /// Waits for one record, which proves that the handshake was no recording.
    pub(super) async fn read_first(&mut self) -> Result<()> {
        let mut buffer = [0; record_len(1)];
        while let Some(reader) = &mut self.reader
            && let Ok(length @ 1..) = reader.read(&mut buffer).await
        {
            if self.feed(&buffer[..length])? > 0 {
                return Ok(());
            }
        }
        bail!("the client left after the handshake")
    }

    /// Takes bytes from the link. A bad record closes at once, as no schedule can be trusted then.
    fn feed(&mut self, bytes: &[u8]) -> Result<usize> {
        self.inbound.feed(bytes, |header| Ok(self.connection.receive(header)?))
    }

    /// Each step goes on until it has to wait, and leaves the task's waker behind.
    fn poll(
        &mut self,
        context: &mut Context,
        connecting: Pin<&mut impl Future<Output = Result<TcpStream>>>,
    ) -> Poll<Result<()>> {
        self.read_link(context)?;
        let status = self.refresh(context)?;
        if matches!(self.tor, Tor::Connecting)
            && let Poll::Ready(connected) = connecting.poll(context)
        {
            self.attach(connected);
        }
        self.deliver(context, status.peer_has_ended);
        let mut wants_data = status.wants_data;
        while wants_data && let Poll::Ready(wants_more) = self.read_tor(context) {
            wants_data = wants_more;
        }
        let mut blocked = status.blocked;
        while blocked && self.connection.socket().poll_write_ready(context).is_ready() {
            blocked = self.connection.flush();
        }

        if self.has_sent_fin && self.reader.is_none() {
            return Poll::Ready(Ok(()));
        }
        if !self.has_sent_fin && !blocked {
            self.patience = None;
            return Poll::Pending;
        }
        let patience = self.patience.get_or_insert_with(|| Box::pin(sleep(PATIENCE)));
        patience
            .as_mut()
            .poll(context)
            .map(|()| Err(anyhow!(if blocked { BLOCKED } else { UNCLOSED })))
    }

    fn read_link(&mut self, context: &mut Context) -> Result<()> {
        let mut buffer = [MaybeUninit::uninit(); READ_LEN];
        while let Some(reader) = &mut self.reader {
            let mut buffer = ReadBuf::uninit(&mut buffer);
            match Pin::new(reader).poll_read(context, &mut buffer) {
                Poll::Pending => break,
                Poll::Ready(result) => result.context("cannot read from the link")?,
            }
            match buffer.filled() {
                [] => self.hear_close(),
                bytes => drop(self.feed(bytes)?),
            }
        }
        Ok(())
    }

    fn hear_close(&mut self) {
        self.reader = None;
        let is_orderly = self.connection.update(|state, now| {
            state.role.shaper().end_mut().close(now);
            state.role.shaper().end().stream.is_over()
        });
        if !is_orderly {
            self.failure.get_or_insert_with(|| anyhow!("the other end closed in mid-stream"));
        }
    }

    fn refresh(&mut self, context: &Context) -> Result<Status> {
        // Each is freed outside the lock, for which the pacer may be waiting.
        std::iter::from_fn(|| self.connection.lock().outbound.take_sent()).for_each(drop);
        let mut state = self.connection.lock();
        let State { role, outbound, task, .. } = &mut *state;
        task.clone_from(context.waker());
        let (question, was_slow) = match role {
            Role::Client(client) => (client.take_question(), client.was_slowed()),
            Role::Bridge(_) => (None, false),
        };
        let status = Status {
            wants_data: outbound.wants_data(role.shaper()),
            peer_has_ended: role.shaper().end().stream.peer_has_ended(),
            blocked: state.is_blocked(),
        };
        self.has_sent_fin |= state.outcome.take().transpose()?.is_some();
        drop(state);
        // Anyone on the path can see this, and it is said only once.
        if was_slow && !self.connection.shared.has_logged_slowness.swap(true, Relaxed) {
            tracing::info!(
                "the link to the bridge is slower than the profile's plan, so the plan runs slower \
                 too; pages take longer, and are still defended"
            );
        }
        question.into_iter().for_each(|question| self.ask(question));
        Ok(status)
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

    fn attach(&mut self, connected: Result<TcpStream>) {
        let prepare = |socket: TcpStream| -> Result<TcpStream> {
            sockets::prepare(&socket).context("cannot set up tor's connection")?;
            Ok(socket)
        };
        match connected.and_then(prepare) {
            Ok(socket) => self.tor = Tor::Open { socket, told_of_end: false },
            Err(error) => {
                self.failure.get_or_insert(error);
                self.lose_tor();
            }
        }
    }

    /// Reads once, and says whether the queue wants more.
    fn read_tor(&mut self, context: &mut Context) -> Poll<bool> {
        let Tor::Open { socket, .. } = &mut self.tor else { return Poll::Ready(false) };
        let Ok(bytes) = ready!(read_all_ready(socket, context)) else {
            self.lose_tor();
            return Poll::Ready(false);
        };
        Poll::Ready(self.connection.update(|state, now| {
            let shaper = state.role.shaper();
            if bytes.is_empty() {
                shaper.end_mut().stream.finish();
            }
            state.outbound.enqueue(shaper, bytes, now);
            state.outbound.wants_data(shaper)
        }))
    }

    fn deliver(&mut self, context: &mut Context, peer_has_ended: bool) {
        while let data @ [_, ..] = self.inbound.data() {
            let taken = match &mut self.tor {
                Tor::Connecting => return,
                Tor::Open { socket, .. } => Pin::new(socket).poll_write(context, data),
                Tor::Gone => Poll::Ready(Ok(data.len())),
            };
            match taken {
                Poll::Pending => return,
                Poll::Ready(Ok(length @ 1..)) => {
                    self.inbound.consume(length);
                    self.connection.lock().role.shaper().end_mut().stream.consume(length);
                }
                Poll::Ready(_) => self.lose_tor(),
            }
        }
        if let Tor::Open { socket, told_of_end: told @ false } = &mut self.tor
            && (peer_has_ended || self.reader.is_none())
        {
            *told = true;
            // It is never pending. If tor has gone, the next read says so.
            let _ = Pin::new(socket).poll_shutdown(context);
        }
    }

    /// tor closing abruptly is ordinary, and nothing on the link hurries because of it.
    fn lose_tor(&mut self) {
        self.tor = Tor::Gone;
        self.connection.lock().role.shaper().end_mut().stream.abandon();
    }

    /// The first cause of the link's end, or none if it was orderly.
    fn explain(&mut self, ended: Result<()>) -> Result<()> {
        let state = self.connection.lock();
        let Role::Client(client) = &state.role else {
            return self.failure.take().map_or(ended, Err);
        };
        let (had_late_answer, is_spent) = (client.had_late_answer(), client.bridge_is_spent());
        drop(state);
        // Says only that it happened: a count or a time would tell of the pages loaded.
        if had_late_answer {
            tracing::info!(
                "some inferences were too slow for a switch; this machine may be overloaded"
            );
        }
        is_spent.then(|| Refusal::Spent(None).into()).or(self.failure.take()).map_or(ended, Err)
    }
}

/// Empty only at the end of the stream. The socket's buffer is small and refills as it is read, so
/// a short read does not mean that tor has no more.
fn read_all_ready(tor: &TcpStream, context: &mut Context) -> Poll<io::Result<Vec<u8>>> {
    loop {
        ready!(tor.poll_read_ready(context))?;
        let mut bytes = Vec::with_capacity(READ_LEN);
        let outcome = loop {
            match tor.try_read_buf(&mut bytes) {
                Ok(1..) if bytes.len() < READ_LEN / 2 => {}
                outcome => break outcome,
            }
        };
        match outcome {
            Err(error) if bytes.is_empty() && error.kind() == ErrorKind::WouldBlock => {}
            Err(error) if bytes.is_empty() => return Poll::Ready(Err(error)),
            _ => {
                bytes.shrink_to_fit();
                return Poll::Ready(Ok(bytes));
            }
        }
    }
}

/// For TCP to take a record, and after our FIN for the peer's and for tor to take what is left.
const PATIENCE: Duration = Duration::from_secs(120);
const BLOCKED: &str = "the network has taken nothing from this end for 2 minutes";
const UNCLOSED: &str = "the other end has not closed, 2 minutes after this one";
const READ_LEN: usize = 16 * 1024;
