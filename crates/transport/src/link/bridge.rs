//! Takes links from clients, and gives strangers nothing.

use std::future::{pending, poll_fn};
use std::mem::MaybeUninit;
use std::net::{IpAddr, Ipv4Addr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use atamaraw_proto::wire::{Acceptor, BridgeKeys, Caller, FRAME_LEN, Limits, Refusal, Seen};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::admission::{Admission, Capacity, ConnectionPermit};
use super::allowance::Allowance;
use super::carrier::Carrier;
use super::connection::Shared;
use super::meter::Meter;
use super::relay::Link;
use super::sockets;
use super::unshaped::Unshaped;
use super::wall_clock::unix_time;

#[derive(Clone)]
pub struct Bridge {
    acceptor: Arc<Acceptor>,
    admission: Admission,
    shared: Arc<Shared>,
    allows_unshaped: bool,
    handshake_window: Duration,
    on_handshake: Option<Arc<dyn Fn(Seen) + Send + Sync>>,
}

/// The operator's limits, and what the bridge keeps from one run to the next.
#[derive(Default)]
pub struct Policy {
    pub limits: Limits,
    pub capacity: Capacity,
    pub allows_unshaped: bool,
    pub allowance: Option<Arc<Allowance>>,
    pub earlier_handshakes: Vec<Seen>,
    /// Hears of each handshake that is answered. It must not block.
    pub on_handshake: Option<Arc<dyn Fn(Seen) + Send + Sync>>,
}

impl Bridge {
    pub fn new(keys: BridgeKeys, limits: Limits) -> Result<Self> {
        Self::with_policy(keys, Policy { limits, ..Policy::default() })
    }

    pub fn with_policy(keys: BridgeKeys, policy: Policy) -> Result<Self> {
        let (acceptor, now) = (Acceptor::new(keys, policy.limits), unix_time());
        for seen in policy.earlier_handshakes {
            acceptor.remember(seen, now);
        }
        Ok(Self {
            acceptor: Arc::new(acceptor),
            admission: Admission::new(policy.capacity),
            shared: Shared::new(policy.allowance)?,
            allows_unshaped: policy.allows_unshaped,
            handshake_window: HANDSHAKE_WINDOW,
            on_handshake: policy.on_handshake,
        })
    }

    /// Replaces the 30 s that a caller has for its handshake, after which a stranger gets its FIN.
    pub fn with_handshake_window(self, handshake_window: Duration) -> Self {
        Self { handshake_window, ..self }
    }

    pub fn meter(&self) -> Arc<Meter> {
        self.shared.meter.clone()
    }

    pub fn connections(&self) -> usize {
        self.admission.connections()
    }

    /// Returns once the client's first frame has proved that the handshake was no recording.
    ///
    /// The error is a [`Refusal`] if one of the limits turned a client away.
    pub async fn accept(&self, mut client: TcpStream) -> Result<Carrier> {
        let deadline = Instant::now() + self.handshake_window;
        let caller = self.identify(&mut client, deadline).await?;
        self.on_handshake.as_ref().inspect(|note| note(caller.seen));
        timeout_at(deadline, self.answer(client, caller)).await.map_err(|_| anyhow!(TIMED_OUT))?
    }

    /// Neither the time nor the manner of a stranger's hang-up depends on what it sent.
    async fn identify(&self, client: &mut TcpStream, deadline: Instant) -> Result<Caller> {
        let nobody = IpAddr::from(Ipv4Addr::UNSPECIFIED);
        let mut permit = self.admission.arrive(client.peer_addr().map_or(nobody, |peer| peer.ip()));
        let mut failure = anyhow!(TIMED_OUT);
        let listen = async {
            match self.verify(client).await {
                Ok(caller) => return caller,
                Err(error) => failure = error,
            }
            discard(client).await;
            pending().await
        };
        tokio::select! {
            biased;
            () = sleep_until(deadline) => {}
            () = permit.evicted() => failure = anyhow!("it made way for others, at max-handshakes"),
            caller = listen => return Ok(caller),
        }
        // A close alone would send a reset or a FIN, according to whether bytes were left unread.
        let _ = client.shutdown().await;
        Err(failure)
    }

    async fn verify(&self, client: &mut TcpStream) -> Result<Caller> {
        let mut hello = [0; FRAME_LEN];
        client.read_exact(&mut hello).await.context("the handshake was cut short")?;
        Ok(self.acceptor.verify(&hello, unix_time())?)
    }

    async fn answer(&self, mut client: TcpStream, caller: Caller) -> Result<Carrier> {
        sockets::prepare(&client).context("cannot set up the link")?;
        let is_unshaped = caller.wants_unshaped;
        let permit = caller.fault().map_or_else(|| self.admit(is_unshaped), Err);
        self.shared.charge(2 * FRAME_LEN);
        let permit = match permit {
            Ok(permit) => permit,
            Err(refusal) => {
                let _ = client.write_all(&caller.refuse(refusal)?).await;
                return Err(refusal.into());
            }
        };
        let (answered_at, terms) = (self.shared.pacer.now(), caller.terms);
        let (cipher, mut message) = caller.welcome()?;
        client.write_all(&message).await.context("cannot answer the handshake")?;
        if is_unshaped {
            client.read_exact(&mut message).await.context("the client left after the handshake")?;
            let link = Unshaped::accept(client, cipher, self.shared.clone(), permit, &message)?;
            return Ok(Carrier::Unshaped(Box::new(link)));
        }

        let mut link = Link::new(client, (cipher, terms), None, answered_at, self.shared.clone());
        link.permit = Some(permit);
        link.read_first().await?;
        Ok(Carrier::Shaped(Box::new(link)))
    }

    fn admit(&self, is_unshaped: bool) -> Result<ConnectionPermit, Refusal> {
        if is_unshaped && !self.allows_unshaped {
            return Err(Refusal::Unshaped);
        }
        if self.shared.is_spent() {
            return Err(Refusal::Spent);
        }
        self.admission.permit().ok_or(Refusal::Full)
    }
}

/// Reads to the end. The buffer is on the stack, so that a waiting stranger holds none.
async fn discard(stranger: &mut TcpStream) {
    poll_fn(|context| {
        let mut buffer = [MaybeUninit::uninit(); 16 * 1024];
        loop {
            let mut buffer = ReadBuf::uninit(&mut buffer);
            let read = ready!(Pin::new(&mut *stranger).poll_read(context, &mut buffer));
            if read.is_err() || buffer.filled().is_empty() {
                return Poll::Ready(());
            }
        }
    })
    .await;
}

const HANDSHAKE_WINDOW: Duration = Duration::from_secs(30);
const TIMED_OUT: &str = "the handshake was not finished in time";
