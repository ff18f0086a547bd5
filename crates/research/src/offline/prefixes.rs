//! What a classifier gets to see of each load.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::classify::HolmesModel;
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros};
use rayon::prelude::*;

use super::replay::Clocks;
use super::settings::Rule;
use super::workspace::Workspace;
use crate::neural::{Example, Trainer};
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Simulator, Timing};

/// The times at which a set may be recognised, and then the end of a load.
pub fn candidate_times_and_whole(rule: Rule) -> Vec<Micros> {
    // Each time is a chance for a gate to fit noise, and the late ones differ little.
    let is_kept = |&(step, _): &(usize, Micros)| {
        let gap = match step {
            ..=12 => 1,
            13..=24 => 2,
            25..=40 => 4,
            _ => 20,
        };
        rule == Rule::Paper || step.is_multiple_of(gap)
    };
    (1..)
        .zip(candidate_times())
        .filter(is_kept)
        .map(|(_, time)| time)
        .chain([Micros::MAX])
        .collect()
}

pub fn candidate_times() -> impl Iterator<Item = Micros> {
    (1..=100).map(|step| step * 800 * MILLISECOND)
}

/// What the classifier's prefixes are cut from.
pub enum PrefixSource {
    /// The trace itself, as in the paper.
    Undefended,
    /// The demand that the client rebuilds, while `plan` shapes the load.
    Demand { plan: Arc<Plan>, round_trip: Micros },
}

impl PrefixSource {
    /// `plan` is what shapes a load until it switches.
    pub fn new(plan: &Arc<Plan>, timing: Timing) -> Self {
        match timing {
            Timing::Paper => Self::Undefended,
            Timing::Live { round_trip } | Timing::Throttled { round_trip, .. } => {
                Self::Demand { plan: plan.clone(), round_trip }
            }
        }
    }

    /// Stands for it in the key of a stage.
    pub fn identity(&self) -> Option<(&Plan, Micros)> {
        match self {
            Self::Undefended => None,
            Self::Demand { plan, round_trip } => Some((plan, *round_trip)),
        }
    }
}

/// Every load of a corpus, as the classifier has seen it by any time.
pub struct Prefixes<'a> {
    loads: Vec<Cow<'a, [Cell]>>,
    /// How long after a downstream cell's time the client hears of it.
    report_delay: Micros,
}

impl<'a> Prefixes<'a> {
    pub fn new(loads: &[Load<'a>], source: &PrefixSource) -> Self {
        let horizon = candidate_times().last().unwrap_or(0);
        let see = |load: &Load<'a>| match source {
            PrefixSource::Undefended => Cow::Borrowed(&load.trace.cells[..]),
            PrefixSource::Demand { plan, round_trip } => Cow::Owned(
                Simulator::new(plan.clone(), None, &load.trace.cells, *round_trip).demand(horizon),
            ),
        };
        let report_delay = match *source {
            PrefixSource::Undefended => 0,
            PrefixSource::Demand { round_trip, .. } => Clocks::new(round_trip).report_delay(),
        };
        Self { loads: loads.par_iter().map(see).collect(), report_delay }
    }

    /// These loads, and after them some others.
    pub fn and<'b>(&'b self, others: &[Load<'b>], source: &PrefixSource) -> Prefixes<'b> {
        let own = self.loads.iter().map(|cells| Cow::Borrowed(&cells[..]));
        Prefixes { loads: own.chain(Prefixes::new(others, source).loads).collect(), ..*self }
    }

    /// Trains Holmes to name the site of what is seen.
    pub fn train_holmes(
        &self,
        corpus: &Corpus,
        unmonitored: &Prefixes,
        trainer: &Trainer,
        seed: u64,
        workspace: &Workspace,
    ) -> Result<HolmesModel> {
        let example = |load| Example { cells: self.whole(load), class: corpus.loads[load].site };
        let [training, validation] = [Part::Training, Part::Validation]
            .map(|part| corpus.select(&[part]).into_iter().map(example).collect::<Vec<_>>());
        let work = workspace.folder("holmes")?;
        let unmonitored = Vec::from_iter(unmonitored.loads.iter().map(|cells| &cells[..]));
        trainer.train_holmes(&training, &validation, &unmonitored, corpus.sites.len(), seed, &work)
    }

    fn whole(&self, load: usize) -> &[Cell] {
        &self.loads[load]
    }

    pub fn at(&self, load: usize, time: Micros) -> Vec<Cell> {
        let cells = self.whole(load);
        let happened = &cells[..cells.partition_point(|cell| cell.time() <= time)];
        let is_known = |cell: &&Cell| {
            cell.direction() == Direction::Up || cell.time() + self.report_delay <= time
        };
        happened.iter().filter(is_known).copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use atamaraw_profile::build::{Switch, Tamaraw};
    use atamaraw_proto::plan::Rates;
    use atamaraw_proto::shaper::Oracle;

    use super::*;
    use crate::trace::{Defence, synthetic};

    #[derive(Default)]
    struct Recorder(Mutex<Vec<(Micros, Vec<Cell>)>>);

    impl Oracle for Recorder {
        fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
            self.0.lock().unwrap().push((safe_time, demand.to_vec()));
            None
        }
    }

    #[test]
    fn training_sees_exactly_what_a_deployed_classifier_sees() {
        let traces = synthetic::data_set(4, 3, 1);
        let corpus = Corpus::new(&traces.iter().collect::<Vec<_>>()).unwrap();
        let rates: Rates = "40-12".parse().unwrap();
        let switches =
            candidate_times().take(12).map(|safe_time| Switch { set: 0, safe_time, rates });
        let plan = Arc::new(Tamaraw::adaptive(rates, 100, switches.collect()).plan().unwrap());
        let live = |round_trip| Timing::Live { round_trip };
        for timing in [live(0), live(100_000), live(333_333), Timing::Paper] {
            let prefixes = Prefixes::new(
                &corpus.loads,
                &PrefixSource::new(&Arc::new(Tamaraw::plain(rates, 100).plan().unwrap()), timing),
            );
            for (load, trace) in traces.iter().enumerate() {
                let recorder = Recorder::default();
                Defence { plan: plan.clone(), oracle: None, timing }
                    .outcome_with(&trace.cells, Some(&recorder));
                let asked = recorder.0.into_inner().unwrap();
                assert!(!asked.is_empty());
                for (time, demand) in asked {
                    assert_eq!(prefixes.at(load, time), demand, "{timing} at {time}");
                }
            }
        }
    }
}
