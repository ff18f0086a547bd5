//! Picks generated loads that show something, by trying them in the simulator first.

use std::collections::HashMap;

use anyhow::Result;
use atamaraw_profile::Loaded;
use atamaraw_proto::shaper::{Cell, MILLISECOND, SECOND};

use crate::trace::{Defence, Outcome, Timing, Trace, synthetic};

pub struct Examples {
    /// Two pages of clearly different sizes and one signature, if there are such.
    pub twins: Vec<Trace>,
    pub switcher: Option<Trace>,
}

impl Examples {
    pub fn find(profile: &Loaded) -> Result<Self> {
        let mut lightest = HashMap::new();
        let mut twins = Vec::new();
        for load in candidates() {
            let Some(outcome) = steady_outcome(profile, &load)? else { continue };
            if outcome.switched_to.is_some() {
                continue;
            }
            let other: &Trace = lightest.entry(outcome.signature).or_insert_with(|| load.clone());
            let [few, many] =
                [usize::min, usize::max].map(|f| f(other.cells.len(), load.cells.len()));
            if 2 * many >= 3 * few {
                twins = vec![other.clone(), load];
                break;
            }
        }
        anyhow::ensure!(
            !twins.is_empty(),
            "this profile is too slow for a short demo, or gives no two generated pages one signature"
        );
        Ok(Self { twins, switcher: switching_load(profile)? })
    }
}

/// A load that the profile's classifier takes for one of its sets.
pub fn switching_load(profile: &Loaded) -> Result<Option<Trace>> {
    for load in candidates().take_while(|_| !profile.plan.switches().is_empty()) {
        let outcome = steady_outcome(profile, &load)?;
        let switch = outcome
            .and_then(|outcome| outcome.switched_to)
            .and_then(|set| profile.plan.switches().iter().find(|switch| switch.set == set));
        // The new rates should carry some of the page, not only its padding.
        if switch.is_some_and(|switch| switch.safe_time < load.duration()) {
            return Ok(Some(load));
        }
    }
    Ok(None)
}

fn candidates() -> impl Iterator<Item = Trace> {
    (0..600).map(|site| synthetic::load(site, 0, 0))
}

/// The outcome of a short load whose signature a little scheduling noise would not change.
fn steady_outcome(profile: &Loaded, load: &Trace) -> Result<Option<Outcome>> {
    let defence = Defence::new(profile, Timing::Live { round_trip: 200 })?;
    if defence.estimated_frames(load) > MOST_FRAMES {
        return Ok(None);
    }
    let outcome = defence.outcome(&load.cells);
    let short = outcome.last_frame <= (30 + u64::from(profile.plan.cooling.ticks)) * SECOND
        && outcome.last_real <= 20 * SECOND;
    let steady = |delay| {
        let late = |cell: &Cell| Cell::new(cell.time() + delay * MILLISECOND, cell.direction());
        defence.outcome(&load.cells.iter().map(late).collect::<Vec<_>>()).signature
            == outcome.signature
    };
    Ok((short && [1, 3, 8, 20].into_iter().all(steady)).then_some(outcome))
}

/// More than any load sends in the time that a demo may take.
const MOST_FRAMES: u64 = 2_000_000;
