//! Describes one profile in words and tables.

mod plan;
pub mod words;

use std::io::Write;

use anyhow::Result;
use atamaraw_profile::build::Switches;
use atamaraw_profile::{Manifest, Profile};
use atamaraw_proto::shaper::seconds;

pub use self::plan::HORIZONS;
use super::report;

pub fn profile(out: &mut impl Write, profile: &Profile) -> Result<()> {
    let manifest = &profile.manifest;
    writeln!(out, "{}", manifest.description)?;
    if let Some(origin) = &manifest.origin {
        writeln!(
            out,
            "Built from {}: {} loads of {} sites",
            origin.data, origin.loads, origin.sites
        )?;
        writeln!(out, "Options: {}", origin.options)?;
    }
    if let Some(models) = &profile.models {
        let forests: usize = models.sites.iter().map(|site| site.forests.len()).sum();
        let parameters = models.holmes.parameters;
        writeln!(
            out,
            "Models: Holmes with {parameters} parameters, and {forests} forests at safe times"
        )?;
    }
    if let Some(onnx) = &profile.forecaster {
        writeln!(
            out,
            "Model: a network of {} bytes, which forecasts what is still to come",
            onnx.len()
        )?;
    }
    plan::show(out, &manifest.plan)?;
    report::measurements(out, manifest)?;
    if !manifest.sets.is_empty() {
        writeln!(out, "\nAnonymity sets; a pattern is written site.number")?;
        show_sets(out, manifest)?;
    }
    Ok(())
}

fn show_sets(out: &mut impl Write, manifest: &Manifest) -> Result<()> {
    let offered = Switches::of(&manifest.plan);
    let titles = ["Set", "Sites", "Loads", "Purity", "Safe time", "Rates (ms)", "Switches"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    let mut notes = vec!["Patterns".to_owned()];
    for (number, set) in manifest.sets.iter().enumerate() {
        let switches = offered.iter().any(|switch| switch.set == number);
        let threshold = manifest.calibration().and_then(|all| all.thresholds.get(&number));
        let when = threshold.map_or("yes".into(), |least| format!("if {:.0}% sure", 100.0 * least));
        rows.push(vec![
            number.to_string(),
            set.sites().len().to_string(),
            set.loads.to_string(),
            format!("{:.2}", set.purity),
            set.safe_time.map_or("none".into(), |time| format!("{:.1} s", seconds(time))),
            set.rates.map_or("none".into(), |rates| rates.to_string()),
            if switches { when } else { "no".into() },
        ]);
        let patterns = set
            .patterns
            .iter()
            .map(|&(site, pattern)| format!("{}.{pattern}", manifest.site_name(site)));
        notes.push(patterns.collect::<Vec<_>>().join(" "));
    }
    Ok(report::annotated(out, &rows, &notes)?)
}
