//! Splits each site's loads 8:1:1 in order of collection, so that a model is judged on later loads.

use std::collections::HashSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::Trace;
use crate::progress::notice;

/// A part of the split.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    /// The first eight tenths of each site's loads
    #[value(alias = "train")]
    Training,
    /// The next tenth
    #[value(aliases = ["valid", "val"])]
    Validation,
    /// The last tenth
    Test,
}

/// The part of each trace, unless it has its own. Traces are in the readers' order; unmonitored ones split as one site.
pub fn parts(traces: &[&Trace]) -> Vec<Part> {
    let split_site = |loads: &[&Trace]| {
        let count = loads.len();
        // From three loads on, every part gets one.
        let test_start = (count * 9 / 10).max(1);
        let validation_start = (count * 8 / 10).min(test_start - 1).max(1);
        (0..count).map(move |index| match index {
            _ if index < validation_start => Part::Training,
            _ if index < test_start => Part::Validation,
            _ => Part::Test,
        })
    };
    let in_order = traces.chunk_by(|a, b| a.site == b.site).flat_map(split_site);
    in_order.zip(traces).map(|(part, trace)| trace.part.unwrap_or(part)).collect()
}

/// Takes each load's fingerprint and part. A data set that repeats loads defeats its own split.
pub fn warn_of_copies(loads: &[(u64, Part)]) {
    let (test, known): (Vec<_>, Vec<_>) = loads.iter().partition(|load| load.1 == Part::Test);
    let known = HashSet::<u64>::from_iter(known.iter().map(|load: &(u64, Part)| load.0));
    let copies = test.iter().filter(|load| known.contains(&load.0)).count();
    if copies > 0 {
        notice(format_args!(
            "warning: {copies} of the {} test loads are exact copies of training or validation \
             loads, so they are not new to what is learned",
            test.len()
        ));
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Training => "training",
            Self::Validation => "validation",
            Self::Test => "test",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(loads: u64) -> [usize; 3] {
        let trace = |instance| Trace {
            name: String::new(),
            site: Some(7),
            instance,
            part: None,
            cells: vec![],
        };
        let traces: Vec<_> = (0..loads).map(trace).collect();
        let traces: Vec<_> = traces.iter().collect();
        [Part::Training, Part::Validation, Part::Test]
            .map(|part| parts(&traces).iter().filter(|&&own| own == part).count())
    }

    #[test]
    fn every_part_gets_a_load_from_three_on() {
        let expected = [[1, 0, 0], [1, 0, 1], [1, 1, 1], [3, 1, 1], [8, 1, 1], [64, 8, 8]];
        assert_eq!([1, 2, 3, 5, 10, 80].map(sizes), expected);
    }
}
