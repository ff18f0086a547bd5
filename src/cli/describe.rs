//! Describes one profile in words and tables.

use std::io::Write;

use anyhow::Result;
use atamaraw_profile::{Manifest, Profile};
use atamaraw_proto::shaper::{Cooling, Fork, Plan, Staged, Subtree, milliseconds, seconds};

use super::{describe_tree, report};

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
    show_plan(out, &manifest.plan)?;
    describe_tree::counts(out, &manifest.plan)?;
    report::measurements(out, manifest)?;
    if !manifest.sets.is_empty() {
        writeln!(out, "\nAnonymity sets; a pattern is written site.number")?;
        show_sets(out, manifest)?;
    }
    Ok(())
}

fn show_plan(out: &mut impl Write, plan: &Plan) -> Result<()> {
    if let Some((rates, stop)) = plan.rates.zip(plan.stop) {
        writeln!(
            out,
            "Plan: a frame every {} ms out and {} ms in, to a multiple of {} after {} s of quiet",
            milliseconds(rates.up),
            milliseconds(rates.down),
            stop.multiple,
            seconds(stop.quiet),
        )?;
    }
    if let Some(staged) = &plan.stages {
        show_stages(out, staged, plan)?;
    }
    if let Some(records) = plan.records {
        let (slot, queue) = (milliseconds(records.slot), records.queue);
        writeln!(out, "Records: the frames of each {slot} ms leave as one; a queue holds {queue}")?;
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
    plan.tree.iter().try_for_each(|tree| describe_tree::tree(out, tree))?;
    for Subtree { set, tree } in plan.subtrees.iter().flat_map(|subtrees| &subtrees.0) {
        writeln!(out, "After a switch to set {set}")?;
        describe_tree::nodes(out, tree)?;
    }
    plan.idle.iter().try_for_each(|idle| describe_tree::idle(out, idle))?;
    plan.steady.iter().try_for_each(|steady| describe_tree::steady(out, steady))?;
    let cooling = match plan.cooling.ticks {
        0 => String::new(),
        ticks => format!(", and cooling lasts {ticks} s"),
    };
    Ok(writeln!(out, "Decisions lead by {} ms{cooling}", milliseconds(plan.lead))?)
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
    if staged.ignore_lone_cells {
        writeln!(out, "A lone cell does not end a quiet time")?;
    }
    let Cooling { resume_every, stragglers, .. } = plan.cooling;
    Ok(writeln!(
        out,
        "A backlog of over {stragglers} frames resumes on a multiple of {resume_every} s"
    )?)
}

fn show_sets(out: &mut impl Write, manifest: &Manifest) -> Result<()> {
    let Manifest { sets, plan, .. } = manifest;
    let titles = ["Set", "Sites", "Loads", "Purity", "Safe time", "Rates (ms)", "Switches"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    let mut notes = vec!["Patterns".to_owned()];
    for (number, set) in sets.iter().enumerate() {
        let switches = plan.switches().iter().any(|switch| switch.set == number);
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
