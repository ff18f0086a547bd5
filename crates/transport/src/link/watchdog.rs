//! Watches over one link's connection, and brings it a new one when it needs that.
//!
//! A bridge only waits for its client to call again. A client calls when the connection breaks or
//! falls silent, which is the work of a [`Redial`].

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::Result;
use atamaraw_proto::shaper::Header;
use tokio::time::{Sleep, sleep, timeout};

use super::connection::{Break, Connection};
use super::redial::Redial;
use super::resume::{Handover, Pending, REPLY_TIMEOUT, Registration, Successor};

/// The watch over one link. By default it has no supply of connections, and a break ends the link.
#[derive(Default)]
pub struct Watchdog {
    supply: Supply,
    /// A new connection on which the receipts are being exchanged. The old one is no longer used.
    exchange: Option<Pending<Result<(Successor, Header)>>>,
}

/// Where new connections come from.
#[derive(Default)]
enum Supply {
    #[default]
    None,
    Client(Box<Redial>),
    Bridge {
        registration: Registration,
        /// Runs from the FIN of a client that has most likely quit.
        farewell: Option<Pin<Box<Sleep>>>,
    },
}

impl Watchdog {
    pub fn of_client(redial: Redial) -> Self {
        Self { supply: Supply::Client(Box::new(redial)), exchange: None }
    }

    pub fn of_bridge(registration: Registration) -> Self {
        Self { supply: Supply::Bridge { registration, farewell: None }, exchange: None }
    }

    /// Gives a new connection and the peer's receipt, once there is one, or fails if the link cannot
    /// be saved. Before that it calls `detach`, which leaves the old one and gives our receipt.
    pub fn poll(
        &mut self,
        context: &mut Context,
        connection: &Connection,
        mut detach: impl FnMut() -> Header,
    ) -> Poll<Result<(Successor, Header)>> {
        loop {
            let broken_by = connection.lock().broken_by;
            match &mut self.supply {
                Supply::None => broken_by.map_or(Ok(()), Err)?,
                Supply::Client(_) if self.exchange.is_some() => {}
                Supply::Client(redial) => {
                    let successor = ready!(redial.poll(context, connection))?;
                    self.exchange = Some(exchange(successor, detach(), None));
                }
                Supply::Bridge { registration, farewell } => {
                    while let Some(handover) = registration.poll(context) {
                        let Handover { successor, receipt } = *handover;
                        self.exchange = Some(exchange(successor, detach(), Some(receipt)));
                    }
                    if broken_by != Some(Break::Closed) || self.exchange.is_some() {
                        *farewell = None;
                    } else {
                        let wait = farewell.get_or_insert_with(|| Box::pin(sleep(AFTER_A_FIN)));
                        return wait.as_mut().poll(context).map(|()| Err(Break::Closed.into()));
                    }
                }
            }
            let Some(exchange) = &mut self.exchange else { return Poll::Pending };
            let exchanged = ready!(exchange.as_mut().poll(context));
            self.exchange = None;
            // After a failed exchange the link is still detached, so the client calls again.
            if exchanged.is_ok() {
                return Poll::Ready(exchanged);
            }
        }
    }
}

/// Sends our receipt, and reads the peer's unless that has come already.
fn exchange(
    mut successor: Successor,
    ours: Header,
    theirs: Option<Header>,
) -> Pending<Result<(Successor, Header)>> {
    Box::pin(async move {
        successor.send_receipt(&ours).await?;
        let theirs = match theirs {
            Some(theirs) => theirs,
            None => timeout(REPLY_TIMEOUT, successor.read_receipt()).await??,
        };
        Ok((successor, theirs))
    })
}

/// Whatever sent the bridge a FIN has told a living client too, and that calls at once.
const AFTER_A_FIN: Duration = Duration::from_secs(10);
