//! What a handshake yields.

use std::future::pending;
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Result, bail};
use tokio::net::TcpStream;
use tokio::time::sleep;

use super::connection::Connection;
use super::observer::Observer;
use super::redial::health;
use super::relay::Link;
use super::unshaped::Unshaped;

/// An authenticated link that waits for tor's connection.
pub enum Carrier {
    /// A link that runs a plan.
    Shaped(Box<Link>),
    /// The control of a measurement.
    Unshaped(Box<Unshaped>),
}

impl Carrier {
    /// Carries tor's stream until both directions have ended, or the link's line is revoked.
    pub async fn carry(self, tor: impl Future<Output = Result<TcpStream>>) -> Result<()> {
        let account = match &self {
            Self::Shaped(link) => link.connection.account.clone(),
            Self::Unshaped(link) => link.account.clone(),
        };
        let carry = async {
            match self {
                Self::Shaped(link) => link.carry(tor).await,
                Self::Unshaped(link) => link.carry(tor.await?).await,
            }
        };
        tokio::select! {
            biased;
            () = account.revoked() => bail!("its bridge line is revoked"),
            carried = carry => carried,
        }
    }

    /// Waits until the link has rested for a second or two, in which its last data arrives.
    /// That follows from the path and the clock.
    pub(crate) fn rested(&self) -> impl Future<Output = ()> + use<> {
        let connection = match self {
            Self::Shaped(link) => Some(Arc::downgrade(&link.connection)),
            Self::Unshaped(_) => None,
        };
        async move {
            let Some(connection) = connection else { return pending().await };
            let mut looks = 0;
            while looks < 2 {
                sleep(Duration::from_secs(1)).await;
                let is_resting =
                    connection.upgrade().is_some_and(|it| it.lock().role.shaper().is_resting());
                looks = if is_resting { looks + 1 } else { 0 };
            }
        }
    }

    /// A way to ask, while a client's link is carried, whether its bridge is still heard.
    pub(crate) fn pulse(&self) -> Pulse {
        Pulse(match self {
            Self::Shaped(link) => Some(Arc::downgrade(&link.connection)),
            Self::Unshaped(_) => None,
        })
    }

    /// `None` without a shaper.
    pub fn observer(&self) -> Option<Observer> {
        match self {
            Self::Shaped(link) => Some(Observer::new(&link.connection)),
            Self::Unshaped(_) => None,
        }
    }
}

/// Tells whether a client's link is alive. Both ends always send, so a few seconds show that, and
/// anyone on the path can see the same.
pub(crate) struct Pulse(Option<Weak<Connection>>);

impl Pulse {
    /// The control sends nothing at rest, and so counts as alive for as long as it is open.
    pub fn is_beating(&self) -> bool {
        self.0.as_ref().is_none_or(|link| link.upgrade().is_some_and(|link| health(&link).0 > 0))
    }
}
