//! The bound of the paper's theorem.

use atamaraw_profile::Profile;
use rayon::prelude::*;

use super::bound::Table;
use crate::trace::{Defence, Told, Trace};

/// The attacker's accuracy if every load were given its right set, and the set were public.
///
/// `None` for a profile without sets, and if any load is of a site that the profile does not know.
pub fn theorem_bound(profile: &Profile, defence: &Defence, traces: &[&Trace]) -> Option<f64> {
    let models = profile.models.as_ref()?;
    let observe = |trace: &&Trace| {
        let set = models.right_set(trace.site?, &trace.cells)?;
        Some((set, defence.outcome_with(&trace.cells, Some(&Told(set))).signature))
    };
    let observed: Vec<_> = traces.par_iter().map(observe).collect::<Option<_>>()?;
    Some(Table::learn(observed.into_iter().zip(traces.iter().copied())).bound())
}
