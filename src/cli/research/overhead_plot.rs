//! `atamaraw inspect --plot`

use anyhow::Result;
use atamaraw_profile::{Figures, Manifest, Measurement};
use atamaraw_research::plot::{Mark, Plot, Series};

use crate::cli::report::{WANG14, data};

/// Every point is a built-in profile's stored measurement on all of wang14, or that of its baseline.
pub fn overhead_plot(manifests: &[(&str, Manifest)]) -> Result<String> {
    let series = |label: &str, family: &str, pick: fn(&Measurement) -> &Figures| {
        let members = (manifests.iter())
            .filter(|(name, manifest)| name.starts_with(family) && data(manifest) == WANG14);
        let figures = members.filter_map(|(_, manifest)| manifest.measurements.last().map(pick));
        let mut points: Vec<_> = figures.filter_map(|f| Some((f.bound, f.points()?))).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mark = if points.len() > 1 { Mark::Line } else { Mark::Points };
        Series { label: label.to_owned(), mark, points }
    };
    Plot {
        x_title: "Bound on an attacker's accuracy (lower is safer)".into(),
        y_title: "Bandwidth + time overhead, in points".into(),
        series: vec![
            series("adaptive", "adaptive", |entry| &entry.figures),
            series("tamaraw", "tamaraw", |entry| &entry.figures),
            series("budget-strong, budget, budget-light", "budget", |entry| &entry.figures),
            series("plain Tamaraw, tuned to those bounds", "budget", |entry| &entry.baseline),
        ],
    }
    .svg()
}

/// The same for the profiles that were searched on pages, by their test part.
pub fn pages_plot(manifests: &[(&str, Manifest)]) -> Result<String> {
    let trees = manifests.iter().filter(|(_, manifest)| data(manifest) != WANG14);
    let tested =
        Vec::from_iter(trees.filter_map(|(name, it)| Some((name, it.measurements.first()?))));
    let point = |it: &Figures| Some((100.0 * it.time_overhead?, 100.0 * it.bandwidth_overhead));
    let series = |label, points| Series { label, mark: Mark::Points, points };
    let own = tested.iter().map(|(name, Measurement { figures, .. })| {
        series(format!("{name}, bound {:.2}", figures.bound), Vec::from_iter(point(figures)))
    });
    let rivals = tested.iter().filter_map(|(_, entry)| point(&entry.baseline)).collect();
    let rivals = series("plain Tamaraw, tuned to about those bounds".into(), rivals);
    Plot {
        x_title: "More time, %".into(),
        y_title: "More bytes, %".into(),
        series: own.chain([rivals]).collect(),
    }
    .svg()
}
