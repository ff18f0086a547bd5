//! Each second, follows the operator's files and keeps the bridge's own.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Error, Result};
use atamaraw_proto::wire::{BridgeKeys, Seen};
use tokio::sync::watch;

use super::handshakes::Journal;
use super::line_counts::LineCounts;
use super::statement::Statement;
use super::total::Total;
use crate::link::{self, unix_time};
use crate::platform;
use crate::pt::counts::PERIOD;
use crate::pt::limits::{Options, Settings};
use crate::pt::running::Run;
use crate::pt::throttle::Throttle;

pub struct Keeper {
    folder: PathBuf,
    keys: BridgeKeys,
    links: link::Bridge,
    run: Run,
    in_force: Options,
    settings: Settings,
    journal: Journal,
    total: Total,
    lines: LineCounts,
    pub statement: watch::Sender<Statement>,
    started: Instant,
    next_save: Instant,
    next_publication: Instant,
    published_at: u64,
    failures: [Throttle; 5],
}

/// Each has a throttle of its own, so that none hides another.
#[derive(Clone, Copy)]
enum Failure {
    Journal,
    Total,
    LineCounts,
    LineList,
    Limits,
}

impl Keeper {
    /// Gives `links` its lines and limits. `options` are those of the start.
    pub fn new(
        folder: PathBuf,
        keys: BridgeKeys,
        links: link::Bridge,
        options: Options,
        journal: Journal,
    ) -> Result<Self> {
        let (mut lines, overrides) = (LineCounts::open(&folder)?, Options::read(&folder)?);
        for (key, value) in &overrides.limits {
            if let Some(given) = options.limits.get(key).filter(|given| *given != value) {
                tracing::warn!(
                    "{key}={given} has no effect, since bridge-limits has set it to {value}; \
                     `atamaraw bridge-limits --unset {key}` ends that"
                );
            }
        }
        let in_force = options.overridden_by(&overrides);
        let run = Run { program: env!("CARGO_PKG_VERSION").into(), listening: Vec::new(), options };
        let (settings, now, started) = (in_force.settings()?, unix_time(), Instant::now());
        enforce(&links, settings);
        links.set_lines(lines.apply(&keys, settings.month, now));
        let keeper = Self {
            total: Total::new(links.budget(), now),
            folder,
            keys,
            links,
            run,
            in_force,
            settings,
            journal,
            lines,
            statement: watch::Sender::default(),
            started,
            next_save: started,
            next_publication: started + PERIOD,
            published_at: now,
            failures: Default::default(),
        };
        keeper.send_statement();
        Ok(keeper)
    }

    pub fn announce(&mut self, listening: Vec<SocketAddr>) {
        self.run.listening = listening;
        self.run.write(&self.folder);
    }

    pub fn note(&mut self, seen: Seen) {
        if let Err(error) = self.journal.append(seen, unix_time(), self.started.elapsed().as_secs())
        {
            self.warn(Failure::Journal, &error, "after a restart, a replay could get an answer");
        }
    }

    pub fn tick(&mut self) {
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
            if has_new_lines {
                tracing::info!("the bridge lines have changed; valid now: {}", valid.len());
            }
            self.links.set_lines(valid);
        }
        let (saves, publishes) = (
            strikes(&mut self.next_save, SAVE_PERIOD),
            strikes(&mut self.next_publication, PERIOD),
        );
        self.save(saves || has_new_limits, publishes);
        if publishes {
            self.published_at = unix_time();
            self.total.publish(self.published_at);
        }
        if has_new_limits || has_new_lines || publishes {
            self.send_statement();
        }
    }

    /// The flags say whose time has come.
    pub fn save(&mut self, total: bool, lines: bool) {
        if let Err(error) = self.total.update(&self.folder, unix_time(), total) {
            self.warn(Failure::Total, &error, "a restart would forget part of this month's bytes");
        }
        if let Err(error) = self.lines.update(&self.folder, unix_time(), lines) {
            self.warn(
                Failure::LineCounts,
                &error,
                "a restart would forget part of each line's bytes",
            );
        }
    }

    /// Says whether they have changed.
    fn reload_limits(&mut self) -> Result<bool> {
        let in_force = self.run.options.overridden_by(&Options::read(&self.folder)?);
        if in_force == self.in_force {
            return Ok(false);
        }
        self.settings = in_force.settings()?;
        enforce(&self.links, self.settings);
        self.total.reset_dates(unix_time());
        let pairs = in_force.limits.iter().map(|(key, value)| format!(" {key}={value}"));
        tracing::info!(
            "the limits have changed; beside the defaults they are now:{}",
            pairs.collect::<String>()
        );
        self.in_force = in_force;
        Ok(true)
    }

    fn send_statement(&self) {
        let ([month, day], lines) =
            (self.total.balances(self.published_at), self.lines.balances(self.published_at));
        self.statement.send_replace(Statement {
            version: Some(self.run.program.clone()),
            month,
            day,
            lines,
        });
    }

    fn warn(&self, failure: Failure, error: &Error, consequence: &str) {
        if let Some(skipped) = self.failures[failure as usize].admit(Instant::now()) {
            tracing::warn!("{error:#}; {consequence}{skipped}");
        }
    }
}

/// Takes all the descriptors that the system allows, and plans on no more.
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

fn strikes(next: &mut Instant, period: Duration) -> bool {
    let now = Instant::now();
    let is_time = now >= *next;
    if is_time {
        *next = now + period;
    }
    is_time
}

const SAVE_PERIOD: Duration = Duration::from_secs(5);
/// The standard streams, the runtime's, the listeners, and files that are open for a moment.
const OWN_DESCRIPTORS: usize = 20;
