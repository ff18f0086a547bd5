//! Adaptive Tamaraw at one setting: its sets and safe times, and its switches at any global pair.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_proto::shaper::{Micros, Rates, Switch};
use rayon::prelude::*;
use serde::Serialize;

use super::Options;
use super::lab::Lab;
use super::trial::{Bench, Crowd, Terms, Trial, Verdict, mean};
use crate::offline::local_rates::Baseline;
use crate::offline::patterns::Patterns;
use crate::offline::recognition::{Guess, Guesses};
use crate::offline::safe_times::safe_times;
use crate::offline::sets::{Anonymity, Sets};
use crate::offline::settings::SetSettings;
use crate::offline::workspace::Key;
use crate::progress::Progress;
use crate::trace::Part;

#[derive(Clone, Copy, Serialize)]
pub struct Setting {
    /// The paper's k.
    pub set_patterns: usize,
    /// The paper's L.
    pub multiple: u32,
    pub alpha: f64,
    /// Sets are made of sites, not of patterns.
    pub whole_pages: bool,
    pub terms: Terms,
}

pub struct Scheme<'a> {
    lab: &'a Lab<'a>,
    setting: Setting,
    pub sets: Arc<Sets>,
    pub safe_times: Vec<Option<Micros>>,
    /// Stands for all of the above.
    pub key: Key,
}

impl Setting {
    pub fn of(options: &Options) -> Self {
        let SetSettings { set_patterns, multiple, alpha, .. } = options.sets;
        Self { set_patterns, multiple, alpha, whole_pages: false, terms: Terms::PAPER }
    }

    pub fn patterns<'a>(self, lab: &'a Lab) -> &'a Patterns {
        if self.whole_pages { &lab.pages } else { &lab.patterns }
    }

    /// Whether the corpus is large enough for one set.
    pub fn fits(self, lab: &Lab) -> bool {
        self.anonymity(lab).check(self.patterns(lab)).is_ok()
    }

    pub fn sets(self, lab: &Lab) -> Result<Arc<Sets>> {
        let (patterns, anonymity) = (self.patterns(lab), self.anonymity(lab));
        let (timing, seed) = (self.terms.timing, lab.options.recognition.seed);
        let inputs = (lab.key, patterns, anonymity, self.multiple, timing, seed);
        lab.stages.get("anonymity sets", &inputs, || {
            let (lengths, _) = &*lab.grid(self.multiple, timing)?;
            let row = |load| &lengths[lab.training.partition_point(|&other| other < load)][..];
            Sets::build(patterns, row, anonymity, seed)
        })
    }

    fn anonymity(self, lab: &Lab) -> Anonymity {
        Anonymity { patterns: self.set_patterns, ..lab.options.sets.anonymity() }
    }

    fn pattern(self, guess: &Guess) -> usize {
        if self.whole_pages { guess.site } else { guess.pattern }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "k = {}, L = {}, α = {}", self.set_patterns, self.multiple, self.alpha)
    }
}

impl<'a> Scheme<'a> {
    pub fn new(lab: &'a Lab<'a>, setting: Setting) -> Result<Self> {
        let (sets, all) = (setting.sets(lab)?, lab.guesses()?);
        let named = |guess: &Guess| Guess { pattern: setting.pattern(guess), ..*guess };
        let (loads, rows) = (all.loads.iter().zip(&all.rows))
            .filter(|&(&load, _)| lab.corpus.loads[load].part == Part::Validation)
            .map(|(&load, row)| (load, row.iter().map(named).collect()))
            .unzip();
        let validation = Guesses { loads, times: all.times.clone(), rows };
        let of_load = &setting.patterns(lab).of_load;
        // As in the paper, no page is turned away as unfamiliar.
        let safe_times =
            safe_times(&validation, &sets.of_pattern, of_load, f32::INFINITY, setting.alpha);
        let key = Key::of(&(lab.network()?.1, setting, &*sets, &safe_times))?;
        Ok(Self { lab, setting, sets, safe_times, key })
    }

    /// On the lab's own loads, at every global pair on the front.
    pub fn sweep(&self) -> Result<Arc<Vec<Trial>>> {
        self.trials(&Crowd::whole(self.lab), &self.lab.global_pairs(self.setting.multiple)?)
    }

    /// One for each of the `globals`.
    pub fn trials(&self, crowd: &Crowd<'a>, globals: &[Rates]) -> Result<Arc<Vec<Trial>>> {
        self.lab.stages.get("trials", &(self.key, crowd.key()?, globals), || {
            let switches = self.switches(globals)?;
            let bench = Bench::new(crowd, self.setting.terms, self.verdicts(crowd)?);
            let trial = |(&global, switches): (_, &Vec<_>)| {
                let baseline = self.baseline(global);
                bench.trial(global, baseline.multiple, switches, |some| baseline.plan(some))
            };
            Ok(globals.iter().zip(&*switches).map(trial).collect())
        })
    }

    /// What the classifier makes of each load.
    pub fn verdicts(&self, crowd: &Crowd<'a>) -> Result<Vec<Verdict>> {
        let verdict = |guesses: &Guesses, row: usize, right| {
            let answers = guesses.rows[row].iter().zip(&guesses.times);
            let named = answers.filter_map(|(guess, &time)| {
                let set = self.sets.of_pattern[self.setting.pattern(guess)];
                (self.safe_times[set] == Some(time)).then_some(set)
            });
            Verdict { named: named.collect(), right }
        };
        let Some(numbers) = &crowd.numbers else {
            let times = BTreeSet::from_iter(self.safe_times.iter().flatten().copied());
            let guesses = self.lab.guess_strangers(&crowd.loads, Vec::from_iter(times))?;
            return Ok((0..crowd.loads.len()).map(|row| verdict(&guesses, row, None)).collect());
        };
        let guesses = self.lab.guesses()?;
        let known = |&load: &usize| {
            let right = self.sets.of_pattern[self.setting.patterns(self.lab).of_load[load]];
            verdict(&guesses, guesses.loads.partition_point(|&other| other < load), Some(right))
        };
        Ok(numbers.iter().map(known).collect())
    }

    /// The share of test loads whose set the classifier names rightly once it has seen them all.
    pub fn accuracy_on_whole_loads(&self) -> Result<f64> {
        let (guesses, of_load) = (self.lab.guesses()?, &self.setting.patterns(self.lab).of_load);
        let set = |pattern: usize| self.sets.of_pattern[pattern];
        let rows = guesses.loads.iter().zip(&guesses.rows);
        let test = rows.filter(|&(&load, _)| self.lab.corpus.loads[load].part == Part::Test);
        Ok(mean(&Vec::from_iter(test), |&(&load, row)| {
            Some(f64::from(set(self.setting.pattern(row.last()?)) == set(of_load[load])))
        }))
    }

    pub fn baseline(&self, global: Rates) -> Baseline {
        let Terms { timing, time_to, slowest } = self.setting.terms;
        let (multiple, undefended) = (self.setting.multiple, self.lab.undefended());
        Baseline { rates: global, multiple, bulk: None, timing, time_to, slowest, undefended }
    }

    /// Every set that has a safe time and better rates switches, whatever that leaks.
    fn switches(&self, globals: &[Rates]) -> Result<Arc<Vec<Vec<Switch>>>> {
        self.lab.stages.get("local rates", &(self.key, globals), || {
            let progress = Progress::new(format!("Local rates at {}", self.setting), globals.len());
            let patterns = self.setting.patterns(self.lab);
            let at_pair = |&global: &Rates| {
                let baseline = self.baseline(global);
                let switch = |(set, &safe_time): (usize, &Option<Micros>)| {
                    let loads = self.lab.corpus.traces(&self.sets.loads(set, patterns));
                    let rates = baseline.local_rates(&loads, safe_time?)?;
                    Some(Switch { set, safe_time: safe_time?, rates })
                };
                let switches = self.safe_times.par_iter().enumerate().filter_map(switch).collect();
                progress.step();
                switches
            };
            let switches = globals.par_iter().map(at_pair).collect();
            progress.finish(format_args!("{} global pairs", globals.len()));
            Ok(switches)
        })
    }
}
