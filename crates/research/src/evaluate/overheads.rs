//! Sums a defence's outcomes into figures.

use atamaraw_profile::{Figures, Profile};
use atamaraw_proto::shaper::SECOND;
use rayon::prelude::*;

use super::bound::{Table, table_accuracy};
use crate::pages::Page;
use crate::progress::{Progress, notice};
use crate::trace::{Defence, Outcome, Signature, Trace, parts};

/// Simulates the loads on every core, and keeps their order.
pub fn outcomes(defence: &Defence, traces: &[&Trace], progress: &Progress) -> Vec<Outcome> {
    let outcomes = traces.par_iter().map(|trace| defence.outcome(&trace.cells));
    outcomes.inspect(|_| progress.step()).collect()
}

/// A profile does better on the loads that it was made from, and a report must not hide that.
pub fn warn_of_familiar_loads(profile: &Profile, traces: &[&Trace]) {
    warn_of_familiar(profile, traces.par_iter().map(|trace| trace.fingerprint()));
}

/// The same for the pages that a profile was searched on.
pub fn warn_of_familiar_pages<'a>(profile: &Profile, pages: impl IntoIterator<Item = &'a Page>) {
    warn_of_familiar(profile, Vec::from_iter(pages).into_par_iter().map(Page::fingerprint));
}

fn warn_of_familiar(profile: &Profile, fingerprints: impl IndexedParallelIterator<Item = u64>) {
    let all = fingerprints.len();
    let familiar = fingerprints.filter(|load| profile.was_learned_from(*load)).count();
    if familiar > 0 {
        notice(format_args!(
            "warning: the profile was trained on {familiar} of the {all} loads scored; \
             only the test part of its data set is new to it"
        ));
    }
}

/// Everything but the theorem's bound, which needs each load's right set. `traces` is not empty.
pub fn figures(traces: &[&Trace], outcomes: &[Outcome]) -> Figures {
    let real_cells: u64 = traces.iter().map(|trace| trace.cells.len() as u64).sum();
    let duration: u128 = traces.iter().map(|trace| u128::from(trace.duration())).sum();
    let total = |of: fn(&Outcome) -> u128| outcomes.iter().map(of).sum::<u128>() as f64;
    let longer = |defended: f64| match duration {
        0 => (defended == 0.0).then_some(0.0),
        _ => Some(defended / duration as f64 - 1.0),
    };
    let signatures: Vec<&Signature> = outcomes.iter().map(|outcome| &outcome.signature).collect();
    let table = Table::learn(signatures.iter().zip(traces.iter().copied()));
    Figures {
        traces: traces.len(),
        real_cells,
        bandwidth_overhead: total(|outcome| outcome.frames().into()) / real_cells as f64 - 1.0,
        time_overhead: longer(total(|outcome| outcome.last_real.into())),
        time_overhead_padded: longer(total(|outcome| outcome.last_frame.into())),
        mean_delay_seconds: total(|outcome| outcome.delay) / (real_cells as f64 * SECOND as f64),
        signatures: table.signatures(),
        bound: table.bound(),
        theorem_bound: None,
        table_accuracy: table_accuracy(&signatures, traces, parts(traces)),
        switched: total(|outcome| outcome.switched_to.is_some().into()) / traces.len() as f64,
        wrong_set: None,
        starts: Vec::new(),
    }
}
