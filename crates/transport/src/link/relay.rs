//! A link's task: it moves bytes between tor and the shaper, and always reads the link.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Error, Result, anyhow, ensure};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Micros, Oracle, Question, Terms, record_len};
use atamaraw_proto::wire::{Cipher, Refusal};
use tokio::io::{AsyncRead, AsyncReadExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedReadHalf;
use tokio::time::{Sleep, sleep};

use super::account::Account;
use super::admission::ConnectionPermit;
use super::connection::{Break, Connection, Role, Shared, State};
use super::inbound::Inbound;
use super::resume::Successor;
use super::tor_socket::TorSocket;
use super::watchdog::Watchdog;

/// An authenticated link. Its records are already flowing.
pub struct Link {
    pub(super) connection: Arc<Connection>,
    /// `None` while the link is detached.
    reader: Option<OwnedReadHalf>,
    /// A connection that is no longer read. It stays open until the peer has left it too.
    retired: Option<OwnedReadHalf>,
    inbound: Inbound,
    pub(super) watchdog: Watchdog,
    pub(super) oracle: Option<Arc<dyn Oracle>>,
    pub(super) permit: Option<ConnectionPermit>,
    tor: TorSocket,
    has_sent_fin: bool,
    has_heard_fin: bool,
    /// Runs after our FIN, when the pacer no longer looks at the link.
    patience: Option<Pin<Box<Sleep>>>,
    failure: Option<Error>,
}

/// What the task needs to know of the shared state, read under one lock.
struct Needs {
    wants_data: bool,
    peer_has_ended: bool,
    is_blocked: bool,
    gives_up_at: Micros,
    rate: u64,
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
            retired: None,
            inbound: Inbound::new(cipher.opener),
            watchdog: Watchdog::default(),
            oracle: None,
            permit: None,
            tor: TorSocket::Connecting,
            has_sent_fin: false,
            has_heard_fin: false,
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
        let Self { connection, reader, retired, watchdog, inbound, tor, permit: _permit, .. } =
            self;
        drop((connection, reader, retired, watchdog));
        tor.deliver_the_rest(inbound).await;
        outcome
    }

    /// Waits for one record, which proves that the handshake was no recording. `false` means that
    /// the client hung up without another byte, as `atamaraw check` does.
    pub(super) async fn read_first(&mut self) -> Result<bool> {
        let (mut buffer, mut has_begun) = ([0; record_len(1)], false);
        while let Some(reader) = &mut self.reader
            && let Ok(length @ 1..) = reader.read(&mut buffer).await
        {
            if self.feed(&buffer[..length])? > 0 {
                return Ok(true);
            }
            has_begun = true;
        }
        ensure!(!has_begun, "the client left within its first record");
        Ok(false)
    }

    /// Takes bytes from the link. A bad record closes at once, as no schedule can be trusted then.
    fn feed(&mut self, bytes: &[u8]) -> Result<usize> {
        self.reader.as_ref().inspect(|it| self.connection.account.charge_headers(it.as_ref()));
        self.inbound.feed(bytes, |header| Ok(self.connection.receive(header)?))
    }

    /// Each step goes on until it has to wait, and leaves the task's waker behind.
    fn poll(
        &mut self,
        context: &mut Context,
        connecting: Pin<&mut impl Future<Output = Result<TcpStream>>>,
    ) -> Poll<Result<()>> {
        self.read_link(context)?;
        while !self.has_sent_fin && !self.has_heard_fin && self.move_if_needed(context)? {
            self.read_link(context)?;
        }
        let needs = self.refresh(context)?;
        if matches!(self.tor, TorSocket::Connecting)
            && let Poll::Ready(connected) = connecting.poll(context)
            && let Err(error) = self.tor.open(connected, &self.connection)
        {
            self.failure.get_or_insert(error);
        }
        let has_ended = needs.peer_has_ended || self.has_heard_fin;
        self.tor.deliver(context, &mut self.inbound, &self.connection, has_ended);
        self.tor.keep_up_with(needs.rate);
        let mut wants_data = needs.wants_data;
        while wants_data && let Poll::Ready(wants_more) = self.tor.read(context, &self.connection) {
            wants_data = wants_more;
        }
        let mut is_blocked = needs.is_blocked;
        while is_blocked
            && self
                .reader
                .as_ref()
                .is_some_and(|it| it.as_ref().poll_write_ready(context).is_ready())
        {
            is_blocked = self.connection.flush();
        }

        if !self.has_sent_fin {
            return Poll::Pending;
        }
        if self.has_heard_fin || self.reader.is_none() {
            return Poll::Ready(Ok(()));
        }
        let left = Duration::from_micros(needs.gives_up_at.saturating_sub(self.connection.now()));
        let patience = self.patience.get_or_insert_with(|| Box::pin(sleep(left)));
        patience.as_mut().poll(context).map(|()| Err(anyhow!(UNCLOSED)))
    }

    fn read_link(&mut self, context: &mut Context) -> Result<()> {
        let mut buffer = [MaybeUninit::uninit(); READ_LEN];
        while let Some(reader) = self.reader.as_mut().filter(|_| !self.has_heard_fin) {
            let mut buffer = ReadBuf::uninit(&mut buffer);
            match Pin::new(reader).poll_read(context, &mut buffer) {
                Poll::Pending => break,
                Poll::Ready(Err(error)) => self.break_off(Break::Failed(error.kind())),
                Poll::Ready(Ok(())) if buffer.filled().is_empty() => self.hear_fin(),
                Poll::Ready(Ok(())) => drop(self.feed(buffer.filled())?),
            }
        }
        Ok(())
    }

    /// A FIN that nothing has announced may be a proxy's, so the link can go on without that.
    fn hear_fin(&mut self) {
        let (is_announced, is_over) = self.connection.update(|state, now| {
            let is_spent = matches!(&state.role, Role::Client(client) if client.bridge_is_spent());
            let end = state.role.shaper().end_mut();
            let is_announced = is_spent || end.is_closing();
            if is_announced {
                end.close(now);
            }
            (is_announced, end.stream.is_over())
        });
        self.has_heard_fin = is_announced;
        if !is_announced {
            self.break_off(Break::Closed);
        } else if !is_over {
            self.failure.get_or_insert(Break::Closed.into());
        }
    }

    fn break_off(&mut self, cause: Break) {
        self.connection.detach(Some(cause));
        self.reader = None;
    }

    /// Says whether the link has just moved to a new connection.
    fn move_if_needed(&mut self, context: &mut Context) -> Result<bool> {
        let detach = || {
            self.retired = self.reader.take().or(self.retired.take());
            self.connection.detach(None)
        };
        let Poll::Ready(moved) = self.watchdog.poll(context, &self.connection, detach) else {
            return Ok(false);
        };
        let (Successor { socket, writer, reader }, receipt) = moved?;
        let (read_half, write_half) = socket.into_split();
        self.connection.attach(write_half, writer, &receipt)?;
        self.inbound.resume(reader);
        (self.reader, self.retired) = (Some(read_half), None);
        Ok(true)
    }

    fn refresh(&mut self, context: &Context) -> Result<Needs> {
        // Each is freed outside the lock, for which the pacer may be waiting.
        std::iter::from_fn(|| self.connection.lock().outbound.take_acknowledged()).for_each(drop);
        let mut state = self.connection.lock();
        let (is_blocked, is_detached) = (state.is_blocked(), state.is_detached());
        let State { role, outbound, task, .. } = &mut *state;
        task.clone_from(context.waker());
        let (question, was_slow) = match role {
            Role::Client(client) => (client.take_question(), client.was_slowed()),
            Role::Bridge(_) => (None, false),
        };
        let needs = Needs {
            wants_data: outbound.wants_data(role.shaper()),
            peer_has_ended: role.shaper().end().stream.peer_has_ended(),
            is_blocked,
            gives_up_at: role.shaper().end().gives_up_at(),
            rate: role.shaper().end().rate(),
        };
        self.has_sent_fin |= state.outcome.take().transpose()?.is_some();
        drop(state);
        self.reader.take_if(|_| is_detached);
        // Anyone on the path can see this, and it is said only once.
        if was_slow && !self.connection.shared.has_logged_slowness.swap(true, Relaxed) {
            tracing::info!(
                "the link to the bridge is slower than the profile's plan, so the plan runs slower \
                 too; pages take longer, and are still defended"
            );
        }
        question.into_iter().for_each(|question| self.ask(question));
        Ok(needs)
    }

    fn ask(&self, question: Question) {
        let Some(oracle) = self.oracle.clone() else { return };
        let connection = Arc::downgrade(&self.connection);
        tokio::task::spawn_blocking(move || {
            let answer = question.put_to(&*oracle);
            connection.upgrade()?.update(|state, _| {
                if let Role::Client(client) = &mut state.role {
                    client.answer(&question, answer);
                }
            });
            Some(())
        });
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
                "some inferences were too slow for their decision; this machine may be overloaded"
            );
        }
        is_spent.then(|| Refusal::Spent(None).into()).or(self.failure.take()).map_or(ended, Err)
    }
}

const UNCLOSED: &str = "the other end has not closed, 2 minutes after this one";
const READ_LEN: usize = 16 * 1024;
