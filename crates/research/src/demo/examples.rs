//! Picks generated loads that show something, by trying them in the simulator first.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use atamaraw_profile::Loaded;
use atamaraw_profile::build::Switches;
use atamaraw_proto::shaper::{Cell, MILLISECOND, Oracle, SECOND};

use crate::trace::{Defence, Outcome, Timing, Told, Trace, synthetic};

pub struct Examples {
    /// Two pages of clearly different sizes and one signature, if there are such.
    pub twins: Vec<Trace>,
    pub switcher: Option<Switcher>,
}

/// A load that switches.
pub struct Switcher {
    pub load: Trace,
    pub oracle: Arc<dyn Oracle>,
    /// A calibrated classifier turns generated pages away, so the oracle then names a fixed set.
    pub is_told: bool,
}

impl Examples {
    pub fn find(profile: &Loaded) -> Result<Self> {
        let mut lightest = HashMap::new();
        let (mut twins, defence) = (Vec::new(), Defence::new(profile, TIMING)?);
        for load in candidates() {
            let Some(outcome) = steady_outcome(&defence, &load) else { continue };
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
        Ok(Self { twins, switcher: Switcher::find(profile)? })
    }
}

impl Switcher {
    pub fn find(profile: &Loaded) -> Result<Option<Self>> {
        let switches = Switches::of(&profile.plan);
        let earliest = switches.iter().min_by_key(|switch| switch.safe_time);
        let Some((earliest, own)) = earliest.zip(profile.oracle()) else { return Ok(None) };
        let is_told = profile.profile.manifest.calibration().is_some();
        let oracle = if is_told { Arc::new(Told(earliest.set)) } else { own };
        let defence = Defence { oracle: Some(oracle.clone()), ..Defence::new(profile, TIMING)? };
        let load = candidates().find(|load| {
            let set = steady_outcome(&defence, load).and_then(|outcome| outcome.switched_to);
            // The new rates should carry some of the page, not only its padding.
            switches.iter().any(|it| Some(it.set) == set && it.safe_time < load.duration())
        });
        Ok(load.map(|load| Self { load, oracle, is_told }))
    }
}

fn candidates() -> impl Iterator<Item = Trace> {
    (0..600).map(|site| synthetic::load(site, 0, 0))
}

/// The outcome of a short load whose signature a little scheduling noise would not change.
fn steady_outcome(defence: &Defence, load: &Trace) -> Option<Outcome> {
    if defence.estimated_frames(load) > MOST_FRAMES {
        return None;
    }
    let outcome = defence.outcome(&load.cells);
    let short = outcome.last_frame <= 30 * SECOND && outcome.last_real <= 20 * SECOND;
    // The demo closes each link after its page, so data that trails would show as a later close.
    let ends_in_time = outcome.trailing_frames == 0;
    let steady = |delay| {
        let late = |cell: &Cell| Cell::new(cell.time() + delay * MILLISECOND, cell.direction());
        defence.outcome(&load.cells.iter().map(late).collect::<Vec<_>>()).signature
            == outcome.signature
    };
    (short && ends_in_time && [1, 3, 8, 20].into_iter().all(steady)).then_some(outcome)
}

const TIMING: Timing = Timing::Live { round_trip: 200 };
/// More than any load sends in the time that a demo may take.
const MOST_FRAMES: u64 = 2_000_000;
