//! Every stage of the paper, from split traces to a measured profile.

use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::classify::{Engine, Holmes, HolmesModel, Models, SiteModels};
use atamaraw_profile::{Decisions, Manifest, Measurement, Profile, SetSummary};
use atamaraw_proto::shaper::{Micros, Rates, Switch};
use rayon::prelude::*;

use super::grid::{self, Cost, FrontPoint, Grid, TimeTo};
use super::local_rates::Baseline;
use super::patterns::Patterns;
use super::recognition::{Guess, Guesses, Recogniser};
use super::safe_times::safe_times;
use super::selection::Prospects;
use super::sets::Sets;
use super::settings::Settings;
use super::sight::{Sight, WHOLE, candidate_times};
use super::workspace::{Key, Workspace};
use crate::evaluate;
use crate::neural::Trainer;
use crate::progress::{Progress, notice};
use crate::trace::corpus::Corpus;
use crate::trace::{Defence, Outcome, Part, Timing};

/// The stages that need no network: patterns, the grid and anonymity sets.
pub struct Groundwork<'a> {
    corpus: &'a Corpus<'a>,
    settings: &'a Settings,
    workspace: &'a Workspace,
    baseline: Baseline,
    patterns: Patterns,
    sets: Sets,
    /// Stands for the patterns.
    key: Key,
    /// Of plain Tamaraw on the training part.
    pub front: Vec<FrontPoint>,
}

/// What the classifier and the simulator make of each set.
struct Verdicts {
    max_excess: f32,
    safe_times: Vec<Option<Micros>>,
    rates: Vec<Option<Rates>>,
}

impl<'a> Groundwork<'a> {
    pub fn lay(
        corpus: &'a Corpus<'a>,
        settings: &'a Settings,
        timing: Timing,
        workspace: &'a Workspace,
    ) -> Result<Self> {
        let training = corpus.select(&[Part::Training]);
        let traces = corpus.traces(&training);
        let baseline = Baseline {
            rates: settings.global,
            multiple: settings.sets.multiple,
            bulk: settings.bulk.tier(),
            timing,
            time_to: TimeTo::LastReal,
            slowest: settings.floor.slowest(),
            undefended: Cost::undefended(&traces),
        };
        baseline.plan(Vec::new()).validate()?;

        let patterns = Patterns::find(corpus, settings.recognition.cast());
        settings.sets.anonymity().check(&patterns)?;
        let key = Key::of(&(corpus.identity(), &patterns))?;
        let seed = settings.recognition.seed;
        let sets_key =
            Key::of(&(key, settings.sets.anonymity(), settings.sets.multiple, timing, seed))?;
        let (sets, front) = workspace.cached("anonymity sets", sets_key, || {
            let grid = Grid::measure(&traces, settings.sets.multiple, timing);
            let lengths = |load| &grid.lengths[training.partition_point(|&other| other < load)][..];
            let sets = Sets::build(&patterns, lengths, settings.sets.anonymity(), seed)?;
            Ok((sets, grid::front(&grid.costs, baseline.undefended, baseline.time_to)))
        })?;
        Ok(Self { corpus, settings, workspace, baseline, patterns, sets, key, front })
    }

    /// Trains the classifiers, settles each set's switch, and measures the result.
    pub fn build(&self, trainer: &Trainer) -> Result<Profile> {
        let (corpus, recognition) = (self.corpus, self.settings.recognition);
        let plain = Arc::new(self.baseline.plan(Vec::new()));
        let sight = Sight::new(corpus, &plain, self.baseline.timing);
        let network = sight.train_holmes(corpus, trainer, recognition.seed, self.workspace)?;
        let holmes = Holmes::load(&network, &Engine::BuiltIn)?;
        let recogniser = Recogniser {
            corpus,
            sight: &sight,
            patterns: &self.patterns,
            holmes: &holmes,
            trees: recognition.trees,
            seed: recognition.seed,
        };
        let key =
            Key::of(&(self.key, &network, &self.baseline, recognition.trees, recognition.seed))?;
        let guess = |part: Part, times: Vec<Micros>| {
            self.workspace.cached(&format!("{part} guesses"), Key::of(&(key, &times))?, || {
                recogniser.guess(&format!("{part} part"), corpus.select(&[part]), times)
            })
        };

        let validation = guess(Part::Validation, candidate_times().chain([WHOLE]).collect())?;
        let verdicts = self.judge_sets(&validation, key)?;
        let offers = verdicts.switches();
        let mut times: Vec<_> = offers.iter().flatten().map(|switch| switch.safe_time).collect();
        times.sort_unstable();
        times.dedup();
        let training = guess(Part::Training, times)?;

        let progress = Progress::new("Sets that are worth their leak", 1);
        let set_named = |guess: &Guess| {
            guess.pattern_within(verdicts.max_excess).map(|pattern| self.sets.of_pattern[pattern])
        };
        let prospects =
            Prospects::new(corpus, &self.baseline, &[training, validation], &offers, set_named);
        let chosen = prospects.choose(&offers, self.settings.leak_limits());
        let switches: Vec<_> = offers.iter().flatten().filter(|s| chosen[s.set]).copied().collect();
        progress.finish(format_args!("{} of {}", switches.len(), offers.iter().flatten().count()));
        if switches.is_empty() {
            notice("No set is worth switching to, so this profile acts as plain Tamaraw");
        }

        let models = self.models(&recogniser, network, verdicts.max_excess, &switches);
        let mut manifest = Manifest::new(DESCRIPTION, self.baseline.plan(switches));
        manifest.baseline = format!("tamaraw-{}-{}", self.baseline.rates, self.baseline.multiple);
        manifest.sets = self.summaries(&verdicts);
        let mut profile = Profile {
            manifest,
            models: Some(Arc::new(models)),
            learned_from: corpus.learned_from(),
        };
        let known = prospects.outcomes(&chosen).map(|(load, outcome)| (load, outcome.clone()));
        self.measure(&mut profile, known.collect())?;
        Ok(profile)
    }

    fn judge_sets(&self, validation: &Guesses, key: Key) -> Result<Verdicts> {
        let (patterns, sets) = (&self.patterns, &self.sets);
        let max_excess = validation.excess_admitting(self.settings.familiar, self.corpus);
        let alpha = self.settings.sets.alpha;
        let safe_times =
            safe_times(validation, &sets.of_pattern, &patterns.of_load, max_excess, alpha);
        let rates =
            self.workspace.cached("local rates", Key::of(&(key, sets, &safe_times))?, || {
                let progress = Progress::new("Local rates", safe_times.len());
                let find = |(set, safe_time): (usize, &Option<Micros>)| {
                    let loads = self.corpus.traces(&sets.loads(set, patterns));
                    let rates = safe_time.and_then(|time| self.baseline.local_rates(&loads, time));
                    progress.step();
                    rates
                };
                let rates: Vec<_> = safe_times.par_iter().enumerate().map(find).collect();
                progress.finish(format_args!(
                    "{} sets have a safe time, and {} of them better rates",
                    safe_times.iter().flatten().count(),
                    rates.iter().flatten().count()
                ));
                Ok(rates)
            })?;
        Ok(Verdicts { max_excess, safe_times, rates })
    }

    /// Keeps only the forests that some switch needs.
    fn models(
        &self,
        recogniser: &Recogniser,
        holmes: HolmesModel,
        max_excess: f32,
        switches: &[Switch],
    ) -> Models {
        let site_models = |(site, &label): (usize, &u64)| {
            let sets = self.sets.of_pattern[self.patterns.of_site(site)].to_vec();
            let own = switches.iter().filter(|switch| sets.contains(&switch.set));
            let forests =
                own.map(|s| (s.safe_time, recogniser.forest(site, s.safe_time))).collect();
            SiteModels { label, sets, forests, whole: recogniser.labeller(site) }
        };
        let sites = self.corpus.sites.par_iter().enumerate().map(site_models).collect();
        Models { holmes, max_excess, sites }
    }

    fn summaries(&self, verdicts: &Verdicts) -> Vec<SetSummary> {
        let name = |&pattern: &usize| {
            let site = self.patterns.list[pattern].site;
            (self.corpus.sites[site], pattern - self.patterns.of_site(site).start)
        };
        let summary = |(set, members): (usize, &Vec<usize>)| SetSummary {
            patterns: members.iter().map(name).collect(),
            loads: self.sets.loads(set, &self.patterns).len(),
            purity: self.sets.purity(set, &self.patterns),
            safe_time: verdicts.safe_times[set],
            rates: verdicts.rates[set],
        };
        self.sets.members.iter().enumerate().map(summary).collect()
    }

    /// The one use of the test part. `outcomes` holds those of every other load, by number.
    fn measure(&self, profile: &mut Profile, mut outcomes: Vec<(usize, Outcome)>) -> Result<()> {
        let test = self.corpus.select(&[Part::Test]);
        let progress = Progress::new("Test part", test.len());
        let loaded = profile.clone().start(&Engine::BuiltIn)?;
        let defence = Defence::new(&loaded, self.baseline.timing)?;
        let test_outcomes = evaluate::outcomes(&defence, &self.corpus.traces(&test), &progress);
        loaded.check()?;
        let right_sets = test.iter().map(|&load| self.sets.of_pattern[self.patterns.of_load[load]]);
        let taken = test_outcomes.iter().map(|outcome| outcome.switched_to);
        profile.manifest.decisions = Some(Decisions::count(taken.zip(right_sets)));

        outcomes.extend(test.iter().copied().zip(test_outcomes.clone()));
        outcomes.sort_by_key(|&(load, _)| load);
        let (all, all_outcomes): (Vec<_>, Vec<_>) = outcomes.into_iter().unzip();
        for (name, loads, outcomes) in
            [("the test part", test, test_outcomes), ("all loads", all, all_outcomes)]
        {
            let traces = self.corpus.traces(&loads);
            let plain = self.baseline.plain();
            let plain: Vec<_> =
                traces.par_iter().map(|trace| plain.outcome(&trace.cells)).collect();
            let mut figures = evaluate::figures(&traces, &outcomes);
            figures.theorem_bound = evaluate::theorem_bound(profile, &defence, &traces);
            profile.manifest.measurements.push(Measurement {
                loads: name.to_owned(),
                method: defence.timing.to_string(),
                figures,
                baseline: evaluate::figures(&traces, &plain),
            });
        }
        progress.finish("measured");
        Ok(())
    }
}

impl Verdicts {
    /// The switch that each set could make.
    fn switches(&self) -> Vec<Option<Switch>> {
        let switch = |set| {
            Some(Switch {
                set,
                safe_time: self.safe_times.get(set).copied()??,
                rates: self.rates[set]?,
            })
        };
        (0..self.rates.len()).map(switch).collect()
    }
}

const DESCRIPTION: &str = "Adaptive Tamaraw: at most one switch, to an anonymity set's rates";
