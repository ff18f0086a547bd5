//! `atamaraw record`

use std::collections::HashSet;
use std::io::Write;
use std::path::PathBuf;
use std::slice;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use atamaraw_profile::Decisions;
use atamaraw_research::measure::load::Method;
use atamaraw_research::measure::record::{DataSet, Recording, Terms};
use atamaraw_research::measure::{Subject, interrupt};
use clap::ArgGroup;

use super::loading::{PageArguments, seconds};
use super::place::{PlaceArguments, VaryingArguments};
use crate::cli::arguments::ProfileArguments;
use crate::cli::report::percent;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("way").required(true)))]
pub struct Arguments {
    /// A new or empty folder, or an earlier recording to go on with
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    #[command(flatten)]
    pages: PageArguments,

    /// Go on recording for this long after a page's load event
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    linger: Duration,

    #[command(flatten)]
    profile: ProfileArguments,

    /// Record plain cell traces, with no defence; the bridge must allow that
    #[arg(long, conflicts_with_all = ["profile", "onnx_runtime", "score_sets"])]
    unshaped: bool,

    /// Also write what an observer of the link saw, in DIR/tap
    #[arg(long)]
    tap: bool,

    /// Count right, no and wrong sets; the profile must have been trained on this list
    #[arg(long)]
    score_sets: bool,

    #[command(flatten)]
    place: PlaceArguments,

    #[command(flatten)]
    varying: VaryingArguments,
}

pub fn run(mut arguments: Arguments, out: &mut impl Write) -> Result<()> {
    arguments.profile.default_to_adaptive();
    let place = arguments.varying.apply(arguments.place.choose()?)?;
    let urls = place.pages(arguments.pages.urls()?)?;
    let mut seen = HashSet::new();
    if let Some(twice) = urls.iter().find(|url| !seen.insert(url.to_string())) {
        bail!("{twice} is listed twice, and would get two labels");
    }
    let method = Method { linger: arguments.linger, ..arguments.pages.method(true)? };
    let profile = (!arguments.unshaped).then(|| arguments.profile.load()).transpose()?;
    let subject = match &profile {
        Some(profile) => Subject::profile(arguments.profile.name(), profile, Vec::new())?,
        None => Subject::control()?,
    };
    let models = profile.as_ref().and_then(|loaded| loaded.profile.models.as_deref());
    ensure!(models.is_some() || !arguments.score_sets, "--score-sets needs a profile with sets");
    let terms = Terms {
        profile: subject.name.clone(),
        plan: profile.as_ref().map(|loaded| loaded.profile.manifest.plan.clone()),
        place: place.name(),
        linger_seconds: arguments.linger.as_secs_f64(),
        taps: arguments.tap,
        scores_sets: arguments.score_sets,
        sites: urls.iter().map(ToString::to_string).collect(),
    };
    let recording = Recording {
        data_set: &DataSet::open(&arguments.out, &terms)?,
        urls: &urls,
        repeat: arguments.pages.rounds(&urls)? / urls.len(),
        subject: &subject,
        taps: arguments.tap,
        models: models.filter(|_| arguments.score_sets),
    };

    if !recording.missing().is_empty() {
        interrupt::watch()?;
        let jobs = arguments.place.jobs.into();
        place.visit(slice::from_ref(&subject), method, jobs, |accesses, method| {
            recording.run(accesses, method, jobs)
        })??;
    }
    profile.iter().try_for_each(|profile| profile.check())?;
    print(out, &recording, &arguments)
}

fn print(out: &mut impl Write, recording: &Recording, arguments: &Arguments) -> Result<()> {
    let (wanted, failed, folder) =
        (recording.loads(), recording.missing().len(), arguments.out.display());
    writeln!(out, "{} of {wanted} loads are in {folder}", wanted - failed)?;
    if failed > 0 {
        writeln!(out, "{failed} failed; {folder}/failed says why, and this command retries them")?;
    }
    if let Some(Decisions { right, none, wrong }) = recording.decisions()? {
        let [right, none, wrong] = [right, none, wrong].map(percent);
        writeln!(out, "Loads given the right set {right}, none {none}, a wrong one {wrong}")?;
    }
    ensure!(failed < wanted, "no load succeeded");
    Ok(())
}
