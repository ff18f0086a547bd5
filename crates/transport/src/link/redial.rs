//! When a client calls its bridge again for a link, and when it gives the link up.
//!
//! A silent bridge may only be paused, so the client waits as long as the bridge would. It gives up
//! sooner only where it knows better, since tor can move on only once the link has closed.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use atamaraw_proto::shaper::{Micros, SECOND};
use atamaraw_proto::wire::{Cert, Greeting, LinkSecret, Offer};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep, sleep_until, timeout};

use super::clock::unix_time;
use super::connection::{Break, Connection, Role};
use super::greet::{SilentBridge, greet};
use super::resume::{Pending, REPLY_TIMEOUT, Successor};
use super::sockets;

/// Opens another connection to a link's bridge.
pub type Dial = Arc<dyn Fn() -> Pending<Result<TcpStream>> + Send + Sync>;

/// What a client needs to resume one link.
#[derive(Clone)]
pub struct Callback {
    pub dial: Dial,
    pub cert: Cert,
    pub offer: Offer,
    pub secret: LinkSecret,
}

/// All the links of one client, each with its bridge's cert.
#[derive(Clone, Default)]
pub struct Siblings(Arc<Mutex<Vec<Sibling>>>);

type Sibling = (Cert, Weak<Connection>);

/// A client's watch over one link.
pub struct Redial {
    callback: Callback,
    siblings: Siblings,
    next_look: Pin<Box<Sleep>>,
    /// The call in progress, and the break with which it began.
    call: Option<(Pending<Result<Successor>>, Option<Break>)>,
    /// For how many looks in a row the link has been in trouble while another bridge was heard.
    looks_alone: u32,
    /// The time of day at the latest look, which runs on while this machine sleeps.
    looked_at: u64,
    /// Whether the machine has slept for longer than a bridge keeps a link, with no record since.
    overslept: bool,
}

impl Redial {
    pub fn new(callback: Callback, siblings: &Siblings, connection: &Arc<Connection>) -> Self {
        siblings.add(&callback.cert, connection);
        Self {
            callback,
            siblings: siblings.clone(),
            next_look: Box::pin(sleep(Duration::ZERO)),
            call: None,
            looks_alone: 0,
            looked_at: unix_time(),
            overslept: false,
        }
    }

    /// Gives a new connection whose handshake is done, once the link needs one and has got one.
    pub fn poll(&mut self, context: &mut Context, link: &Connection) -> Poll<Result<Successor>> {
        let (calm, broken_by) = health(link);
        while self.next_look.as_mut().poll(context).is_ready() {
            self.look(link, calm == 0)?;
            let wait = Duration::from_micros(if calm == 0 { SECOND } else { calm });
            self.next_look.as_mut().reset(Instant::now() + wait);
        }
        self.call.take_if(|(_, began_with)| calm > 0 || *began_with != broken_by);
        if calm > 0 {
            return Poll::Pending;
        }
        // A bridge has no link until our first record has come.
        let is_new = matches!(&link.lock().role, Role::Client(client) if !client.has_heard());
        let may_be_lost = broken_by.is_some() || self.overslept || is_new;
        let begin = || (Box::pin(self.callback.clone().call(may_be_lost)) as Pending<_>, broken_by);
        let called = ready!(self.call.get_or_insert_with(begin).0.as_mut().poll(context));
        self.call = None;
        Poll::Ready(called.map_err(|error| broken_by.map_or(error, Into::into)).context(LOST))
    }

    fn look(&mut self, link: &Connection, is_in_trouble: bool) -> Result<()> {
        let gap = unix_time().saturating_sub(std::mem::replace(&mut self.looked_at, unix_time()));
        // The steady clock stands still in a sleep, so a link's last record may seem recent.
        self.overslept = gap > LONGEST_ABSENCE || self.overslept && !was_just_heard(link);
        let is_alone = is_in_trouble && self.siblings.hear_another_bridge(&self.callback.cert);
        self.looks_alone = if is_alone { self.looks_alone + 1 } else { 0 };
        ensure!(
            self.looks_alone < MOST_LOOKS_ALONE,
            "the bridge has gone silent, while another is heard"
        );
        Ok(())
    }
}

impl Callback {
    /// Tries until a bridge answers. If the link `may_be_lost`, a bridge that refuses or ignores the
    /// call shows that it is.
    async fn call(self, may_be_lost: bool) -> Result<Successor> {
        loop {
            let began = Instant::now();
            match self.call_once().await {
                Err(error) if may_be_lost && shows_loss(&error) => return Err(error),
                Err(_) => sleep_until(began + RETRY_GAP).await,
                Ok(successor) => return Ok(successor),
            }
        }
    }

    async fn call_once(&self) -> Result<Successor> {
        // TCP backs off for longer than we care to, so a fresh try beats waiting.
        let mut socket = timeout(DIAL_TIMEOUT, (self.dial)()).await??;
        sockets::prepare_link(&socket)?;
        let hello = Greeting::resuming(&self.cert, self.offer, self.secret, unix_time())?;
        let (cipher, _) = greet(&mut socket, hello, REPLY_TIMEOUT).await?;
        Ok(Successor::new(socket, cipher))
    }
}

impl Siblings {
    fn add(&self, cert: &Cert, connection: &Arc<Connection>) {
        let mut links = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        links.retain(|(_, link)| link.strong_count() > 0);
        links.push((cert.clone(), Arc::downgrade(connection)));
    }

    /// Whether the fault lies with the bridge of this cert, and not with this machine's network.
    fn hear_another_bridge(&self, cert: &Cert) -> bool {
        let links = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let others = links.iter().filter(|(other, _)| other != cert);
        others.filter_map(|(_, link)| link.upgrade()).any(|link| was_just_heard(&link))
    }
}

/// For how long the link is sure not to be in trouble, and what has broken it.
pub fn health(link: &Connection) -> (Micros, Option<Break>) {
    let state = link.lock();
    match &state.role {
        Role::Client(client) if !state.is_detached() => {
            let settled = state.resumed_at.map_or(0, |time| time + SETTLING);
            (client.trouble_at().max(settled).saturating_sub(link.now()), None)
        }
        _ => (0, state.broken_by),
    }
}

fn was_just_heard(link: &Connection) -> bool {
    link.lock().role.shaper().end().last_heard() + BEAT_AND_JITTER > link.now()
}

fn shows_loss(error: &anyhow::Error) -> bool {
    let is_refused = |error: &io::Error| error.kind() == ErrorKind::ConnectionRefused;
    error.is::<SilentBridge>() || error.downcast_ref().is_some_and(is_refused)
}

const LOST: &str = "the connection broke, and the bridge no longer has the link";
const DIAL_TIMEOUT: Duration = Duration::from_secs(4);
const RETRY_GAP: Duration = Duration::from_secs(1);
/// After a move, both ends first send again what was lost, and so acknowledge nothing new.
const SETTLING: Micros = 5 * SECOND;
/// A resting link is heard at least this often.
const BEAT_AND_JITTER: Micros = 2 * SECOND;
/// Looks are a second apart. After a fault of our own network, every link resumes in fewer.
const MOST_LOOKS_ALONE: u32 = 15;
/// In seconds. No bridge keeps a link for longer.
const LONGEST_ABSENCE: u64 = 120;
