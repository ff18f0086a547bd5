//! Defends a set of loads at one global pair, and sums up what that cost and leaked.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::build::{Switch, Tamaraw};
use atamaraw_profile::{Decisions, Estimate};
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{Micros, SECOND};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::setup::Setup;
use crate::evaluate::{self, Table};
use crate::offline::grid::{Cost, TimeTo};
use crate::offline::replay::{Prepared, Replay};
use crate::offline::workspace::Key;
use crate::trace::corpus::Load;
use crate::trace::{Outcome, Part, Timing, Trace};

/// How loads are replayed and priced.
#[derive(Clone, Copy, Serialize)]
pub struct Method {
    pub timing: Timing,
    pub time_to: TimeTo,
    /// No interval that is chosen is longer than these.
    pub slowest: Rates,
}

/// Loads to defend, in the readers' order, with some in every part.
pub struct Sample<'a> {
    pub loads: Vec<Load<'a>>,
    /// Their numbers in the corpus that the defence was learned from, unless it never saw them.
    pub numbers: Option<Vec<usize>>,
}

#[derive(Clone, Default)]
pub struct Prediction {
    /// In time order, each set that the classifier names at that set's own safe time.
    pub named: Vec<usize>,
    pub right: Option<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    pub global: Rates,
    pub multiple: u32,
    pub switches: Vec<Switch>,
    /// For making choices.
    pub validation: Overheads,
    /// For making choices: on the training and validation parts.
    pub earlier_bound: f64,
    pub test: Overheads,
    /// On the test part, if every load were given its right set.
    pub if_right: Option<Overheads>,
    /// Of each test load.
    pub test_costs: Vec<Cost>,
    pub test_bound: f64,
    /// The share of test loads.
    pub switched: f64,
    /// On the test part, if the loads have right sets.
    pub decisions: Option<Decisions>,
    /// On all loads.
    pub bound: f64,
    /// On all loads, if they have right sets.
    pub theorem_bound: Option<f64>,
    pub table_accuracy: Option<Estimate>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Overheads {
    pub bandwidth: f64,
    pub time: f64,
}

/// Loads that are ready for many trials.
pub struct Evaluator<'a> {
    loads: &'a [Load<'a>],
    replays: Vec<Replay<'a>>,
    predictions: Vec<Prediction>,
    time_to: TimeTo,
}

impl Method {
    pub const PAPER: Self = Self {
        timing: Timing::Paper,
        time_to: TimeTo::LastFrame,
        slowest: Rates { up: NO_FLOOR, down: NO_FLOOR },
    };
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = match self.time_to {
            TimeTo::LastReal => "real cell",
            TimeTo::LastFrame => "frame",
        };
        write!(f, "{}, time to the last {end}", self.timing)
    }
}

impl<'a> Sample<'a> {
    pub fn whole(setup: &Setup<'a>) -> Self {
        let loads = setup.corpus.loads.clone();
        Self { numbers: Some((0..loads.len()).collect()), loads }
    }

    pub fn key(&self) -> Result<Key> {
        let identity = |load: &Load| (load.trace.site, load.fingerprint, load.part);
        Key::of(&(Vec::from_iter(self.loads.iter().map(identity)), &self.numbers))
    }

    pub fn part(&self, part: Part) -> Vec<&'a Trace> {
        self.loads.iter().filter(|load| load.part == part).map(|load| load.trace).collect()
    }

    /// Plain Tamaraw at each of the `pairs`.
    pub fn plain(
        &self,
        setup: &Setup,
        method: Method,
        multiple: u32,
        pairs: &[Rates],
    ) -> Result<Arc<Vec<Trial>>> {
        setup.stages.get("plain trials", &(self.key()?, method, multiple, pairs), || {
            let evaluator =
                Evaluator::new(self, method, vec![Prediction::default(); self.loads.len()]);
            let trial =
                |&rates| evaluator.trial(rates, multiple, &[], |_| Tamaraw::plain(rates, multiple));
            pairs.iter().map(trial).collect()
        })
    }
}

impl Overheads {
    pub fn of(cost: Cost, undefended: Cost, time_to: TimeTo) -> Self {
        let [bandwidth, time] = cost.overheads(undefended, time_to);
        Self { bandwidth, time }
    }

    /// The mean over trials of their overheads on the test part.
    pub fn mean(trials: &[Trial]) -> Self {
        let bandwidth = mean(trials, |trial| trial.test.bandwidth);
        Self { bandwidth, time: mean(trials, |trial| trial.test.time) }
    }

    pub fn points(self) -> f64 {
        100.0 * (self.bandwidth + self.time)
    }
}

/// Not a number if there are no items, or if any lacks a value.
pub fn mean<T, V: Into<Option<f64>>>(items: &[T], value: impl Fn(&T) -> V) -> f64 {
    let values = items.iter().map(|item| value(item).into().unwrap_or(f64::NAN));
    values.sum::<f64>() / items.len() as f64
}

impl<'a> Evaluator<'a> {
    pub fn new(sample: &'a Sample<'a>, method: Method, predictions: Vec<Prediction>) -> Self {
        let replays = sample.loads.par_iter().map(|load| Replay::new(load.trace, method.timing));
        Self {
            loads: &sample.loads,
            replays: replays.collect(),
            predictions,
            time_to: method.time_to,
        }
    }

    /// `with` gives the defence with just some of its switches.
    pub fn trial(
        &self,
        global: Rates,
        multiple: u32,
        switches: &[Switch],
        with: impl Fn(Vec<Switch>) -> Tamaraw,
    ) -> Result<Trial> {
        let unswitched = Prepared::new(with(Vec::new()))?;
        let prepare = |&switch: &Switch| Ok((switch.set, Prepared::new(with(vec![switch]))?));
        let plans = switches.iter().map(prepare).collect::<Result<HashMap<_, _>>>()?;
        // A load takes the first of these sets that has rates, if it is still being shaped by then.
        let outcome = |replay: &Replay, sets: &[usize]| {
            let mut offered = sets.iter().filter_map(|set| Some(replay.outcome(plans.get(set)?)));
            let taken = offered.find(|outcome| outcome.switched_to.is_some());
            taken.unwrap_or_else(|| replay.outcome(&unswitched))
        };
        let loads = || self.replays.par_iter().zip(&self.predictions);
        let outcomes: Vec<_> =
            loads().map(|(replay, prediction)| outcome(replay, &prediction.named)).collect();
        let told = loads().map(|(replay, prediction)| Some(outcome(replay, &[prediction.right?])));
        let told: Option<Vec<_>> = told.collect();
        let traces: Vec<_> = self.loads.iter().map(|load| load.trace).collect();
        let theorem_bound = told.as_ref().map(|told| {
            let seen =
                self.predictions.iter().zip(told).map(|(v, told)| (v.right, &told.signature));
            Table::learn(seen.zip(traces.iter().copied())).bound()
        });

        let all = evaluate::figures(&traces, &outcomes);
        let test = self.select(&[Part::Test]);
        let decided =
            |&load: &usize| Some((outcomes[load].switched_to, self.predictions[load].right?));
        let decided: Option<Vec<_>> = test.iter().map(decided).collect();
        Ok(Trial {
            global,
            multiple,
            switches: switches.to_vec(),
            validation: self.overheads(&outcomes, Part::Validation),
            earlier_bound: self.bound(&outcomes, &[Part::Training, Part::Validation]),
            test: self.overheads(&outcomes, Part::Test),
            if_right: told.map(|told| self.overheads(&told, Part::Test)),
            test_costs: test.iter().map(|&load| Cost::from(&outcomes[load])).collect(),
            test_bound: self.bound(&outcomes, &[Part::Test]),
            switched: mean(&test, |&load| f64::from(outcomes[load].switched_to.is_some())),
            decisions: decided.map(|loads| Decisions::count(loads.into_iter())),
            bound: all.bound,
            theorem_bound,
            table_accuracy: all.table_accuracy,
        })
    }

    fn select(&self, parts: &[Part]) -> Vec<usize> {
        (0..self.loads.len()).filter(|&load| parts.contains(&self.loads[load].part)).collect()
    }

    fn overheads(&self, outcomes: &[Outcome], part: Part) -> Overheads {
        let load = |load: usize| (self.loads[load].trace, Cost::from(&outcomes[load]));
        let (traces, costs): (Vec<_>, Vec<_>) = self.select(&[part]).into_iter().map(load).unzip();
        Overheads::of(costs.into_iter().sum(), Cost::undefended(&traces), self.time_to)
    }

    fn bound(&self, outcomes: &[Outcome], parts: &[Part]) -> f64 {
        let seen = |load: usize| (&outcomes[load].signature, self.loads[load].trace);
        Table::learn(self.select(parts).into_iter().map(seen)).bound()
    }
}

/// Longer than any interval of the grid.
const NO_FLOOR: Micros = SECOND / 4;
