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
use super::research::{overhead_plot, pages_plot, plan_plot};

#[derive(clap::Args)]
pub struct Arguments {
    /// A built-in profile, `tamaraw-OUT-IN-L`, or a profile's folder [default: list the built-in]
    #[arg(value_name = "P")]
    profile: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Also draw the web profiles' headline figures, as SVG
    #[arg(long, value_name = "FILE", conflicts_with = "profile")]
    plot_pages: Option<PathBuf>,

    /// Also draw the plan as SVG; without P, the overheads and bounds of the profiles of 2014
    #[arg(long, value_name = "FILE")]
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
    if let Some(path) = &arguments.plot {
        write_atomic(path, plan_plot(&profile.manifest.plan)?.as_bytes())?;
    }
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
    let mut for_pages = vec![
        ["For today's pages", "Named", "Paths", "More data", "More time"]
            .map(String::from)
            .to_vec(),
    ];
    let mut for_traces = vec![
        ["For traces", "Bandwidth", "Time", "Points", "Bound", "Of loads", "Data"]
            .map(String::from)
            .to_vec(),
    ];
    let or_dash = |value: Option<f64>| value.map_or("-".to_owned(), percent);
    for (name, manifest) in manifests {
        if let [test, .., all] = &manifest.measurements[..] {
            for_traces.push(vec![
                name.to_string(),
                percent(test.figures.bandwidth_overhead),
                or_dash(test.figures.time_overhead),
                test.figures.points().map_or_else(String::new, |points| format!("{points:.1}")),
                format!("{:.3}", all.figures.bound),
                all.figures.traces.to_string(),
                data(manifest).to_owned(),
            ]);
            continue;
        }
        let (named, costs) =
            manifest.headline.as_ref().map_or((None, None), |it| (it.named, it.costs));
        for_pages.push(vec![
            name.to_string(),
            or_dash(named.map(|named| named.defended.value)),
            manifest.plan.paths(60 * SECOND).map_or_else(String::new, |paths| paths.to_string()),
            or_dash(costs.map(|costs| costs.bandwidth_overhead)),
            or_dash(costs.map(|costs| costs.time_overhead)),
        ]);
    }
    report::table(out, &for_pages)?;
    writeln!(
        out,
        "\nSimulated in closed loop. Named is how often an observer names a lone visit among 100 sites, and\n\
         Paths counts the ways in which one opening can look in a minute. The costs are of whole sessions.\n\
         The default is web.\n"
    )?;
    report::table(out, &for_traces)?;
    writeln!(
        out,
        "\nReplayed: overheads on the data's test part, and the bound on all of it. These profiles are too slow\n\
         for today's pages. tamaraw-OUT-IN-L is plain Tamaraw at other intervals (ms) and L."
    )?;
    Ok(())
}
