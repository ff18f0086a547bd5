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

/// The headline figures of the profiles that were searched on pages.
pub fn pages_plot(manifests: &[(&str, Manifest)]) -> Result<String> {
    let series = |(name, manifest): &(&str, Manifest)| {
        let headline = manifest.headline.as_ref()?;
        let (costs, named) = (headline.costs?, headline.named?);
        Some(Series {
            label: format!("{name}, named {:.0}% of the time", 100.0 * named.defended.value),
            mark: Mark::Points,
            points: vec![(100.0 * costs.time_overhead, 100.0 * costs.bandwidth_overhead)],
        })
    };
    let series = manifests.iter().filter_map(series).collect();
    Plot { x_title: "More time, %".into(), y_title: "More data, %".into(), series }.svg()
}
