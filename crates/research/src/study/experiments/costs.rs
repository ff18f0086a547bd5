//! The size of the classifier, and the time that it takes.

use std::collections::BTreeSet;
use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use atamaraw_profile::classify::kfp;
use atamaraw_proto::shaper::Micros;
use rayon::prelude::*;

use super::common::part;
use crate::offline::recognition::Recogniser;
use crate::report::{Exhibit, Row};
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::mean;
use crate::trace::Part;

pub fn run(setup: &Setup) -> Result<Vec<Exhibit>> {
    let setting = Setting::of(setup.options);
    let scheme = Scheme::new(setup, setting)?;
    let patterns = setup.pipeline.patterns.list.iter().zip(&scheme.found.sets.of_pattern);
    let needed =
        patterns.filter_map(|(pattern, &set)| Some((pattern.site, scheme.found.safe_times[set]?)));
    let needed = Vec::from_iter(BTreeSet::from_iter(needed));
    let (sizes, decisions) = setup.pipeline.recognise(|recogniser| {
        let size = |&(site, time): &(usize, Micros)| {
            Ok(postcard::to_stdvec(&recogniser.forest(site, time))?.len() as f64)
        };
        let sizes = needed.par_iter().map(size).collect::<Result<Vec<_>>>()?;
        Ok((sizes, time_decisions(recogniser, &needed)?))
    })?;

    let holmes = &setup.pipeline.network()?.model;
    let network = holmes.onnx.len() as f64;
    let median = |of: fn(&[f64; 2]) -> f64| {
        let mut times = Vec::from_iter(decisions.iter().map(of));
        times.sort_by(f64::total_cmp);
        times.get(times.len() / 2).copied()
    };
    let sizes = Row::default()
        .count("Holmes parameters", holmes.parameters)
        .share("Holmes (MB)", network / 1e6)
        .count("Forests", needed.len())
        .share("Mean forest (MB)", mean(&sizes, |size| size / 1e6))
        .amount("Safe times per site", needed.len() as f64 / setup.corpus.sites.len() as f64)
        .amount("Total (MB)", (network + sizes.iter().sum::<f64>()) / 1e6);
    let times = Row::default()
        .share("Holmes (ms)", median(|times| times[0]))
        .share("Forest (ms)", median(|times| times[1]))
        .share("Decision (ms)", median(|times| times[0] + times[1]));
    Ok(vec![
        Exhibit::new("sizes", "Storage", [sizes])
            .caption(format_args!("With a forest for each safe time of each site, at {setting}."))
            .source(part(setup, Part::Training), "the sizes of the stored models"),
        Exhibit::new("times", "Time for one decision", [times])
            .caption("Medians, features included, on one thread with the built-in engine.")
            .source(
                format_args!(
                    "{} prefixes of test loads, at their sites' safe times",
                    decisions.len()
                ),
                "measured on the machine that ran the study",
            ),
    ])
}

/// The milliseconds that Holmes and a forest took, for one test load at some sites and times.
fn time_decisions(recogniser: &Recogniser, needed: &[(usize, Micros)]) -> Result<Vec<[f64; 2]>> {
    let mut decisions = Vec::new();
    for &(site, time) in needed.iter().step_by(needed.len().div_ceil(TIMED_DECISIONS).max(1)) {
        let last_load = recogniser.corpus.loads.partition_point(|load| load.site <= site) - 1;
        let (forest, cells) =
            (recogniser.forest(site, time), recogniser.prefixes.at(last_load, time));
        let start = Instant::now();
        black_box(recogniser.holmes.predict(&cells)?);
        let middle = Instant::now();
        black_box(forest.predict(&kfp::features(&cells)));
        decisions.push([middle - start, middle.elapsed()].map(|time| 1e3 * time.as_secs_f64()));
    }
    Ok(decisions)
}

const TIMED_DECISIONS: usize = 200;
