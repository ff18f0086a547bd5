//! Loads a list of pages through each arm in turn.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use anyhow::{Error, Result};
use serde::Serialize;

use super::arm::Arm;
use super::jobs::Queue;
use super::load::{Load, Loader, Method, Url};
use super::switching::shows_a_switch;
use super::tasks::lock;
use super::wiring::{Passage, timed};
use crate::progress::Progress;

/// The pages to load, and how often.
pub struct Survey {
    pub urls: Vec<Url>,
    /// Each takes the next URL, and the first again after the last.
    pub rounds: usize,
    /// Each job has arms and a browser of its own.
    pub jobs: usize,
}

/// Every load of a survey.
#[derive(Default)]
pub struct Findings {
    /// In the order of their rounds.
    pub entries: Vec<Entry>,
    /// Each client's profile, and how long it took to bootstrap.
    pub bootstraps: Vec<(Option<String>, f64)>,
    /// Why the survey is incomplete.
    pub stopped_by: Option<Error>,
}

/// One load through one arm.
#[derive(Clone, Serialize)]
pub struct Entry {
    pub profile: Option<String>,
    /// In one round, every arm loads the same URL.
    pub round: usize,
    #[serde(flatten)]
    pub load: Load,
    /// Both ways, from the load's start until the link has returned to rest.
    pub wire_bytes: Option<u64>,
    /// Whether the wire showed a set's rates in that time, under a plan with switches.
    pub switched: Option<bool>,
}

/// A load whose padding may still be running.
struct Tail {
    entry: usize,
    started: Instant,
    ended: Instant,
}

impl Survey {
    /// `start` gives the arms of the job with that number.
    pub fn run(
        &self,
        method: &Method,
        start: impl Fn(usize) -> Result<Vec<Arm>> + Sync,
    ) -> Findings {
        let (findings, progress) = (Mutex::default(), OnceLock::new());
        let jobs = AtomicUsize::new(0);
        let outcome = Queue::run(self.rounds, self.jobs, |queue| {
            let mut loader = Loader::new(method)?;
            // Whatever is wrong with the browser shows before the long wait for Tor.
            loader.prepare()?;
            let arms = start(jobs.fetch_add(1, Ordering::Relaxed))?;
            self.work(
                queue,
                &mut loader,
                &arms,
                &findings,
                // The time that tor took to start says nothing of the rounds.
                progress.get_or_init(|| Progress::of_slow_steps("Loading", self.rounds)),
            )
        });
        let mut findings = std::mem::take(&mut *lock(&findings));
        findings.entries.sort_by_key(|entry| entry.round);
        Findings { stopped_by: outcome.err(), ..findings }
    }

    fn work(
        &self,
        queue: &Queue,
        loader: &mut Loader,
        arms: &[Arm],
        findings: &Mutex<Findings>,
        progress: &Progress,
    ) -> Result<()> {
        let bootstrap = |arm: &Arm| Some((arm.profile.clone(), arm.bootstrap_seconds?));
        lock(findings).bootstraps.extend(arms.iter().filter_map(bootstrap));
        // One arm's link runs down while the others load.
        let mut tails: Vec<Option<Tail>> = arms.iter().map(|_| None).collect();
        let read_wire = |arm: &Arm, tail: Option<Tail>| {
            if let Some((watch, tail)) = arm.watch.as_ref().zip(tail) {
                let passages = watch.take(tail.started, tail.ended)?;
                let bytes: usize = passages.iter().map(Passage::wire_len).sum();
                let frames = timed(&passages, tail.started);
                let switched = arm.plan.as_ref().and_then(|plan| shows_a_switch(plan, &frames));
                let entry = &mut lock(findings).entries[tail.entry];
                (entry.wire_bytes, entry.switched) = (Some(bytes as u64), switched);
            }
            anyhow::Ok(())
        };
        while let Some(round) = queue.take() {
            let (pass, place) = (round / self.urls.len(), round % self.urls.len());
            // No arm always goes first, on any URL.
            for index in (0..arms.len()).map(|turn| (pass + place + turn) % arms.len()) {
                let arm = &arms[index];
                loader.prepare()?;
                read_wire(arm, tails[index].take())?;
                arm.watch.iter().try_for_each(|watch| watch.rest())?;
                arm.before_load.iter().for_each(|set_lines| set_lines(place, pass));
                let started = Instant::now();
                let load = loader.load(&arm.route, &self.urls[place])?;
                let entries = &mut lock(findings).entries;
                tails[index] = Some(Tail { entry: entries.len(), started, ended: Instant::now() });
                let profile = arm.profile.clone();
                entries.push(Entry { profile, round, load, wire_bytes: None, switched: None });
            }
            progress.step();
        }
        arms.iter().zip(tails).try_for_each(|(arm, tail)| read_wire(arm, tail))
    }
}
