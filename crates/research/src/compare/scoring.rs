//! Prices one defence, and attacks it with ever more training data.

use anyhow::Result;
use rayon::prelude::*;

use super::contender::Contender;
use super::costs::{Cost, Overheads};
use super::observer::{Lesson, Observer};
use super::options::Options;
use super::results::{Entry, Finding, Label, Role, Round};
use super::sites::Sample;
use super::stages::Stages;
use crate::evaluate::attack::Attack;
use crate::neural::Trainer;
use crate::offline::workspace::Key;
use crate::progress::notice;

pub struct Scoring<'a> {
    pub sample: &'a Sample,
    pub options: &'a Options,
    /// With the options that change what it learns.
    pub trainer: Option<(&'a Trainer, &'a str)>,
    pub stages: &'a Stages,
}

impl Scoring<'_> {
    /// `defence` stands for all that the contender does. `keep` gets the entry after each round.
    pub fn score(
        &self,
        label: Label,
        defence: Key,
        contender: &Contender,
        keep: impl Fn(&Entry) -> Result<()>,
    ) -> Result<()> {
        let Self { sample, options, stages, .. } = *self;
        let costs: Vec<Cost> =
            stages.get("pricing", &(sample.key, defence, sample.sessions()), || {
                Ok(sample.costs(contender).collect())
            })?;
        let mut attacks = options.attacks();
        attacks
            .retain(|attack| matches!(contender, Contender::Shaper(..)) || !attack.needs_defence());
        let (scored, visits) = (options.scored(), Vec::new());
        let mut observer = Observer { sample, contender, scored, attacks: &attacks, visits };
        let mut entry = Entry {
            label,
            overheads: Overheads::new(&costs),
            rounds: Vec::new(),
            has_levelled: false,
        };

        for loads in options.rounds() {
            // A control takes as long as its attack, so it is made once, where there is most to learn.
            let has_control = !options.no_controls
                && entry.label.role == Role::Control
                && entry.rounds.is_empty();
            let find = |&attack: &Attack| {
                let mut run = |is_shuffled| {
                    let lesson = Lesson { attack, loads, is_shuffled };
                    let (trainer, training) = self.trainer.filter(|_| attack.is_neural()).unzip();
                    stages.get("attack", &(sample.key, defence, scored, lesson, training), || {
                        observer.attack(lesson, trainer, &stages.workspace.folder("networks")?)
                    })
                };
                let accuracy = run(false)?;
                notice(format_args!(
                    "{attack} on {}, from {loads} loads a site: {accuracy}",
                    entry.label.name
                ));
                Ok(Finding {
                    attack,
                    accuracy,
                    shuffled: has_control.then(|| run(true)).transpose()?,
                })
            };
            let round = Round { loads, findings: attacks.iter().map(find).collect::<Result<_>>()? };
            entry.has_levelled =
                entry.rounds.last().is_some_and(|earlier| round.is_level_with(earlier));
            entry.rounds.push(round);
            keep(&entry)?;
            if entry.has_levelled && loads >= options.least_loads() {
                break;
            }
        }
        Ok(())
    }
}
