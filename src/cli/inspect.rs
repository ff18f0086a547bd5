//! `atamaraw inspect`

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use atamaraw_profile::files::write_atomic;
use atamaraw_profile::{Manifest, Profile, built_in_names};
use atamaraw_proto::shaper::SECOND;
use serde::Serialize;

use super::arguments::ProfileLimit;
use super::describe::{self, HORIZONS};
use super::report::{self, data, percent};
use super::research::{overhead_plot, pages_plot};

#[derive(clap::Args)]
pub struct Arguments {
    /// A built-in profile, `tamaraw-OUT-IN-L`, or a profile's folder [default: list the built-in]
    #[arg(value_name = "P")]
    profile: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Also draw the web profiles' overheads beside plain Tamaraw's, as SVG
    #[arg(long, value_name = "FILE", conflicts_with = "profile")]
    plot_pages: Option<PathBuf>,

    /// Also draw the other built-in profiles' overhead against their bounds, as SVG
    #[arg(long, value_name = "FILE", conflicts_with = "profile")]
    plot: Option<PathBuf>,

    #[command(flatten)]
    limit: ProfileLimit,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let load = |name: &str| Profile::load(name, arguments.limit.max_profile_size);
    let Some(name) = &arguments.profile else {
        let manifests = built_in_names().into_iter().map(|name| Ok((name, load(name)?.manifest)));
        let manifests: Vec<_> = manifests.collect::<Result<_>>()?;
        if let Some(path) = &arguments.plot {
            write_atomic(path, overhead_plot(&manifests)?.as_bytes())?;
        }
        if let Some(path) = &arguments.plot_pages {
            write_atomic(path, pages_plot(&manifests)?.as_bytes())?;
        }
        if arguments.json {
            let shown = manifests.iter().map(|(name, manifest)| (name, Shown::new(manifest)));
            return report::json(out, &BTreeMap::from_iter(shown));
        }
        return list(out, &manifests);
    };
    let profile = load(name)?;
    if arguments.json {
        report::json(out, &Shown::new(&profile.manifest))
    } else {
        describe::profile(out, &profile)
    }
}

/// What is stored, and what follows from it.
#[derive(Serialize)]
struct Shown<'a> {
    #[serde(flatten)]
    manifest: &'a Manifest,
    /// The paths of one opening, by seconds from it; null if there are too many to count.
    signature_counts: BTreeMap<u64, Option<u128>>,
}

impl<'a> Shown<'a> {
    fn new(manifest: &'a Manifest) -> Self {
        let count = |horizon| (horizon, manifest.plan.paths(horizon * SECOND));
        Self { manifest, signature_counts: HORIZONS.map(count).into() }
    }
}

fn list(out: &mut impl Write, manifests: &[(&str, Manifest)]) -> Result<()> {
    let titles =
        ["Profile", "Bandwidth", "Time", "Points", "Bound", "Of loads", "Data", "With the start"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    for (name, manifest) in manifests {
        let mut row = vec![name.to_string()];
        if let [test, .., all] = &manifest.measurements[..] {
            row.push(percent(test.figures.bandwidth_overhead));
            row.push(test.figures.time_overhead.map_or_else(String::new, percent));
            row.push(
                test.figures.points().map_or_else(String::new, |points| format!("{points:.1}")),
            );
            row.extend([format!("{:.3}", all.figures.bound), all.figures.traces.to_string()]);
            row.push(data(manifest).to_owned());
            row.extend(test.figures.headline_bound().map(|bound| format!("{bound:.3}")));
        }
        rows.push(row);
    }
    report::table(out, &rows)?;
    writeln!(
        out,
        "\nSimulated, pages in closed loop and traces by replay: overheads on the data's test part, the\n\
         bound on all of it, from the opening. The last column, of the test part, is the worse of two ways\n\
         to begin on a resting link. Compare only rows of the same data. Only the web profiles suit today's pages.\n\
         The default is web. tamaraw-OUT-IN-L is plain Tamaraw at other intervals (ms) and L."
    )?;
    Ok(())
}
