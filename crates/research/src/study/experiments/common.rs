//! The settings, captions and columns that several experiments share.

use std::collections::BTreeSet;

use crate::report::Row;
use crate::study::scheme::Setting;
use crate::study::setup::Setup;
use crate::study::trial::{Overheads, Trial, mean};
use crate::trace::Part;

/// The paper's values of k in its tables.
pub const SET_SIZES: [usize; 3] = [2, 7, 30];
/// Enough values of k for a curve.
const MORE_SET_SIZES: [usize; 5] = [2, 4, 7, 15, 30];
const MULTIPLES: [u32; 3] = [100, 500, 1000];

/// The paper's values of L, and the user's.
pub fn multiples(setup: &Setup) -> BTreeSet<u32> {
    MULTIPLES.into_iter().chain([setup.options.sets.multiple]).collect()
}

/// `setting` with its own k and each of the `sizes`, where the corpus has enough patterns.
pub fn with_sizes(setup: &Setup, setting: Setting, sizes: &[usize]) -> Vec<Setting> {
    let sizes = BTreeSet::from_iter(sizes.iter().copied().chain([setting.set_patterns]));
    let settings = sizes.into_iter().map(|set_patterns| Setting { set_patterns, ..setting });
    settings.filter(|setting| setting.fits(setup)).collect()
}

/// The settings of the curves against k, at one L.
pub fn curve(setup: &Setup, multiple: u32) -> Vec<Setting> {
    with_sizes(setup, Setting { multiple, ..Setting::of(setup.options) }, &MORE_SET_SIZES)
}

/// Names a part of the corpus, with its size.
pub fn part(setup: &Setup, part: Part) -> String {
    format!("the {} {part} loads", setup.corpus.select(&[part]).len())
}

/// The loads behind a table of both overheads and bounds.
pub fn test_and_all(setup: &Setup) -> String {
    format!("overheads on {}, bounds on all {}", part(setup, Part::Test), setup.corpus.loads.len())
}

impl Row {
    pub fn overheads(self, overheads: Overheads) -> Self {
        self.percent("Bandwidth overhead", overheads.bandwidth)
            .percent("Time overhead", overheads.time)
            .amount("Points", overheads.points())
    }

    /// Both bounds and the signature table, as means over the trials.
    pub fn bounds(self, trials: &[Trial]) -> Self {
        self.share("Bound", mean(trials, |trial| trial.bound))
            .share("Theorem bound", mean(trials, |trial| trial.theorem_bound))
            .share("Signature table", mean(trials, |trial| Some(trial.table_accuracy?.value)))
    }
}
