//! What a bridge remembers from one run to the next, written by a thread of its own.

mod handshakes;
pub(super) mod usage;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::wire::Seen;

use self::handshakes::Journal;
use super::limits::Settings;
use super::throttle::Throttle;
use crate::link::{Allowance, Policy, unix_time};

/// Dropping it saves what is left.
pub struct Accounting {
    entries: SyncSender<Entry>,
    keeper: Option<JoinHandle<()>>,
}

enum Entry {
    Handshake(Seen),
    Usage,
    Close,
}

struct Keeper {
    folder: PathBuf,
    journal: Journal,
    started: Instant,
    allowance: Option<Arc<Allowance>>,
    failures: [Throttle; 2],
    announced: bool,
}

impl Accounting {
    /// Also returns the policy that follows from them and writes to them.
    pub fn open(folder: &Path, settings: &Settings) -> Result<(Self, Policy)> {
        let (entries, inbox) = mpsc::sync_channel(BACKLOG);
        // A disk that hangs must not hold up the bridge, so entries beyond the backlog are lost.
        let sender = || {
            let entries = entries.clone();
            move |entry| drop(entries.try_send(entry))
        };
        let allowance = match settings.monthly_bytes {
            Some(limit) => {
                let send = sender();
                let allowance =
                    Allowance::new(limit, usage::read(folder)?, move || send(Entry::Usage));
                allowance.usage(unix_time());
                Some(Arc::new(allowance))
            }
            None => None,
        };
        let (journal, earlier_handshakes) = Journal::open(folder, unix_time());
        let send = sender();
        let policy = Policy {
            allows_unshaped: settings.allows_unshaped,
            limits: settings.limits,
            capacity: settings.capacity,
            allowance: allowance.clone(),
            earlier_handshakes,
            on_handshake: Some(Arc::new(move |seen| send(Entry::Handshake(seen)))),
        };
        let (folder, failures, started) = (folder.to_owned(), Default::default(), Instant::now());
        let keeper = Keeper { folder, journal, started, allowance, failures, announced: false };
        let keeper =
            thread::Builder::new().name("accounting".into()).spawn(move || keeper.run(&inbox));
        Ok((Self { entries, keeper: Some(keeper.context("cannot start a thread")?) }, policy))
    }
}

impl Drop for Accounting {
    fn drop(&mut self) {
        let _ = self.entries.send(Entry::Close);
        let _ = self.keeper.take().map(JoinHandle::join);
    }
}

impl Keeper {
    fn run(mut self, inbox: &Receiver<Entry>) {
        let (mut next_save, mut unsaved) = (Instant::now(), self.is_spent());
        loop {
            let entry = match unsaved {
                true => inbox.recv_timeout(next_save.saturating_duration_since(Instant::now())),
                false => inbox.recv().map_err(RecvTimeoutError::from),
            };
            match entry {
                Ok(Entry::Handshake(seen)) => self.note(seen),
                Ok(Entry::Usage) => unsaved = true,
                Ok(Entry::Close) | Err(RecvTimeoutError::Disconnected) => return self.save_usage(),
                Err(RecvTimeoutError::Timeout) => {}
            }
            if unsaved && (Instant::now() >= next_save || self.is_spent() && !self.announced) {
                self.save_usage();
                (next_save, unsaved) = (Instant::now() + SAVE_PERIOD, false);
            }
        }
    }

    fn note(&mut self, seen: Seen) {
        if let Err(error) = self.journal.append(seen, unix_time(), self.started.elapsed().as_secs())
            && let Some(skipped) = self.failures[0].admit(Instant::now())
        {
            tracing::warn!("{error:#}; after a restart, a replay could get an answer{skipped}");
        }
    }

    fn is_spent(&self) -> bool {
        self.allowance.as_ref().is_some_and(|allowance| allowance.is_spent(unix_time))
    }

    fn save_usage(&mut self) {
        let Some(allowance) = &self.allowance else { return };
        let spent = self.is_spent();
        if let Err(error) = usage::write(&self.folder, allowance.usage(unix_time()))
            && let Some(skipped) = self.failures[1].admit(Instant::now())
        {
            tracing::warn!("{error:#}; a restart would forget part of this month's bytes{skipped}");
        }
        if spent && !self.announced {
            tracing::warn!("monthly-bytes is reached: no new segments until next month (UTC)");
        }
        self.announced = spent;
    }
}

const BACKLOG: usize = 4096;
const SAVE_PERIOD: Duration = Duration::from_secs(10);
