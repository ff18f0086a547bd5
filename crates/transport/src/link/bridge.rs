//! Takes links from clients, and gives strangers nothing.

use std::future::{pending, poll_fn};
use std::mem::MaybeUninit;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, ready};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use atamaraw_proto::shaper::Limits;
use atamaraw_proto::wire::{
    Acceptor, BridgeKeys, Caller, HANDSHAKE_LEN, LinkSecret, Refusal, Seen,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::account::{Account, strangers_bytes};
use super::admission::{Admission, ConnectionPermit};
use super::budget::Budget;
use super::carrier::Carrier;
use super::clock::{clock, unix_time};
use super::connection::Shared;
use super::lines::{Line, Lines};
use super::meter::Meter;
use super::months::Usage;
use super::relay::Link;
use super::resume::{Handover, Invitation, Resumable, Successor};
use super::rounds::Rounds;
use super::rules::{Rules, rate_of};
use super::sockets;
use super::unshaped::{self, Unshaped};
use super::watchdog::Watchdog;

/// The bridge's side of every link. Its clones share one set of limits and counts.
#[derive(Clone)]
pub struct Bridge {
    acceptor: Arc<Acceptor>,
    admission: Admission,
    shared: Arc<Shared>,
    budget: Arc<Budget>,
    current: Arc<Mutex<Current>>,
    resumable: Resumable,
    was_reached: Arc<AtomicBool>,
    handshake_window: Duration,
    on_handshake: Option<Arc<dyn Fn(Seen) + Send + Sync>>,
}

/// What the operator may change while the bridge runs.
struct Current {
    rules: Rules,
    lines: Arc<Lines>,
}

/// A caller whose handshake is good.
struct Identified {
    caller: Caller,
    line: Arc<Line>,
    /// The way to the link that it resumes, if it does.
    link: Option<Invitation>,
}

/// The operator's limits, and what the bridge keeps from one run to the next.
#[derive(Default)]
pub struct Policy {
    /// What each new link is given.
    pub rules: Rules,
    /// The rounds of the runtime that will serve the links.
    pub rounds: Arc<Rounds>,
    /// The month's and the day's.
    pub earlier_usage: (Usage, Usage),
    pub earlier_handshakes: Vec<Seen>,
    /// Hears of each handshake that is answered. It must not block.
    pub on_handshake: Option<Arc<dyn Fn(Seen) + Send + Sync>>,
}

impl Bridge {
    pub fn new(keys: BridgeKeys, limits: Limits) -> Result<Self> {
        let rules = Rules { limits, ..Rules::default() };
        Self::with_policy(keys, Policy { rules, ..Policy::default() })
    }

    /// It answers the original line alone.
    pub fn with_policy(keys: BridgeKeys, policy: Policy) -> Result<Self> {
        let Policy { rules, rounds, earlier_usage: (month, day), earlier_handshakes, on_handshake } =
            policy;
        let (acceptor, now) = (Acceptor::new(keys, rules.limits), unix_time());
        for seen in earlier_handshakes {
            acceptor.remember(seen, now);
        }
        let lines = Arc::new(Lines::from([(None, Line::new(Usage::default()))]));
        Ok(Self {
            acceptor: Arc::new(acceptor),
            admission: Admission::new(rules.capacity),
            shared: Shared::new(rounds)?,
            budget: Arc::new(Budget::new(month, day)),
            current: Arc::new(Mutex::new(Current { rules, lines })),
            resumable: Resumable::default(),
            was_reached: Arc::default(),
            handshake_window: HANDSHAKE_WINDOW,
            on_handshake,
        })
    }

    /// For new links.
    pub(crate) fn set_rules(&self, rules: Rules) {
        self.current().rules = rules;
        self.admission.set_capacity(rules.capacity);
    }

    /// Ends the links of any line that is left out.
    pub(crate) fn set_lines(&self, lines: Lines) {
        let mut current = self.current();
        let is_kept = |token, line| lines.get(token).is_some_and(|new| Arc::ptr_eq(new, line));
        current.lines.iter().for_each(|(token, line)| line.set_revoked(!is_kept(token, line)));
        lines.values().for_each(|line| line.set_revoked(false));
        current.lines = Arc::new(lines);
    }

    pub(crate) fn budget(&self) -> Arc<Budget> {
        self.budget.clone()
    }

    /// Replaces the 30 s that a caller has for its handshake, after which a stranger gets its FIN.
    pub fn with_handshake_window(self, handshake_window: Duration) -> Self {
        Self { handshake_window, ..self }
    }

    pub fn meter(&self) -> Arc<Meter> {
        self.shared.meter.clone()
    }

    /// Whether a caller with a valid line has come from another machine.
    pub(crate) fn was_reached(&self) -> bool {
        self.was_reached.load(Relaxed)
    }

    pub fn connections(&self) -> usize {
        self.admission.connections()
    }

    /// Returns once the client's first record has proved that the handshake was no recording.
    /// There is no carrier if the connection has gone to a link that the bridge already had, or if
    /// the caller only tried the handshake.
    ///
    /// The error is a [`Refusal`] if one of the limits turned a client away.
    pub async fn accept(&self, mut client: TcpStream) -> Result<Option<Carrier>> {
        let deadline = Instant::now() + self.handshake_window;
        let peer = sockets::peer_of(&client);
        let Identified { caller, line, link } = self.identify(&mut client, peer, deadline).await?;
        self.on_handshake.as_ref().inspect(|note| note(caller.seen));
        if !peer.to_canonical().is_loopback()
            && client.local_addr().is_ok_and(|own| own.ip().to_canonical() != peer.to_canonical())
        {
            self.was_reached.store(true, Relaxed);
        }
        sockets::prepare_link(&client).context("cannot set up the link")?;
        let answer = async {
            match link {
                Some(link) => self.hand_over(client, peer, caller, link).await.map(|()| None),
                None => self.answer(client, peer, caller, line).await,
            }
        };
        timeout_at(deadline, answer).await.map_err(|_| anyhow!(TIMED_OUT))?
    }

    /// Neither the time nor the manner of a stranger's hang-up depends on what it sent.
    async fn identify(
        &self,
        client: &mut TcpStream,
        peer: IpAddr,
        deadline: Instant,
    ) -> Result<Identified> {
        let mut permit = self.admission.arrive(peer);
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
            () = permit.evicted() => failure = anyhow!(EVICTED),
            caller = listen => return Ok(caller),
        }
        // A close alone would send a reset or a FIN, according to whether bytes were left unread.
        let _ = client.shutdown().await;
        self.budget.charge_stranger(strangers_bytes(client, peer), unix_time());
        Err(failure)
    }

    async fn verify(&self, client: &mut TcpStream) -> Result<Identified> {
        let mut hello = [0; HANDSHAKE_LEN];
        client.read_exact(&mut hello).await.context("the handshake was cut short")?;
        let lines = self.current().lines.clone();
        let has_named = lines.len() > usize::from(lines.contains_key(&None));
        let find = |token| lines.get(&token).cloned();
        let (caller, line) = self.acceptor.verify_among(&hello, unix_time(), has_named, find)?;
        let find = |secret| self.resumable.invite(secret, &line).context(NO_SUCH_LINK);
        let link = caller.resumes.map(find).transpose()?;
        Ok(Identified { caller, line, link })
    }

    /// Until its receipt has come, a caller that resumes holds a place among the handshakes. The
    /// link keeps the place and the limits that it has.
    async fn hand_over(
        &self,
        mut client: TcpStream,
        peer: IpAddr,
        caller: Caller,
        link: Invitation,
    ) -> Result<()> {
        let mut permit = self.admission.arrive(peer);
        let (cipher, reply) = caller.welcome(None)?;
        client.write_all(&reply).await.context("cannot answer the handshake")?;
        let mut successor = Successor::new(client, cipher);
        let receipt = tokio::select! {
            receipt = successor.read_receipt() => receipt,
            () = permit.evicted() => Err(anyhow!(EVICTED)),
        };
        let receipt = receipt.inspect_err(|_| self.charge_answered(&successor.socket, peer))?;
        link.hand_over(Handover { successor, receipt }).await.then_some(()).context(NO_SUCH_LINK)
    }

    /// A caller that got a reply and no link pays as a stranger, or a spent line could go on to spend
    /// everyone's month.
    fn charge_answered(&self, client: &TcpStream, peer: IpAddr) {
        let bytes = strangers_bytes(client, peer).max(HANDSHAKE_LEN as u64) + HANDSHAKE_LEN as u64;
        self.budget.charge_stranger(bytes, unix_time());
    }

    async fn answer(
        &self,
        mut client: TcpStream,
        peer: IpAddr,
        mut caller: Caller,
        line: Arc<Line>,
    ) -> Result<Option<Carrier>> {
        let account = Arc::new(Account::of_bridge(&self.budget, line.clone(), peer));
        let is_unshaped = caller.wants_unshaped;
        let permit = caller.fault().map_or_else(|| self.admit(&mut caller, &account), Err);
        let permit = match permit {
            Ok(permit) => permit,
            Err(refusal) => {
                let _ = client.write_all(&caller.refuse(refusal)?).await;
                self.charge_answered(&client, peer);
                return Err(refusal.into());
            }
        };
        account.charge(2 * HANDSHAKE_LEN);
        let (answered_at, terms) = (clock(), caller.terms);
        let secret = LinkSecret::generate()?;
        let (cipher, reply) = caller.welcome((!is_unshaped).then_some(secret))?;
        client.write_all(&reply).await.context("cannot answer the handshake")?;
        if is_unshaped {
            let mut record = [0; unshaped::RECORD_LEN];
            client.read_exact(&mut record).await.context("the client left after the handshake")?;
            let link =
                Unshaped::accept(client, cipher, self.shared.clone(), account, permit, &record)?;
            line.note_link();
            return Ok(Some(Carrier::Unshaped(Box::new(link))));
        }

        let mut link =
            Link::new(client, (cipher, terms), None, answered_at, self.shared.clone(), account);
        link.permit = Some(permit);
        if !link.read_first().await? {
            return Ok(None);
        }
        line.note_link();
        link.watchdog = Watchdog::of_bridge(self.resumable.register(secret, line));
        Ok(Some(Carrier::Shaped(Box::new(link))))
    }

    /// Also gives the caller its limits.
    fn admit(&self, caller: &mut Caller, account: &Account) -> Result<ConnectionPermit, Refusal> {
        let rules = self.current().rules;
        if caller.wants_unshaped && !rules.allows_unshaped {
            return Err(Refusal::Unshaped);
        }
        if let Some(renewal) = account.renewal() {
            return Err(Refusal::Spent(Some(renewal)));
        }
        // The original line may be everyone's.
        let is_original = self.current().lines.get(&None).is_some_and(|line| account.is_of(line));
        if !is_original && account.links_of_line() > rules.capacity.line_connections {
            return Err(Refusal::Full);
        }
        let grant = |promised| {
            caller.terms.limits = rules.limits_beside(promised)?;
            Some(rate_of(&caller.terms.limits))
        };
        self.admission.permit(grant).ok_or(Refusal::Full)
    }

    fn current(&self) -> MutexGuard<'_, Current> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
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
const EVICTED: &str = "it made way for others, at max-handshakes";
const NO_SUCH_LINK: &str = "it asked to resume a link that has ended";
const TIMED_OUT: &str = "the handshake was not finished in time";
