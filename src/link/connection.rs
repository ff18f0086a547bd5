//! The sending side of one link, shared between the pacer and the link's task.

use std::io::ErrorKind;
use std::net::Shutdown;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail};
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::sync::Notify;

use super::pacer::{Paced, Pacer};
use super::session::{Outbound, Step};
use crate::shaper::{self, Micros, Shaper};
use crate::wire::{FRAME_LEN, Sealer};

pub struct Connection {
    pub socket: TcpStream,
    /// The pacer has changed something that the task waits for.
    pub attention: Notify,
    pacer: Pacer,
    state: Mutex<State>,
}

pub struct State {
    pub role: Role,
    pub outbound: Outbound,
    /// How sending ended, until the task collects it.
    pub outcome: Option<Result<()>>,
    stopped: bool,
    /// What TCP has not yet taken of the latest frame. Nothing else is sent meanwhile.
    unwritten: usize,
    booked: Option<Micros>,
}

pub enum Role {
    Client(Box<shaper::Client>),
    Bridge(Box<shaper::Bridge>),
}

impl Connection {
    pub fn new(socket: TcpStream, role: Role, sealer: Sealer, pacer: Pacer) -> Arc<Self> {
        let outbound = Outbound::new(sealer);
        let state =
            State { role, outbound, outcome: None, stopped: false, unwritten: 0, booked: None };
        Arc::new(Self { socket, attention: Notify::new(), pacer, state: Mutex::new(state) })
    }

    /// Changes the state, then books any deadline that the change has brought forward.
    pub fn update<T>(self: &Arc<Self>, change: impl FnOnce(&mut State, Micros) -> T) -> T {
        let mut state = self.lock();
        let result = change(&mut state, self.pacer.now());
        let booking = state.rebook();
        drop(state);
        if let Some(deadline) = booking {
            self.pacer.book(deadline, Arc::<Self>::downgrade(self));
        }
        result
    }

    /// Finishes a frame that TCP pushed back on.
    pub fn flush(self: &Arc<Self>) {
        self.update(|state, _| {
            if let Err(error) = state.write(&self.socket) {
                state.stop(Err(error));
            }
        });
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Paced for Connection {
    fn fire(&self, deadline: Micros) -> Option<Micros> {
        let mut state = self.lock();
        // A booking is never cancelled, only replaced by an earlier one.
        state.booked.take_if(|booked| *booked == deadline)?;
        let was_full = state.role.shaper().end().stream.room() == 0;
        if let Err(error) = state.send_due(&self.socket, self.pacer.now()) {
            state.stop(Err(error));
        }
        let has_room_again = was_full && state.role.shaper().end().stream.room() > 0;
        let has_question = matches!(&state.role, Role::Client(client) if client.has_question());
        let wanted = has_room_again || has_question || state.stopped || state.is_blocked();
        let booking = state.rebook();
        drop(state);
        if wanted {
            self.attention.notify_one();
        }
        booking
    }
}

impl State {
    pub fn is_blocked(&self) -> bool {
        self.unwritten > 0 && !self.stopped
    }

    /// No frame is sent after this.
    pub fn stop(&mut self, outcome: Result<()>) {
        if !self.stopped {
            self.stopped = true;
            self.outcome = Some(outcome);
        }
    }

    fn send_due(&mut self, socket: &TcpStream, now: Micros) -> Result<()> {
        if self.stopped {
            return Ok(());
        }
        match self.outbound.step(self.role.shaper(), now)? {
            Some(Step::Send) => {
                self.unwritten = FRAME_LEN;
                self.write(socket)?;
            }
            Some(Step::Close) => {
                SockRef::from(socket).shutdown(Shutdown::Write).context("cannot close the link")?;
                self.stop(Ok(()));
            }
            Some(Step::PeerSilent) => bail!("nothing has come from the other end for 2 minutes"),
            None => {}
        }
        Ok(())
    }

    fn write(&mut self, socket: &TcpStream) -> Result<()> {
        match socket.try_write(&self.outbound.frame()[FRAME_LEN - self.unwritten..]) {
            Ok(written) => self.unwritten -= written,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error).context("cannot write to the link"),
        }
        Ok(())
    }

    fn rebook(&mut self) -> Option<Micros> {
        let deadline = self.role.shaper().deadline()?;
        let needed = !self.stopped && self.unwritten == 0;
        (needed && self.booked.is_none_or(|booked| deadline < booked)).then(|| {
            self.booked = Some(deadline);
            deadline
        })
    }
}

impl Role {
    pub fn shaper(&mut self) -> &mut dyn Shaper {
        match self {
            Self::Client(client) => &mut **client,
            Self::Bridge(bridge) => &mut **bridge,
        }
    }
}
