//! The sending side of one link, shared between the pacer and the link's task.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{self, Header, MILLISECOND, Micros, SECOND, Shaper, Terms, Violation};
use atamaraw_proto::wire::{Outbound, RecordWriter, Sealer, Step};
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedWriteHalf;

use super::account::Account;
use super::clock::clock;
use super::meter::Meter;
use super::pacer::{Paced, Pacer};
use super::rounds::Rounds;

/// What all the links of one client or bridge share.
pub struct Shared {
    pub pacer: Pacer,
    rounds: Arc<Rounds>,
    /// Whether the log has said that a link is slower than the plan.
    pub has_logged_slowness: AtomicBool,
    pub meter: Arc<Meter>,
}

/// The half of a link that both threads use.
pub struct Connection {
    pub shared: Arc<Shared>,
    pub account: Arc<Account>,
    /// The shaper's clock is this far ahead of the pacer's.
    offset: Arc<Micros>,
    state: Mutex<State>,
}

/// What changes in a [`Connection`], under its lock.
pub struct State {
    pub role: Role,
    pub outbound: Outbound,
    /// How sending ended, until the task collects it.
    pub outcome: Option<Result<()>>,
    /// Woken when the pacer has changed something that the task waits for.
    pub task: Waker,
    /// Without a socket the link is *detached*. Its records are then as good as lost on the way, and
    /// are sent again if it resumes.
    socket: Option<OwnedWriteHalf>,
    /// What detached the link, unless this end chose to.
    pub broken_by: Option<Break>,
    /// When the link last moved to a new connection.
    pub resumed_at: Option<Micros>,
    stopped: bool,
    /// What TCP has not yet taken of the latest record. Nothing else is sent meanwhile.
    unwritten: usize,
    booked: Option<Micros>,
    /// The latest time that the shaper was told. Two threads read the clock, and take turns.
    now: Micros,
}

/// The shaper of either kind of end.
pub enum Role {
    Client(Box<shaper::Client>),
    Bridge(Box<shaper::Bridge>),
}

/// How a TCP connection ended while its link still had work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Break {
    #[error("the other end closed in mid-stream")]
    Closed,
    #[error("the link's connection failed: {0}")]
    Failed(ErrorKind),
}

impl Shared {
    pub fn new(rounds: Arc<Rounds>) -> Result<Arc<Self>> {
        let pacer = Pacer::start(rounds.clone()).context("cannot start the pacer")?;
        Ok(Arc::new(Self {
            pacer,
            rounds,
            has_logged_slowness: false.into(),
            meter: Arc::default(),
        }))
    }
}

impl Connection {
    /// `started` is on the pacer's clock.
    pub fn new(
        socket: OwnedWriteHalf,
        plan: Option<Arc<Plan>>,
        started: Micros,
        sealer: Sealer,
        terms: Terms,
        shared: Arc<Shared>,
        account: Arc<Account>,
    ) -> Self {
        let offset = shared.rounds.join();
        let state = State {
            role: Role::new(plan, terms, started + *offset),
            outbound: Outbound::new(sealer),
            outcome: None,
            task: Waker::noop().clone(),
            socket: Some(socket),
            broken_by: None,
            resumed_at: None,
            stopped: false,
            unwritten: 0,
            booked: None,
            now: 0,
        };
        Self { shared, account, offset, state: Mutex::new(state) }
    }

    /// The time on the shaper's clock.
    pub fn now(&self) -> Micros {
        clock() + *self.offset
    }

    /// Changes the state, then books any deadline that the change has brought forward.
    pub fn update<T>(self: &Arc<Self>, change: impl FnOnce(&mut State, Micros) -> T) -> T {
        let now = self.now();
        let mut state = self.lock();
        let now = state.advance_to(now);
        let result = change(&mut state, now);
        let booking = state.rebook();
        drop(state);
        if let Some(deadline) = booking {
            self.shared.pacer.book(deadline - *self.offset, Arc::<Self>::downgrade(self));
        }
        result
    }

    pub fn receive(self: &Arc<Self>, header: &Header) -> Result<(), Violation> {
        self.shared.meter.received.count(header.wire_len(), header.length.into());
        self.account.charge(header.wire_len());
        self.update(|state, now| state.outbound.receive(state.role.shaper(), header, now))
    }

    /// Goes on with a record that TCP pushed back on, and says whether it still does.
    pub fn flush(self: &Arc<Self>) -> bool {
        self.update(|state, _| {
            state.write(&self.account, TcpStream::try_write);
            state.is_blocked()
        })
    }

    /// Stops writing to the socket, and returns this end's receipt. The task must read no more.
    pub fn detach(self: &Arc<Self>, cause: Option<Break>) -> Header {
        self.update(|state, _| {
            state.detach(&self.account, cause);
            state.role.shaper().end().receipt()
        })
    }

    /// Goes on over a new socket, from the peer's `receipt`.
    pub fn attach(
        self: &Arc<Self>,
        socket: OwnedWriteHalf,
        writer: RecordWriter,
        receipt: &Header,
    ) -> Result<(), Violation> {
        self.account.resume(socket.as_ref());
        self.update(|state, now| {
            state.outbound.resume(writer, receipt)?;
            (state.socket, state.broken_by, state.resumed_at) = (Some(socket), None, Some(now));
            Ok(())
        })
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send_due(&self, state: &mut State, deadline: Micros, now: Micros) -> Result<()> {
        state.apply_allowance(&self.account, now);
        if state.is_blocked() {
            // Not even a FIN could leave, but a link that takes nothing must still end.
            ensure!(now < state.role.shaper().end().ends_at(), BLOCKED);
            return Ok(());
        }
        let shaper = state.role.shaper();
        let sent_before = shaper.end().stream.sent();
        match state.outbound.step(shaper, now)? {
            Some(Step::Send) => {
                let data_bytes = shaper.end().stream.sent() - sent_before;
                let wire_bytes = state.socket.as_ref().map_or(0, |_| state.outbound.record().len());
                state.unwritten = wire_bytes;
                // Straight to the kernel: tokio need hear only of a write that has to wait.
                state.write(&self.account, |socket, bytes| SockRef::from(socket).send(bytes));
                self.account.charge(wire_bytes);
                self.shared.rounds.count(now - *self.offset);
                self.shared.meter.sent.count(wire_bytes, data_bytes);
                if now > self.shared.rounds.departure(deadline - *self.offset) + *self.offset + LATE
                {
                    self.shared.meter.count_late_frame();
                }
            }
            Some(Step::Close) => {
                if let Some(socket) = &state.socket {
                    // If the connection has failed, the task's read says so.
                    let _ = SockRef::from(socket.as_ref()).shutdown(Shutdown::Write);
                }
                state.stop(Ok(()));
            }
            Some(Step::PeerSilent) => bail!("nothing has come from the other end for 2 minutes"),
            None => {}
        }
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.lock().socket.as_ref().inspect(|socket| self.account.close(socket.as_ref()));
    }
}

impl Paced for Connection {
    /// Whatever depends on the data comes after the write.
    fn fire(&self, deadline: Micros, now: Micros) -> Option<Micros> {
        let (deadline, now) = (deadline + *self.offset, now + *self.offset);
        let state = &mut *self.lock();
        // A booking is never cancelled, only replaced by an earlier one.
        state.booked.take_if(|booked| *booked == deadline && !state.stopped)?;
        let now = state.advance_to(now);
        if let Err(error) = self.send_due(state, deadline, now) {
            state.stop(Err(error));
        }
        let wants_data = state.outbound.admit(state.role.shaper(), now);
        let has_question = matches!(&state.role, Role::Client(client) if client.has_question());
        if wants_data || has_question || state.is_blocked() {
            state.task.wake_by_ref();
        }
        state.rebook().map(|deadline| deadline - *self.offset)
    }
}

impl State {
    pub fn is_blocked(&self) -> bool {
        self.unwritten > 0 && !self.stopped
    }

    pub fn is_detached(&self) -> bool {
        self.socket.is_none()
    }

    /// No record is sent after this.
    pub fn stop(&mut self, outcome: Result<()>) {
        if !self.stopped {
            self.stopped = true;
            self.outcome = Some(outcome);
            self.task.wake_by_ref();
        }
    }

    fn detach(&mut self, account: &Account, cause: Option<Break>) {
        let Some(socket) = self.socket.take() else { return };
        account.close(socket.as_ref());
        // A FIN would tell a peer that has not yet moved that the link may be over.
        socket.forget();
        (self.unwritten, self.broken_by) = (0, cause);
        self.task.wake_by_ref();
    }

    fn advance_to(&mut self, now: Micros) -> Micros {
        self.now = self.now.max(now);
        self.now
    }

    fn apply_allowance(&mut self, account: &Account, now: Micros) {
        let end = self.role.shaper().end_mut();
        end.set_spent(account.is_spent(), now);
        if account.is_overdrawn() {
            end.close(now);
        }
    }

    fn write(
        &mut self,
        account: &Account,
        send: impl FnOnce(&TcpStream, &[u8]) -> io::Result<usize>,
    ) {
        let (Some(socket), record) = (&self.socket, self.outbound.record()) else { return };
        match send(socket.as_ref(), &record[record.len() - self.unwritten..]) {
            Ok(written) => self.unwritten -= written,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // This is how a write learns that the peer's FIN has come, and then its reset.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.detach(account, Some(Break::Closed));
            }
            Err(error) => self.detach(account, Some(Break::Failed(error.kind()))),
        }
    }

    fn rebook(&mut self) -> Option<Micros> {
        // A replaced booking stays in the pacer until its time, so none may lie far ahead.
        let (is_blocked, shaper) = (self.is_blocked(), self.role.shaper());
        let work = if is_blocked { shaper.end().ends_at() } else { self.outbound.deadline(shaper) };
        let deadline = work.min(self.now + FURTHEST_BOOKING);
        (!self.stopped && self.booked.is_none_or(|booked| deadline < booked)).then(|| {
            self.booked = Some(deadline);
            deadline
        })
    }
}

impl Role {
    /// A client has a plan, and a bridge none.
    fn new(plan: Option<Arc<Plan>>, terms: Terms, now: Micros) -> Self {
        match plan {
            Some(plan) => Self::Client(Box::new(shaper::Client::new(plan, terms, now))),
            None => Self::Bridge(Box::new(shaper::Bridge::new(terms, now))),
        }
    }

    pub fn shaper(&mut self) -> &mut dyn Shaper {
        match self {
            Self::Client(client) => &mut **client,
            Self::Bridge(bridge) => &mut **bridge,
        }
    }
}

const BLOCKED: &str = "the link's time ran out while the network took nothing from this end";
const FURTHEST_BOOKING: Micros = 2 * SECOND;
const LATE: Micros = 5 * MILLISECOND;
