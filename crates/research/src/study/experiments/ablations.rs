//! What each part of the design contributes.

use anyhow::Result;
use atamaraw_proto::shaper::seconds;

use super::common::{SET_SIZES, curve, part, test_and_all, with_sizes};
use crate::offline::cast::{Cast, Threshold};
use crate::offline::patterns::{Pattern, Patterns};
use crate::offline::settings::Trust;
use crate::plot::Mark;
use crate::report::{Chart, Exhibit, Row};
use crate::study::scheme::{Scheme, Setting};
use crate::study::setup::Setup;
use crate::study::trial::{Method, Overheads, Sample, mean};
use crate::trace::Part;

pub fn alpha(setup: &Setup) -> Result<Vec<Exhibit>> {
    let setting = Setting::of(setup.options);
    let pairs = setup.global_pairs(setting.multiple)?;
    let plain = Sample::whole(setup).plain(setup, setting.method, setting.multiple, &pairs)?;
    let mut rows = Vec::new();
    for alpha in [0.6, 0.7, 0.8, 0.9, 1.0] {
        let scheme =
            Scheme::new(setup, Setting { trust: Trust { alpha, ..setting.trust }, ..setting })?;
        let safe_times = Vec::from_iter(scheme.found.safe_times.iter().flatten());
        let trials = scheme.sweep()?;
        let saved = Overheads::mean(&plain).points() - Overheads::mean(&trials).points();
        rows.push(
            Row::default()
                .amount("Alpha", alpha)
                .amount("Mean safe time (s)", mean(&safe_times, |&&time| seconds(time)))
                .amount("Points saved", saved)
                .percent("Switched", mean(&trials, |trial| trial.switched))
                .bounds(&trials),
        );
    }
    let exhibit = Exhibit::new("alpha", "Earlier or surer switches", rows)
        .caption(format_args!(
            "A set is safe once it reaches α times its accuracy on whole loads. Means over the \
             front at k = {} and L = {}; savings are against plain Tamaraw at the same pairs.",
            setting.set_patterns, setting.multiple
        ))
        .source(test_and_all(setup), setting.method);
    Ok(vec![exhibit])
}

pub fn cast(setup: &Setup) -> Vec<Exhibit> {
    let full = setup.options.recognition.cast(setup.corpus);
    let cleaned = Cast { max_clusters: None, ..full };
    let dynamic = Cast { cleaning: false, ..cleaned };
    let scaled = Cast { threshold: Threshold::Fixed(FIXED_THRESHOLD), ..dynamic };
    let variants = [
        ("Original CAST", Cast { local_scaling: false, ..scaled }),
        ("+ local scaling", scaled),
        ("+ dynamic threshold", dynamic),
        ("+ cleaning", cleaned),
        ("+ merging", full),
        ("All, at half the mean affinity", Cast { threshold: Threshold::ShareOfMean(0.5), ..full }),
    ];
    let row = |(name, cast)| {
        let patterns = Patterns::find(setup.corpus, cast).list;
        let size = |pattern: &Pattern| pattern.loads.len() as f64;
        let is_small =
            |p: &Pattern| size(p) < SMALL_SHARE * size(&setup.pipeline.pages.list[p.site]);
        let imbalance = |site: &&[Pattern]| {
            let sizes = || site.iter().map(size);
            sizes().fold(0.0, f64::max) / sizes().fold(f64::INFINITY, f64::min)
        };
        let sites = Vec::from_iter(patterns.chunk_by(|a, b| a.site == b.site));
        Row::default()
            .text("Variant", name)
            .count("Patterns", patterns.len())
            .amount("Mean size", mean(&patterns, size))
            .percent("Small", mean(&patterns, |pattern| f64::from(is_small(pattern))))
            .amount("Largest / smallest", mean(&sites, imbalance))
    };
    let exhibit = Exhibit::new("cast", "The patterns that each change gives", variants.map(row))
        .caption(format_args!(
            "Each row adds one change. The fixed threshold is {FIXED_THRESHOLD}. A pattern is \
             small if it has under {}% of its site's training loads, and the ratio of sizes is \
             a mean over sites. Half the mean affinity is what the paper's formula gives.",
            100.0 * SMALL_SHARE
        ))
        .source(part(setup, Part::Training), "counted on undefended loads");
    vec![exhibit]
}

pub fn pages(setup: &Setup) -> Result<Vec<Exhibit>> {
    let mut rows = Vec::new();
    for (unit, whole_pages) in [("Patterns", false), ("Whole pages", true)] {
        let setting = Setting { whole_pages, ..Setting::of(setup.options) };
        for setting in with_sizes(setup, setting, &SET_SIZES) {
            let trials = Scheme::new(setup, setting)?.sweep()?;
            let row = Row::default().text("Sets of", unit).count("k", setting.set_patterns);
            rows.push(row.overheads(Overheads::mean(&trials)).bounds(&trials));
        }
    }
    let exhibit = Exhibit::new("pages", "Sets of k patterns, or of k whole pages", rows)
        .caption(format_args!(
            "Means over the front at L = {}. For whole pages, Holmes alone names the set.",
            setup.options.sets.multiple
        ))
        .source(test_and_all(setup), Method::PAPER);
    Ok(vec![exhibit])
}

pub fn purity(setup: &Setup) -> Result<Vec<Exhibit>> {
    let mut rows = Vec::new();
    for setting in curve(setup, setup.options.sets.multiple) {
        let sets = setup.pipeline.sets(setting.grouping(setup))?;
        let numbers = Vec::from_iter(0..sets.members.len());
        rows.push(
            Row::default()
                .count("k", setting.set_patterns)
                .count("Sets", numbers.len())
                .share("Purity", mean(&numbers, |&set| sets.purity(set, &setup.pipeline.patterns)))
                .share("1/k", 1.0 / setting.set_patterns as f64),
        );
    }
    let exhibit = Exhibit::new("purity", "How far one site dominates a set", rows)
        .caption(format_args!(
            "The share of a set's loads that belong to its commonest site, as a mean over sets, \
             at L = {}. A set of k equal patterns of different sites has 1/k.",
            setup.options.sets.multiple
        ))
        .source(part(setup, Part::Training), Method::PAPER.timing)
        .chart(Chart::new("k", "Purity", &[("Purity", Mark::Line), ("1/k", Mark::Dashed)]));
    Ok(vec![exhibit])
}

/// The paper does not give its own.
const FIXED_THRESHOLD: f64 = 0.5;
/// The paper's 20 loads, of the 800 that it trains on.
const SMALL_SHARE: f64 = 0.025;
