//! A profile's figures, with those that need to know its sets.

use std::sync::Arc;

use atamaraw_profile::{Figures, Profile};
use atamaraw_proto::shaper::Oracle;
use rayon::prelude::*;

use super::overheads::figures;
use super::pages::page_figures_with;
use super::sets::KnownSites;
use super::theorem::theorem_bound;
use crate::pages::{Loads, Shaped};
use crate::progress::Progress;
use crate::trace::{Defence, Outcome, Trace};

/// A profile, as it is to be scored.
#[derive(Clone, Copy)]
pub struct Scored<'a> {
    pub profile: &'a Profile,
    pub defence: &'a Defence,
    /// Give every load of a known site its right set, and every other none.
    pub perfect: bool,
}

impl Scored<'_> {
    /// Replays the traces. Also returns what became of each.
    pub fn on_traces(self, traces: &[&Trace]) -> (Figures, Vec<Outcome>) {
        let known = KnownSites::new(self.profile, traces, None);
        let progress = Progress::new("Simulating", traces.len());
        let outcome = |trace: &&Trace| {
            let oracle = self.oracle(known.as_ref(), trace);
            self.defence.outcome_with(&trace.cells, oracle.as_deref())
        };
        let outcomes: Vec<_> =
            traces.par_iter().map(outcome).inspect(|_| progress.step()).collect();
        let taken = Vec::from_iter(outcomes.iter().map(|outcome| outcome.switched_to));
        let figures = Figures {
            theorem_bound: theorem_bound(self.profile, self.defence, traces),
            wrong_set: known.and_then(|known| known.wrong_set(traces, &taken)),
            ..figures(traces, &outcomes)
        };
        (figures, outcomes)
    }

    /// The same in closed loop, for some of the `loads`.
    pub fn on_pages(
        self,
        loads: &Loads,
        traces: &[&Trace],
        starts: bool,
    ) -> (Figures, Vec<Shaped>) {
        let known = KnownSites::new(self.profile, traces, Some(loads));
        let oracle = |trace: &Trace| self.oracle(known.as_ref(), trace);
        let (figures, shaped) = page_figures_with(self.defence, loads, traces, starts, oracle);
        let taken = Vec::from_iter(shaped.iter().map(|load| load.carried.switched_to));
        let wrong_set = known.and_then(|known| known.wrong_set(traces, &taken));
        (Figures { wrong_set, ..figures }, shaped)
    }

    fn oracle(self, known: Option<&KnownSites>, trace: &Trace) -> Option<Arc<dyn Oracle>> {
        if self.perfect {
            Some(Arc::new(known?.perfect(trace)?))
        } else {
            self.defence.oracle.clone()
        }
    }
}
