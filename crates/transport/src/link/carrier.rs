//! What a handshake yields.

use anyhow::Result;
use tokio::net::TcpStream;

use super::observer::Observer;
use super::relay::Link;
use super::unshaped::Unshaped;

pub enum Carrier {
    Shaped(Box<Link>),
    Unshaped(Box<Unshaped>),
}

impl Carrier {
    /// Carries tor's stream until both directions have ended.
    pub async fn carry(self, tor: impl Future<Output = Result<TcpStream>>) -> Result<()> {
        match self {
            Self::Shaped(link) => link.carry(tor).await,
            Self::Unshaped(link) => link.carry(tor.await?).await,
        }
    }

    /// `None` without a shaper.
    pub fn observer(&self) -> Option<Observer> {
        match self {
            Self::Shaped(link) => Some(Observer::new(&link.connection)),
            Self::Unshaped(_) => None,
        }
    }
}
