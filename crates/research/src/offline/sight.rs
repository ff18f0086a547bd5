//! What a classifier gets to see of each load.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::classify::HolmesModel;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, Plan};
use rayon::prelude::*;

use super::workspace::Workspace;
use crate::neural::{Example, Trainer};
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Simulator, Timing};

/// The times at which a set may be recognised.
pub fn candidate_times() -> impl Iterator<Item = Micros> {
    (1..=100).map(|step| step * 800 * MILLISECOND)
}

/// Stands for the end of a load, among candidate times.
pub const WHOLE: Micros = Micros::MAX;

/// Under live timing, the demand that the client rebuilds; under the paper's, the trace itself.
pub struct Sight<'a> {
    loads: Vec<Cow<'a, [Cell]>>,
    /// How long after a downstream cell's time the client hears of it.
    report_delay: Micros,
}

impl<'a> Sight<'a> {
    /// `plan` is what shapes a load until it switches.
    pub fn new(corpus: &Corpus<'a>, plan: &Arc<Plan>, timing: Timing) -> Self {
        let horizon = candidate_times().last().unwrap_or(0);
        let see = |load: &Load<'a>| match timing {
            Timing::Paper => Cow::Borrowed(&load.trace.cells[..]),
            Timing::Live { round_trip } | Timing::Throttled { round_trip, .. } => Cow::Owned(
                Simulator::new(plan.clone(), None, &load.trace.cells, round_trip).demand(horizon),
            ),
        };
        let report_delay = match timing {
            Timing::Paper => 0,
            // A report made in the very instant of a decision comes after it.
            Timing::Live { round_trip } | Timing::Throttled { round_trip, .. } => round_trip.max(1),
        };
        Self { loads: corpus.loads.par_iter().map(see).collect(), report_delay }
    }

    /// Trains Holmes to name the site of what is seen.
    pub fn train_holmes(
        &self,
        corpus: &Corpus,
        trainer: &Trainer,
        seed: u64,
        workspace: &Workspace,
    ) -> Result<HolmesModel> {
        let example = |load| Example { cells: self.whole(load), class: corpus.loads[load].site };
        let [training, validation] = [Part::Training, Part::Validation]
            .map(|part| corpus.select(&[part]).into_iter().map(example).collect::<Vec<_>>());
        let work = workspace.folder("holmes")?;
        trainer.train_holmes(&training, &validation, corpus.sites.len(), seed, &work)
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

    use atamaraw_proto::shaper::{Oracle, Rates, Switch};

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
        let plan = Arc::new(Plan::adaptive(rates, 100, switches.collect()));
        let live = |round_trip| Timing::Live { round_trip };
        for timing in [live(0), live(100_000), live(333_333), Timing::Paper] {
            let sight = Sight::new(&corpus, &Arc::new(Plan::tamaraw(rates, 100)), timing);
            for (load, trace) in traces.iter().enumerate() {
                let recorder = Recorder::default();
                Defence { plan: plan.clone(), oracle: None, timing }
                    .outcome_with(&trace.cells, Some(&recorder));
                let asked = recorder.0.into_inner().unwrap();
                assert!(!asked.is_empty());
                for (time, demand) in asked {
                    assert_eq!(sight.at(load, time), demand, "{timing} at {time}");
                }
            }
        }
    }
}
