//! Builds a data set by browsing.

mod cells;
mod data_set;
mod transport;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use anyhow::Result;
use atamaraw_profile::Decisions;
use atamaraw_profile::classify::Models;

use self::data_set::Sets;
pub use self::data_set::{DataSet, Terms};
use self::transport::{Mark, Recorded, Transport};
use super::access::{Access, Subject};
use super::jobs::Queue;
use super::load::{Load, Loader, Method, Url};
use super::wiring::{Line, Watch, timed};
use crate::progress::{Progress, notice};

/// The pages to load into a data set, and how.
pub struct Recording<'a> {
    pub data_set: &'a DataSet,
    pub urls: &'a [Url],
    pub repeat: usize,
    pub subject: &'a Subject,
    pub taps: bool,
    /// Those of a profile that was trained on these sites, to name each load's right set.
    pub models: Option<&'a Models>,
}

impl Recording<'_> {
    /// How many the finished data set holds.
    pub fn loads(&self) -> usize {
        self.urls.len() * self.repeat
    }

    /// The numbers of the loads that have no trace yet.
    pub fn missing(&self) -> Vec<usize> {
        (0..self.loads()).filter(|&load| !self.data_set.has(&self.name(load))).collect()
    }

    /// Tries each missing load once. Every job has a tor and a browser of its own, and
    /// one of `accesses`.
    pub fn run(&self, accesses: &[Access], method: &Method, jobs: usize) -> Result<()> {
        let missing = self.missing();
        let progress = Progress::new("Recording", missing.len());
        let started = AtomicUsize::new(0);
        Queue::run(missing.len(), jobs, |queue| {
            let access = &accesses[started.fetch_add(1, Ordering::Relaxed) % accesses.len()];
            let mut loader = Loader::new(method)?;
            loader.prepare()?;
            let watch = Watch::start(access.bridge.address, Line::default(), self.subject.pace)?;
            let (links, cert) = (self.subject.links.clone(), access.bridge.cert.clone());
            let transport = Transport::start(links, watch.address(), cert)?;
            let (_tor, route) = access
                .start_tor(access.bridge.address, &format!("socks5 {}", transport.address))?;
            while let Some(number) = queue.take().map(|index| missing[index]) {
                loader.prepare()?;
                watch.rest()?;
                if let Some(set_lines) = &access.before_load {
                    set_lines(self.site(number), number / self.urls.len());
                }
                let mark = transport.mark();
                let mut load = loader.load(&route, &self.urls[self.site(number)])?;
                match transport.since(&mark).inspect_err(|error| load.fail(error)) {
                    Ok(recorded) if load.ok => {
                        self.keep(number, &load, &recorded, &mark, &watch)?
                    }
                    _ => self.set_aside(number, &load)?,
                }
                progress.step();
            }
            Ok(())
        })
    }

    /// `None` unless some load's right set is known.
    pub fn decisions(&self) -> Result<Option<Decisions>> {
        let mut scored = Vec::new();
        for name in (0..self.loads()).map(|load| self.name(load)) {
            if self.models.is_some() && self.data_set.has(&name) {
                let Sets { set, right_set } = self.data_set.sets(&name)?;
                scored.extend(right_set.map(|right| (set, right)));
            }
        }
        Ok((!scored.is_empty()).then(|| Decisions::count(scored.into_iter())))
    }

    fn keep(
        &self,
        number: usize,
        load: &Load,
        recorded: &Recorded,
        mark: &Mark,
        watch: &Watch,
    ) -> Result<()> {
        let (name, frames) = (self.name(number), watch.take(mark.time, Instant::now())?);
        if self.taps {
            self.data_set.keep_tap("whole", &name, &timed(&frames, mark.time))?;
            self.data_set.keep_tap("segment", &name, &timed(&frames, recorded.opened))?;
        }
        let site = self.site(number) as u64;
        let right_set = self.models.and_then(|models| models.right_set(site, &recorded.cells));
        self.data_set.keep(
            &name,
            load,
            Sets { set: recorded.switched_to, right_set },
            &recorded.cells,
        )
    }

    fn set_aside(&self, number: usize, load: &Load) -> Result<()> {
        let name = self.name(number);
        notice(format_args!("Set {name} aside: {}", load.error.as_deref().unwrap_or_default()));
        self.data_set.set_aside(&name, load)
    }

    /// Every site is visited once before any is visited again.
    fn site(&self, load: usize) -> usize {
        load % self.urls.len()
    }

    fn name(&self, load: usize) -> String {
        format!("{}-{}", self.site(load), load / self.urls.len())
    }
}
