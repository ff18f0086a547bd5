//! Tries a bridge's handshake for `atamaraw check`, and says what stands in the way.
//!
//! tor reports every failure of a transport alike. Here each cause is a [`Fault`], with advice.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use atamaraw_proto::plan::Records;
use atamaraw_proto::shaper::Terms;
use atamaraw_proto::wire::{self, Greeting, HANDSHAKE_LEN, Offer};
use time::UtcDateTime;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::BridgeLine;
use crate::link::unix_time;
use crate::pt::{Dialer, within};

/// Why a check failed. Each error here has one as its context, and its number is the exit status of
/// `check`.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Fault {
    #[error("bad bridge line")]
    BadLine = 3,
    #[error("the bridge is unreachable")]
    Unreachable = 4,
    #[error("the bridge is silent")]
    Silent = 5,
    #[error("incompatible version")]
    Incompatible = 6,
    #[error("refused")]
    Refused = 7,
    #[error("no atamaraw bridge answers there")]
    NotABridge = 8,
}

/// What a bridge's handshake showed.
pub struct Answer {
    pub round_trip: Duration,
    pub terms: Terms,
}

/// Connects to the bridge of `line` and makes a handshake.
///
/// `patience` is for the connection, and again for the reply. It must be less than the 30 s after
/// which a bridge hangs up on a wrong cert.
pub async fn check(
    line: &BridgeLine,
    records: Records,
    dialer: &Dialer,
    patience: Duration,
) -> Result<Answer> {
    let mut bridge = within(patience, dialer.dial(line.address)).await.map_err(|error| {
        anyhow!(
            "{}: {error:#}. Check the address and the port, that the bridge is running, and that \
             its firewall lets the port through",
            line.address
        )
        .context(Fault::Unreachable)
    })?;
    let (greeting, hello) = Greeting::new(&line.cert, Offer::shaped(records), unix_time())?;
    let started = Instant::now();
    let reply = exchange(&mut bridge, &hello, patience).await?;
    let round_trip = started.elapsed();
    match greeting.finish(&reply) {
        Ok((_, terms)) => Ok(Answer { round_trip, terms }),
        Err(error @ wire::Error::OtherVersion(_)) => Err(error).context(Fault::Incompatible),
        Err(wire::Error::Refused(refusal)) => Err(refusal).context(Fault::Refused),
        Err(_) => Err(anyhow!(OTHER_REPLY).context(Fault::NotABridge)),
    }
}

async fn exchange(
    bridge: &mut TcpStream,
    hello: &[u8],
    patience: Duration,
) -> Result<[u8; HANDSHAKE_LEN]> {
    let mut reply = Vec::new();
    let talk = async {
        bridge.write_all(hello).await?;
        bridge.take(HANDSHAKE_LEN as u64).read_to_end(&mut reply).await
    };
    let timed_out = timeout(patience, talk).await.is_err();
    reply.try_into().map_err(|part: Vec<u8>| match (part.is_empty(), timed_out) {
        (true, true) => silence(patience),
        (true, false) => anyhow!(HUNG_UP).context(Fault::NotABridge),
        (false, _) => anyhow!(OTHER_REPLY).context(Fault::NotABridge),
    })
}

fn silence(patience: Duration) -> anyhow::Error {
    let now = UtcDateTime::from_unix_timestamp(unix_time() as i64);
    let now = now.unwrap_or(UtcDateTime::UNIX_EPOCH);
    anyhow!(
        "it took the connection, but sent nothing in {} s. Either the line is revoked or its cert wrong, \
         or the two clocks are over 2 hours apart; this machine's says {} {:02}:{:02} UTC",
        patience.as_secs(),
        now.date(),
        now.hour(),
        now.minute()
    )
    .context(Fault::Silent)
}

const OTHER_REPLY: &str = "the reply is another program's. Check the line's port";
const HUNG_UP: &str = "the other end hung up, which a bridge does only in a flood of callers. \
                       Check that the line has the transport's port, and not tor's ORPort";
