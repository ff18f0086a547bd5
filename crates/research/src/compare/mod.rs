//! Our profiles beside other defences: on the same sessions, in closed loop, against the same attacks.

mod contender;
mod costs;
mod machines;
mod observer;
mod options;
mod peers;
mod report;
mod results;
mod scoring;
mod sites;
mod stages;

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};
use std::thread;

use anyhow::{Result, bail, ensure};
use atamaraw_profile::Loaded;
use atamaraw_proto::shaper::SECOND;

use self::contender::{Conditions, Contender};
pub use self::machines::MachineFile;
pub use self::options::Options;
use self::peers::Tuning;
use self::report::Writer;
pub use self::report::{CSV_FILE, CURVE_FILE, Folder, PLOT_FILE, summary, verdicts};
pub use self::results::Results;
use self::results::{Label, Role};
use self::scoring::Scoring;
use self::sites::{Purpose, Sample};
use self::stages::{OutOfTime, Stages};
use crate::evaluate::warn_of_familiar_pages;
use crate::neural::Trainer;
use crate::offline::workspace::Key;
use crate::pages::Page;
pub use crate::report::HTML_FILE;
use crate::trace::format::ReadLimits;
use crate::trace::{Defence, Timing};

/// All that a comparison is made from.
pub struct Comparison<'a> {
    /// The data set's name, without its path.
    pub data: String,
    /// In order of site.
    pub pages: &'a [Page],
    pub limits: &'a ReadLimits,
    pub timing: Timing,
    /// Each with its name.
    pub profiles: &'a [(String, Loaded)],
    pub machines: &'a [MachineFile],
    pub options: &'a Options,
    /// With the options that change what it learns. Only networks need it.
    pub trainer: Option<(&'a Trainer, &'a str)>,
}

/// All the work on one defence.
type Job<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

impl Comparison<'_> {
    /// Writes the report anew after each round of attacks, and takes up the stages of any earlier run.
    pub fn run(&self, folder: &Folder) -> Result<Results> {
        let Self { pages, limits, timing, options, trainer, .. } = *self;
        let (deadline, tail) = (options.deadline(), options.tail.map(|tail| tail * SECOND));
        let conditions = Conditions { timing, tail, seed: options.seed };
        let sample = |purpose, size| Sample::new(pages, purpose, size, conditions, limits);
        let (attacked, peers) = (sample(Purpose::Attack, options.attacked())?, options.peers());
        let tuned_on = (!peers.is_empty()).then(|| sample(Purpose::Tuning, options.tuned_on()));
        let tuned_on = tuned_on.transpose()?;
        let given = self.given(&attacked)?;

        let stages = &Stages { workspace: folder.workspace()?, deadline };
        let scoring = &Scoring { sample: &attacked, options, trainer, stages };
        let writer = Writer::new(folder, self.blank(&attacked, tuned_on.as_ref()));
        let tunings = tuned_on.iter().flat_map(|sample| {
            peers.iter().map(move |&peer| Tuning::new(peer, sample, options, stages))
        });
        let (tunings, report) = (Vec::from_iter(tunings), &writer);

        let mut jobs = Vec::<Job>::new();
        for (place, (label, key, contender)) in given.into_iter().enumerate() {
            jobs.push(Box::new(move || {
                scoring.score(label, key, &contender, |entry| {
                    self.profiles.iter().try_for_each(|(_, profile)| profile.check())?;
                    report.add((0, place as u32), entry)
                })
            }));
        }
        // The dearest settings come first, since they are the ones that may match our profiles.
        for budget in options.budgets().into_iter().rev() {
            for (place, tuning) in (1..).zip(&tunings) {
                jobs.push(Box::new(move || {
                    let tuned = tuning.tuned()?;
                    let Some((label, trial)) = tuned.chosen(budget) else { return Ok(()) };
                    let contender = tuned.contender(trial, scoring.sample)?;
                    let keep = |entry: &_| report.add((place, budget), entry);
                    scoring.score(label, tuned.key(trial)?, &contender, keep)
                }));
            }
        }
        let is_complete = work_through(jobs, self.jobs())?;
        let unusable = tunings.iter().filter_map(Tuning::unusable).collect();
        writer.finish(is_complete, unusable)
    }

    /// Several defences at once keep the cores busy while a GPU trains. Networks that train on the
    /// cores need them all.
    fn jobs(&self) -> usize {
        let shares_cores = self.trainer.is_some_and(|(trainer, _)| trainer.uses_the_cpu());
        let usual = if shares_cores { 1 } else { rayon::current_num_threads().div_ceil(2).min(8) };
        self.options.jobs.map_or(usual, |jobs| jobs as usize)
    }

    /// The defences that need no tuning. Those that cannot work are refused before any long work.
    fn given(&self, sample: &Sample) -> Result<Vec<(Label, Key, Contender<'_>)>> {
        let label = |name: &str, role, family: &str, settings| Label {
            name: name.into(),
            role,
            family: family.into(),
            settings,
            tuning: None,
            published: None,
        };
        let control = label(UNDEFENDED, Role::Control, UNDEFENDED, String::new());
        let mut given = vec![(control, Key::of(&UNDEFENDED)?, Contender::Undefended)];
        for (name, loaded) in self.profiles {
            warn_of_familiar_pages(&loaded.profile, sample.loads.pages());
            // The manifest holds the hashes of a classifier's files.
            let models = loaded.oracle().map(|_| serde_json::to_string(&loaded.profile.manifest));
            let key = Key::of(&(serde_json::to_string(&*loaded.plan)?, models.transpose()?))?;
            let contender =
                Contender::shaper(Defence::new(loaded, self.timing)?, &sample.loads.traces)?;
            let published = loaded.profile.manifest.headline.as_ref().and_then(|it| it.named);
            let published = published.filter(|named| named.sites <= sample.sites());
            let label =
                Label { published, ..label(name, Role::Profile, "atamaraw", String::new()) };
            given.push((label, key, contender));
        }
        for MachineFile { name, defences, digest } in self.machines {
            let contender = Contender::one_of(defences);
            let finishes =
                |site| sample.watch(&contender, &sample.visit(site, 0)).spent.unfinished == 0;
            ensure!(
                (0..sample.sites().min(10)).any(finishes),
                "no load finishes under the machines {name}: they block for good, or loop without end"
            );
            let settings = format!("each page is dealt 1 of {} defences", defences.len());
            given.push((label(name, Role::Peer, name, settings), Key::of(digest)?, contender));
        }
        let mut names = BTreeSet::new();
        if let Some((label, ..)) =
            given.iter().find(|(label, ..)| !names.insert(label.name.clone()))
        {
            bail!("two defences are called {}; rename the file or folder of one", label.name);
        }
        Ok(given)
    }

    fn blank(&self, attacked: &Sample, tuned_on: Option<&Sample>) -> Results {
        let training = self.trainer.map(|(_, training)| format!(" {training}"));
        let profiles = Vec::from_iter(self.profiles.iter().map(|(name, _)| &**name)).join(",");
        let machines = self.machines.iter().map(|file| format!(" --machines {}", file.name));
        let given = format!(" --profiles {profiles}{}", String::from_iter(machines));
        Results {
            data: self.data.clone(),
            options: self.options.words() + &given + &training.unwrap_or_default(),
            method: format!("simulated in closed loop, {}", attacked.loads.access()),
            sites: attacked.sites(),
            pages: attacked.loads.pages().len(),
            sessions: attacked.sessions(),
            test_loads: attacked.sites() * self.options.scored(),
            tuning_sites: tuned_on.map_or(0, Sample::sites),
            attacks: self.options.attacks(),
            defences: Vec::new(),
            unusable: Vec::new(),
            is_complete: false,
        }
    }
}

/// Begins the jobs in order, so many at a time. Returns whether all had the time to finish.
///
/// They wait for PyTorch and for each other's tuning, so they have threads of their own, and leave
/// rayon's free for the work.
fn work_through(jobs: Vec<Job>, at_once: usize) -> Result<bool> {
    let waiting = Mutex::new(jobs.into_iter());
    let waiting = || waiting.lock().unwrap_or_else(PoisonError::into_inner);
    let work = || {
        let mut is_complete = true;
        for job in std::iter::from_fn(|| waiting().next()) {
            match job() {
                Err(error) if error.is::<OutOfTime>() => is_complete = false,
                Err(error) => {
                    waiting().by_ref().for_each(drop);
                    return Err(error);
                }
                Ok(()) => {}
            }
        }
        Ok(is_complete)
    };
    thread::scope(|scope| {
        let workers = Vec::from_iter((0..at_once).map(|_| scope.spawn(work)));
        let mut outcomes = workers.into_iter().map(|worker| worker.join().expect("no job panics"));
        outcomes.try_fold(true, |all, outcome| Ok(outcome? && all))
    })
}

const UNDEFENDED: &str = "Undefended";
