//! Loads the test sites under one defence, and attacks what an observer saw.

use anyhow::Result;
use atamaraw_profile::Estimate;
use rayon::prelude::*;

use super::contender::{Conditions, Contender};
use super::costs::{Cost, Overheads};
use super::options::{Options, Size};
use super::results::{Entry, Finding, Label, Role};
use super::sites::Sample;
use crate::evaluate::attack::{Attack, Bounds, Experiment, Observation, Score};
use crate::neural::Trainer;
use crate::offline::workspace::{Key, Workspace};
use crate::progress::{Progress, notice};

pub struct Scoring<'a> {
    pub sample: &'a Sample,
    pub conditions: Conditions,
    pub options: &'a Options,
    /// With the options that change what it learns.
    pub trainer: Option<(&'a Trainer, &'a str)>,
    pub workspace: &'a Workspace,
}

/// The loads under one defence, which are made only if some result is not yet stored.
struct Watched<'a> {
    experiment: Experiment<'a>,
    /// For each site.
    costs: Vec<Cost>,
}

impl<'a> Scoring<'a> {
    /// `defence` stands for all that the contender does.
    pub fn entry(&self, label: Label, defence: Key, contender: &Contender) -> Result<Entry> {
        notice(format_args!("Comparing {}", label.name));
        let key = Key::of(&(self.sample.identity(), self.conditions, defence))?;
        let lazily = std::cell::LazyCell::new(|| self.watch(contender));
        let has_bound = matches!(contender, Contender::Shaper(..));
        let (costs, bounds): (Vec<Cost>, Option<Bounds>) =
            self.workspace.cached("loading", key, || {
                Ok((lazily.costs.clone(), has_bound.then(|| lazily.experiment.bounds())))
            })?;

        let find = |attack: Attack| {
            let accuracy = self.attack(attack, (key, false), || lazily.experiment.clone())?;
            notice(format_args!("{attack} on {}: {accuracy}", label.name));
            let shuffled = (self.has_control(attack, label.role))
                .then(|| self.attack(attack, (key, true), || lazily.experiment.shuffled()));
            let leak = bounds.and_then(|bounds| bounds.leak(Score::Closed { accuracy }));
            Ok(Finding { attack, accuracy, shuffled: shuffled.transpose()?, leak })
        };
        let attacks = self.options.attacks().into_iter();
        let attacks = attacks.filter(|attack| has_bound || !attack.needs_defence());
        let findings = attacks.map(find).collect::<Result<_>>()?;
        Ok(Entry { label, overheads: Overheads::new(&costs), bounds, findings })
    }

    fn watch(&self, contender: &Contender) -> Watched<'a> {
        let loads = &self.sample.loads;
        let progress = Progress::new("Loading pages", loads.traces.len());
        let watch = |trace| {
            let seen = contender.load(loads, trace, self.conditions);
            progress.step();
            (seen.cost, Observation::keeping(&seen.cells, seen.signature))
        };
        let (costs, seen): (Vec<_>, Vec<_>) = loads.traces.par_iter().map(watch).unzip();
        let split = loads.traces.iter().zip(self.sample.parts()).zip(seen);
        let split = split.map(|((trace, part), seen)| (trace, part, seen));
        let sites = costs.chunks(self.sample.loads_of_each);
        Watched {
            experiment: Experiment::watched(split, self.conditions.seed),
            costs: sites.map(|site| site.iter().copied().sum()).collect(),
        }
    }

    /// `loads` stands for the experiment: its key, and whether it is shuffled.
    fn attack(
        &self,
        attack: Attack,
        loads: (Key, bool),
        experiment: impl FnOnce() -> Experiment<'a>,
    ) -> Result<Estimate> {
        let (trainer, training) = self.trainer.filter(|_| attack.is_neural()).unzip();
        self.workspace.cached("attack", Key::of(&(loads, attack.to_string(), training))?, || {
            let work = self.workspace.folder("networks")?;
            Ok(experiment().run(attack, trainer, &work)?.named_rightly())
        })
    }

    /// A control takes as long as its attack. A quick comparison makes each on the undefended loads,
    /// where there is most to learn, and the cheap ones on profiles.
    fn has_control(&self, attack: Attack, role: Role) -> bool {
        let is_usual = role == Role::Control || role == Role::Profile && !attack.is_neural();
        !self.options.no_controls && (is_usual || self.options.size == Size::Full)
    }
}
