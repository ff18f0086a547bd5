//! All that a bridge remembers from one run to the next, and the limits that it runs under.
//!
//! A [`Ledger`] is opened before the bridge listens, and then handed to a [`Keeper`]. Each second it
//! reads the operator's limits and lines, and passes any change on to the links. It saves and
//! publishes the stepped counts every 10 minutes, and journals each handshake as it
//! comes. A file that cannot be read or written is logged, and the bridge serves on.

use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Error, Result};
use atamaraw_proto::wire::{BridgeKeys, Seen};
use tokio::sync::watch;

use super::bridge_total::BridgeTotal;
use super::keeper::{Inbox, Keeper, Notifier, Occasion};
use super::line_counts::LineCounts;
use super::metrics::{Published, Reading, SteppedReading};
use super::statement::Statement;
use super::{PERIOD, usage};
use crate::link::{self, Policy, unix_time};
use crate::platform;
use crate::pt::handshakes::Journal;
use crate::pt::limits::{Options, Settings};
use crate::pt::report::Books;
use crate::pt::running::{self, Run};
use crate::pt::throttle::Throttle;

/// A bridge's state folder, read and held against any other bridge.
pub struct Ledger {
    folder: PathBuf,
    keys: BridgeKeys,
    links: link::Bridge,
    run: Run,
    /// The options of the start, overridden by those of `bridge-limits`.
    in_force: Options,
    settings: Settings,
    journal: Journal,
    total: BridgeTotal,
    lines: LineCounts,
    reading: SteppedReading,
    published: watch::Sender<Published>,
    books: watch::Sender<Books>,
    started: Instant,
    next_publication: Instant,
    published_at: u64,
    failures: [Throttle; 5],
    _lock: Option<File>,
}

/// The kinds of failure. Each has a throttle of its own, so that none hides another.
#[derive(Clone, Copy)]
enum Failure {
    Journal,
    Total,
    LineCounts,
    LineList,
    Limits,
}

impl Ledger {
    /// Reads the folder, and makes the links that follow from it. `options` are those of the start.
    ///
    /// `notifier` must belong to the inbox that is later given to [`Self::keep`].
    pub fn open(
        folder: &Path,
        keys: BridgeKeys,
        options: Options,
        notifier: Notifier,
        rounds: Arc<link::Rounds>,
    ) -> Result<Self> {
        let lock = running::claim(folder)?;
        let (journal, earlier_handshakes) = Journal::open(folder, unix_time());
        let policy = Policy {
            earlier_usage: usage::read(folder)?,
            rounds,
            earlier_handshakes,
            on_handshake: Some(Arc::new(move |seen| notifier.notify(Occasion::Handshake(seen)))),
            ..Policy::default()
        };
        let links = link::Bridge::with_policy(keys.clone(), policy)?;
        let (mut lines, overrides) = (LineCounts::open(folder)?, Options::read(folder)?);
        for (key, value) in &overrides.limits {
            if let Some(given) = options.limits.get(key).filter(|given| *given != value) {
                tracing::warn!(
                    "{key}={given} has no effect, since bridge-limits has set it to {value}; \
                     `atamaraw bridge-limits --unset {key}` ends that"
                );
            }
        }
        let in_force = options.overridden_by(&overrides);
        let run = Run {
            program: env!("CARGO_PKG_VERSION").into(),
            listening: Vec::new(),
            public_ip: None,
            options,
        };
        let (settings, now, started) = (in_force.settings()?, unix_time(), Instant::now());
        enforce(&links, settings);
        links.set_lines(lines.apply(&keys, settings.month, now));
        let ledger = Self {
            total: BridgeTotal::new(links.budget(), now),
            folder: folder.to_owned(),
            keys,
            links,
            run,
            in_force,
            settings,
            journal,
            lines,
            reading: SteppedReading::new(),
            published: watch::Sender::default(),
            books: watch::Sender::default(),
            started,
            next_publication: started + PERIOD,
            published_at: now,
            failures: Default::default(),
            _lock: lock,
        };
        ledger.send_published();
        Ok(ledger)
    }

    /// The links that this ledger counts and limits.
    pub fn links(&self) -> link::Bridge {
        self.links.clone()
    }

    /// Watches the figures for the metrics, whose counts move only in steps and by the clock.
    pub fn published(&self) -> watch::Receiver<Published> {
        self.published.subscribe()
    }

    /// Watches the counts as the files should hold them, for `status` and `cost`.
    pub fn books(&self) -> watch::Receiver<Books> {
        self.books.subscribe()
    }

    /// Records where the bridge listens, and keeps the folder until the keeper is dropped.
    pub fn keep(
        mut self,
        inbox: Inbox,
        listening: Vec<SocketAddr>,
        public_ip: Option<IpAddr>,
    ) -> Result<Keeper> {
        (self.run.listening, self.run.public_ip) = (listening, public_ip);
        self.run.write(&self.folder);
        Keeper::start(TICK, inbox, move |occasion| match occasion {
            Occasion::Tick => self.tick(),
            Occasion::Handshake(seen) => self.journal(seen),
            // Only a client has a cap.
            Occasion::Progress => {}
            Occasion::End => {
                self.total.publish(unix_time());
                self.lines.publish(unix_time());
                self.save();
            }
        })
    }

    fn journal(&mut self, seen: Seen) {
        if let Err(error) = self.journal.append(seen, unix_time(), self.started.elapsed().as_secs())
        {
            self.warn(Failure::Journal, &error, "after a restart, a replay could get an answer");
        }
    }

    fn tick(&mut self) {
        let has_new_limits = self.reload_limits().unwrap_or_else(|error| {
            self.warn(Failure::Limits, &error, "the limits stay as they were");
            false
        });
        let has_new_lines = self.lines.reload(&self.folder).unwrap_or_else(|error| {
            self.warn(Failure::LineList, &error, "the lines stay as they were");
            false
        });
        if has_new_limits || has_new_lines {
            let valid = self.lines.apply(&self.keys, self.settings.month, unix_time());
            let count = valid.len();
            self.links.set_lines(valid);
            // Only now, so that whoever reads it can use a new line at once.
            if has_new_lines {
                tracing::info!("the bridge lines have changed; valid now: {count}");
            }
        }
        let publishes = strikes(&mut self.next_publication, PERIOD);
        if publishes {
            self.published_at = unix_time();
            self.total.publish(self.published_at);
            self.lines.publish(self.published_at);
            self.reading.follow(Reading::of(&self.links));
        }
        self.save();
        if has_new_limits || has_new_lines || publishes {
            self.send_published();
        }
    }

    /// Saves the counts that have changed.
    fn save(&mut self) {
        let total = self.total.update(&self.folder, unix_time());
        if let Err(error) = &total {
            self.warn(Failure::Total, error, "a restart would forget part of this month's bytes");
        }
        let lines = self.lines.update(&self.folder, unix_time());
        if let Err(error) = &lines {
            self.warn(
                Failure::LineCounts,
                error,
                "a restart would forget part of each line's bytes",
            );
        }
        self.books.send_replace(Books {
            totals: self.total.stored(),
            lines: self.lines.stored(),
            linked: self.lines.linked(),
            save_failure: total.and(lines).err().map(|error| format!("{error:#}")),
        });
    }

    /// Reads and enforces the limits of `bridge-limits`, and says whether they have changed.
    fn reload_limits(&mut self) -> Result<bool> {
        let in_force = self.run.options.overridden_by(&Options::read(&self.folder)?);
        if in_force == self.in_force {
            return Ok(false);
        }
        self.settings = in_force.settings()?;
        enforce(&self.links, self.settings);
        self.total.follow_dates(unix_time());
        let pairs = in_force.limits.iter().map(|(key, value)| format!(" {key}={value}"));
        let pairs = Some(pairs.collect::<String>()).filter(|pairs| !pairs.is_empty());
        let pairs = pairs.as_deref().unwrap_or(" none");
        tracing::info!("the limits have changed; beside the defaults they are now:{pairs}");
        self.in_force = in_force;
        Ok(true)
    }

    fn send_published(&self) {
        let [month, day] = self.total.balances(self.published_at);
        let lines = self.lines.balances(self.published_at);
        let statement = Statement { version: Some(self.run.program.clone()), month, day, lines };
        self.published.send_replace(Published { reading: self.reading.shown(), statement });
    }

    fn warn(&self, failure: Failure, error: &Error, consequence: &str) {
        if let Some(skipped) = self.failures[failure as usize].admit(Instant::now()) {
            tracing::warn!("{error:#}; {consequence}{skipped}");
        }
    }
}

/// Gives the links their limits, which include as many descriptors as the system allows.
fn enforce(links: &link::Bridge, settings: Settings) {
    let mut rules = settings.rules;
    if let Some(limit) = platform::raise_descriptor_limit() {
        rules.capacity.descriptors = limit.saturating_sub(OWN_DESCRIPTORS);
        let usable = rules.capacity.usable_connections();
        if usable < rules.capacity.connections {
            tracing::info!(
                "{limit} open files are enough for only {usable} connections; for more, raise that \
                 limit (LimitNOFILE under systemd)"
            );
        }
    }
    links.set_rules(rules);
    links.budget().set(settings.monthly_bytes, settings.daily_bytes, settings.month, unix_time());
}

/// Says whether the time `next` has come, and if so sets it one `period` ahead.
fn strikes(next: &mut Instant, period: Duration) -> bool {
    let now = Instant::now();
    let is_time = now >= *next;
    if is_time {
        *next = now + period;
    }
    is_time
}

const TICK: Duration = Duration::from_secs(1);
/// The descriptors of the standard streams, the runtime, the listeners and briefly open files.
const OWN_DESCRIPTORS: usize = 20;
