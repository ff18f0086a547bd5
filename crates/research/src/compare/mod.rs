//! Our profiles beside other defences: on the same pages, in closed loop, against the same attacks.

mod contender;
mod costs;
mod machines;
mod options;
mod peers;
mod report;
mod results;
mod scoring;
mod sites;

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use atamaraw_profile::Loaded;
use atamaraw_proto::shaper::SECOND;

use self::contender::{Conditions, Contender};
pub use self::machines::MachineFile;
pub use self::options::Options;
use self::peers::{Peer, Tuning, TuningScore};
pub use self::report::{CSV_FILE, Folder, HTML_FILE, PLOT_FILE, summary, verdicts};
pub use self::results::Results;
use self::results::{Entry, Label, Role};
use self::scoring::Scoring;
use self::sites::{Purpose, Sample};
use crate::evaluate::warn_of_familiar_pages;
use crate::neural::Trainer;
use crate::offline::workspace::Key;
use crate::pages::Page;
use crate::trace::format::ReadLimits;
use crate::trace::{Part, Timing};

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

impl Comparison<'_> {
    /// Writes the report anew after each defence, and takes up the stages of any earlier run.
    pub fn run(&self, folder: &Folder) -> Result<Results> {
        let Self { pages, limits, timing, options, trainer, .. } = *self;
        let conditions = Conditions { timing, tail: options.tail * SECOND, seed: options.seed };
        let sample = |purpose, size| Sample::new(pages, purpose, size, conditions, limits);
        let (attacked, peers) = (sample(Purpose::Attack, options.attacked())?, options.peers());
        let tuned_on = (!peers.is_empty()).then(|| sample(Purpose::Tuning, options.tuned_on()));
        let tuned_on = tuned_on.transpose()?;
        let given = self.given(&attacked, conditions)?;

        let workspace = &folder.workspace()?;
        let scoring = Scoring { sample: &attacked, conditions, options, trainer, workspace };
        let mut results = self.blank(&attacked, tuned_on.as_ref());
        for (label, key, contender) in given {
            results.defences.push(scoring.entry(label, key, &contender)?);
            self.profiles.iter().try_for_each(|(_, profile)| profile.check())?;
            folder.write(&results)?;
        }
        for (peer, sample) in peers.into_iter().zip(tuned_on.iter().cycle()) {
            let (budgets, trials) = (&options.budgets(), options.trials());
            let tuning = Tuning { sample, conditions, budgets, trials, workspace };
            let before = results.defences.len();
            tune_and_score(peer, &tuning, &scoring, |entry| {
                results.defences.push(entry);
                folder.write(&results)
            })?;
            if results.defences.len() == before {
                results.over_budget.push(peer.to_string());
            }
        }
        results.is_complete = true;
        folder.write(&results)?;
        Ok(results)
    }

    /// The defences that need no tuning. Those that cannot work are refused before any long work.
    fn given(
        &self,
        sample: &Sample,
        conditions: Conditions,
    ) -> Result<Vec<(Label, Key, Contender<'_>)>> {
        let label = |name: &str, role, family: &str, settings| Label {
            name: name.into(),
            role,
            family: family.into(),
            settings,
            tuning: None,
        };
        let control = label(UNDEFENDED, Role::Control, UNDEFENDED, String::new());
        let mut given = vec![(control, Key::of(&UNDEFENDED)?, Contender::Undefended)];
        for (name, loaded) in self.profiles {
            warn_of_familiar_pages(&loaded.profile, sample.loads.pages());
            // The manifest holds the hashes of a classifier's files.
            let models = loaded.oracle().map(|_| serde_json::to_string(&loaded.profile.manifest));
            let key = Key::of(&(serde_json::to_string(&*loaded.plan)?, models.transpose()?))?;
            let contender = Contender::shaper(loaded, &sample.loads, self.timing)?;
            given.push((label(name, Role::Profile, "atamaraw", String::new()), key, contender));
        }
        for MachineFile { name, defences, digest } in self.machines {
            let contender = Contender::one_of(defences);
            let mut tried = sample.loads.traces.iter().step_by(sample.loads_of_each).take(10);
            ensure!(
                tried
                    .any(|trace| contender.load(&sample.loads, trace, conditions).cost.unfinished
                        == 0),
                "no load finishes under the machines {name}: they block for good, or loop without end"
            );
            let settings = format!("each load is dealt 1 of {} defences", defences.len());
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
            loads: attacked.loads.traces.len(),
            test_loads: attacked.parts().filter(|part| *part == Part::Test).count(),
            tuning_sites: tuned_on.map_or(0, Sample::sites),
            attacks: self.options.attacks(),
            defences: Vec::new(),
            over_budget: Vec::new(),
            is_complete: false,
        }
    }
}

fn tune_and_score(
    peer: Peer,
    tuning: &Tuning,
    scoring: &Scoring,
    mut keep: impl FnMut(Entry) -> Result<()>,
) -> Result<()> {
    let tuned = tuning.tune(peer)?;
    for (budget, trial) in &tuned.chosen {
        let label = Label {
            name: format!("{peer} {budget}"),
            role: Role::Peer,
            family: peer.to_string(),
            settings: tuned.describe(trial),
            tuning: Some(TuningScore {
                budget: *budget,
                points: trial.points,
                accuracy: trial.accuracy,
            }),
        };
        let contender = tuned.contender(trial, &scoring.sample.loads, scoring.conditions.timing)?;
        keep(scoring.entry(label, tuned.key(trial)?, &contender)?)?;
    }
    Ok(())
}

const UNDEFENDED: &str = "Undefended";
