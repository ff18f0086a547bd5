//! A client transport inside this process, which is what lets `record` see a load.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use atamaraw_proto::shaper::Cell;
use atamaraw_proto::wire::Cert;
use atamaraw_transport::link::{self, Observer};
use atamaraw_transport::pt::socks::{self, Reply};
use tokio::net::TcpStream;

use super::cells::CellCounter;
use crate::measure::tasks::{Task, listen_for_tor, lock};
use crate::measure::wiring::{Line, Passage, blocking, socket_pair, splice, timed};

pub struct Transport {
    /// Its SOCKS port, for tor.
    pub address: SocketAddr,
    seen: Arc<Mutex<Seen>>,
    _serving: Task,
}

#[derive(Default)]
struct Seen {
    links: u64,
    /// Of the latest link, if that is shaped.
    observer: Option<Observer>,
    /// Otherwise, tor's own cells.
    cells: Vec<Passage>,
}

/// How things stood when a load began.
pub struct Mark {
    pub time: Instant,
    links: u64,
    pages: u64,
}

pub struct Recorded {
    pub cells: Vec<Cell>,
    /// When the load opened the plan.
    pub opened: Instant,
    pub switched_to: Option<usize>,
}

impl Transport {
    /// Every connection leads to `bridge`, whatever it asks for.
    pub fn start(links: link::Client, bridge: SocketAddr, cert: Cert) -> Result<Self> {
        let (listener, seen) = (listen_for_tor()?, Arc::<Mutex<Seen>>::default());
        let (address, shared) = (listener.local_addr()?, seen.clone());
        let answer = move |tor| serve(tor, links.clone(), bridge, cert.clone(), shared.clone());
        Ok(Self { address, seen, _serving: Task::serve(listener, answer)? })
    }

    pub fn mark(&self) -> Mark {
        let mut seen = lock(&self.seen);
        seen.cells.clear();
        let latest = seen.observer.as_ref().and_then(Observer::look);
        let pages = latest.map_or(0, |page| page.number);
        Mark { time: Instant::now(), links: seen.links, pages }
    }

    /// An error says why there is no one trace of the time since `mark`.
    pub fn since(&self, mark: &Mark) -> Result<Recorded> {
        let seen = lock(&self.seen);
        ensure!(seen.links == mark.links, "tor made a new connection to the bridge");
        let recorded = match &seen.observer {
            None => Recorded {
                cells: timed(&seen.cells, mark.time),
                opened: mark.time,
                switched_to: None,
            },
            Some(observer) => {
                let page = observer.look().context("the link to the bridge has closed")?;
                let pages = page.number - mark.pages;
                ensure!(pages == 1, "the load opened the plan afresh {pages} times, not once");
                Recorded { cells: page.demand, opened: page.opened, switched_to: page.switched_to }
            }
        };
        ensure!(!recorded.cells.is_empty(), "no cell passed");
        Ok(recorded)
    }
}

async fn serve(
    mut tor: TcpStream,
    links: link::Client,
    bridge: SocketAddr,
    cert: Cert,
    seen: Arc<Mutex<Seen>>,
) -> Result<()> {
    socks::read_request(&mut tor).await?;
    let link = async { links.connect(TcpStream::connect(bridge).await?, &cert, None).await }.await;
    socks::reply(&mut tor, Reply::for_outcome(link.is_ok())).await?;
    let link = link?;
    let observer = link.observer();
    if observer.is_none() {
        tor = count_cells(tor, seen.clone()).await?;
    }
    {
        let mut seen = lock(&seen);
        (seen.links, seen.observer) = (seen.links + 1, observer);
    }
    link.carry(async { Ok(tor) }).await
}

/// Returns a socket that stands in for tor's.
async fn count_cells(tor: TcpStream, seen: Arc<Mutex<Seen>>) -> Result<TcpStream> {
    let (ours, for_link) = socket_pair().await?;
    let counters = Mutex::<[CellCounter; 2]>::default();
    splice(blocking(tor)?, ours, Line::default(), move |direction, bytes| {
        let frames = lock(&counters)[direction as usize].feed(bytes);
        lock(&seen).cells.push(Passage { time: Instant::now(), direction, frames, is_open: true });
    })?;
    Ok(for_link)
}
