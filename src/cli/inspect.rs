//! `atamaraw inspect`

use std::io::Write;

use anyhow::Result;

use super::arguments::ProfileLimit;
use super::report::{self, percent};
use crate::profile::{Manifest, Profile, SetSummary, built_in_names};
use crate::shaper::{Cooling, Course, Fork, Plan, Staged, milliseconds, seconds};

#[derive(clap::Args)]
pub struct Arguments {
    /// A built-in profile, `tamaraw-OUT-IN-L`, or a profile's folder [default: list the built-in]
    #[arg(value_name = "P")]
    profile: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    limit: ProfileLimit,
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let load = |name: &str| Profile::load(name, arguments.limit.max_profile_size);
    let Some(name) = &arguments.profile else {
        let manifests = built_in_names().into_iter().map(|name| Ok((name, load(name)?.manifest)));
        let manifests: Vec<_> = manifests.collect::<Result<_>>()?;
        if arguments.json {
            return report::json(out, &std::collections::BTreeMap::from_iter(manifests));
        }
        return list(out, &manifests);
    };
    let profile = load(name)?;
    if arguments.json { report::json(out, &profile.manifest) } else { show(out, &profile) }
}

fn list(out: &mut impl Write, manifests: &[(&str, Manifest)]) -> Result<()> {
    let titles = ["Profile", "Bandwidth", "Time", "Points", "Bound", "Of loads"];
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
        }
        rows.push(row);
    }
    report::table(out, &rows)?;
    writeln!(
        out,
        "\nSimulated on wang14 with live timing: overheads on its test part, the bound on all of it.\n\
         The default is adaptive. tamaraw-OUT-IN-L is plain Tamaraw at other intervals (ms) and L."
    )?;
    Ok(())
}

fn show(out: &mut impl Write, profile: &Profile) -> Result<()> {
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
    show_plan(out, &manifest.plan)?;
    report::measurements(out, manifest)?;
    if !manifest.sets.is_empty() {
        writeln!(out, "\nAnonymity sets; a pattern is written site.number")?;
        show_sets(out, &manifest.sets, &manifest.plan)?;
    }
    Ok(())
}

fn show_plan(out: &mut impl Write, plan: &Plan) -> Result<()> {
    match &plan.course {
        Course::Tamaraw(tamaraw) => writeln!(
            out,
            "Plan: a frame every {} ms out and {} ms in, to a multiple of {} after {} s of quiet",
            milliseconds(tamaraw.rates.up),
            milliseconds(tamaraw.rates.down),
            tamaraw.multiple,
            seconds(tamaraw.quiet),
        )?,
        Course::Staged(staged) => show_stages(out, staged, plan)?,
    }
    if let Some(bulk) = &plan.bulk {
        let steps: Vec<_> = bulk.steps.iter().map(|&step| milliseconds(step).to_string()).collect();
        writeln!(
            out,
            "Bulk tier: after {} busy periods of {} s, a frame every {} ms",
            bulk.patience,
            seconds(bulk.period),
            steps.join(", then ")
        )?;
    }
    let (lead, ticks) = (milliseconds(plan.lead), plan.cooling.ticks);
    Ok(writeln!(out, "Decisions lead by {lead} ms, and cooling lasts {ticks} s")?)
}

fn show_stages(out: &mut impl Write, staged: &Staged, plan: &Plan) -> Result<()> {
    let name = |track: usize| char::from(b'a' + track as u8);
    let mut rows = vec![["Until", "Track", "Rates (ms)"].map(String::from).to_vec()];
    let mut notes = vec!["Then".to_owned()];
    let mut end = 0;
    for stage in &staged.stages {
        end += stage.length;
        for (number, track) in stage.tracks.iter().enumerate() {
            let until = if number == 0 { format!("{:.1} s", seconds(end)) } else { String::new() };
            let mark = if number == stage.resume { "*" } else { " " };
            rows.push(vec![until, format!("{}{mark}", name(number)), track.rates.to_string()]);
            let stop = track.stop.map(|rule| {
                let growth =
                    (rule.growth < u64::MAX).then(|| format!(" and growth ≤ {}", rule.growth));
                format!("stop if quiet ≥ {} s{}", seconds(rule.quiet), growth.unwrap_or_default())
            });
            let fork = track.fork.map(|Fork { up_backlog, down_backlog, demand, track }| {
                let demand = (demand > 0).then(|| format!(" and demand ≥ {demand}"));
                let (track, demand) = (name(track), demand.unwrap_or_default());
                format!("{track} if backlog ≥ {up_backlog} out or {down_backlog} in{demand}")
            });
            let rules: Vec<_> =
                stop.into_iter().chain(fork).chain([name(track.next).into()]).collect();
            notes.push(rules.join("; else "));
        }
    }
    writeln!(
        out,
        "Plan: the last stage repeats at doubling lengths; a resume takes the track with *"
    )?;
    report::annotated(out, &rows, &notes)?;
    let Cooling { resume_every, stragglers, .. } = plan.cooling;
    Ok(writeln!(
        out,
        "A backlog of over {stragglers} frames resumes on a multiple of {resume_every} s"
    )?)
}

fn show_sets(out: &mut impl Write, sets: &[SetSummary], plan: &Plan) -> Result<()> {
    let titles = ["Set", "Sites", "Loads", "Purity", "Safe time", "Rates (ms)", "Switches"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    let mut notes = vec!["Patterns".to_owned()];
    for (number, set) in sets.iter().enumerate() {
        let switches = plan.switches().iter().any(|switch| switch.set == number);
        rows.push(vec![
            number.to_string(),
            set.sites().len().to_string(),
            set.loads.to_string(),
            format!("{:.2}", set.purity),
            set.safe_time.map_or("none".into(), |time| format!("{:.1} s", seconds(time))),
            set.rates.map_or("none".into(), |rates| rates.to_string()),
            if switches { "yes" } else { "no" }.into(),
        ]);
        let patterns = set.patterns.iter().map(|(site, pattern)| format!("{site}.{pattern}"));
        notes.push(patterns.collect::<Vec<_>>().join(" "));
    }
    Ok(report::annotated(out, &rows, &notes)?)
}
