//! What a bridge remembers from one run to the next, kept by a thread of its own.

mod alarm;
pub mod handshakes;
mod keeper;
mod line_counts;
mod statement;
mod stepped;
mod total;
pub mod usage;

use std::fs::File;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::wire::{BridgeKeys, Seen};
use tokio::sync::watch;

use self::handshakes::Journal;
use self::keeper::Keeper;
pub use self::statement::{Balance, LineBalance, Statement};
use super::limits::Options;
use super::running;
use crate::link::{self, Policy, unix_time};

/// Holds a state folder for one bridge, and has read it.
pub(super) struct Accounts {
    keeper: Keeper,
    entries: SyncSender<Entry>,
    inbox: Receiver<Entry>,
    lock: Option<File>,
}

/// Keeps them up to date. Dropping it saves what is left, and frees the folder.
pub(super) struct Accounting {
    entries: SyncSender<Entry>,
    thread: Option<JoinHandle<()>>,
    _lock: Option<File>,
}

enum Entry {
    Handshake(Seen),
    Close,
}

impl Accounts {
    /// Also returns the bridge that follows from them and writes to them.
    pub fn open(folder: &Path, keys: BridgeKeys, options: Options) -> Result<(Self, link::Bridge)> {
        let lock = running::claim(folder)?;
        let (entries, inbox) = mpsc::sync_channel(BACKLOG);
        let (journal, earlier_handshakes) = Journal::open(folder, unix_time());
        let sender = entries.clone();
        let policy = Policy {
            earlier_usage: usage::read(folder)?,
            earlier_handshakes,
            // A disk that hangs must not hold up the bridge, so entries beyond the backlog are lost.
            on_handshake: Some(Arc::new(move |seen| drop(sender.try_send(Entry::Handshake(seen))))),
            ..Policy::default()
        };
        let links = link::Bridge::with_policy(keys.clone(), policy)?;
        let keeper = Keeper::new(folder.to_owned(), keys, links.clone(), options, journal)?;
        Ok((Self { keeper, entries, inbox, lock }, links))
    }

    /// Its counts are coarse, and move only by the clock.
    pub fn statement(&self) -> watch::Receiver<Statement> {
        self.keeper.statement.subscribe()
    }

    pub fn keep(self, listening: Vec<SocketAddr>) -> Result<Accounting> {
        let Self { mut keeper, entries, inbox, lock } = self;
        keeper.announce(listening);
        keeper.tick();
        let thread =
            thread::Builder::new().name("accounting".into()).spawn(move || run(keeper, &inbox));
        Ok(Accounting {
            entries,
            thread: Some(thread.context("cannot start a thread")?),
            _lock: lock,
        })
    }
}

impl Drop for Accounting {
    fn drop(&mut self) {
        let _ = self.entries.send(Entry::Close);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn run(mut keeper: Keeper, inbox: &Receiver<Entry>) {
    let mut next_tick = Instant::now() + TICK;
    loop {
        match inbox.recv_timeout(next_tick.saturating_duration_since(Instant::now())) {
            Ok(Entry::Handshake(seen)) => keeper.note(seen),
            Ok(Entry::Close) | Err(RecvTimeoutError::Disconnected) => {
                return keeper.save(true, true);
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if Instant::now() >= next_tick {
            keeper.tick();
            next_tick = Instant::now() + TICK;
        }
    }
}

const BACKLOG: usize = 4096;
const TICK: Duration = Duration::from_secs(1);
