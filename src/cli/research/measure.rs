//! `atamaraw measure`

use std::io::{self, IsTerminal, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{check_writable, write_atomic};
use atamaraw_research::measure::load::{Browser, Url};
use atamaraw_research::measure::{
    Arm, Baseline, CONTROL, Delay, Entry, Findings, Host, Subject, Summary, Survey, built_in_urls,
    interrupt,
};
use clap::ArgGroup;
use serde::Serialize;

use super::loading::PageArguments;
use super::place::{Place, PlaceArguments, VaryingArguments, at_least_one};
use super::timings;
use crate::cli::arguments::ProfileArguments;
use crate::cli::report::{self, notice};

#[derive(clap::Args)]
#[command(group(ArgGroup::new("way").required(true)))]
pub struct Arguments {
    #[command(flatten)]
    pages: PageArguments,

    /// Load whole pages in Firefox [default: one GET for each URL, but Firefox for the built-in list]
    #[arg(long)]
    browser: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Draw the load times in this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,

    /// Write the times and their plot to this HTML file [default: for the built-in list, a new file here]
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// With --bridge, also load each page UNDEFENDED: through `tor` with no bridge, through a bridge line
    /// of another type such as obfs4, or `none` [default: tor for the built-in list, and else none]
    #[arg(long, value_name = "WAY", conflicts_with_all = ["socks", "bed"])]
    baseline: Option<String>,

    /// The transport of the baseline's bridge line [default: lyrebird or obfs4proxy, on PATH]
    #[arg(long, value_name = "PATH", requires = "baseline")]
    baseline_program: Option<PathBuf>,

    /// Go through a running tor, at this SOCKS port or HOST:PORT
    #[arg(long, value_name = "ADDR", value_parser = proxy, group = "way")]
    #[arg(conflicts_with_all = ["profile", "onnx_runtime", "compare", "tor", "jobs"])]
    #[arg(conflicts_with_all = ["sites", "rtt", "rate", "loss", "exit_rtt"])]
    #[arg(conflicts_with = "recorded", conflicts_with = "dip")]
    socks: Option<SocketAddr>,

    #[command(flatten)]
    profile: ProfileArguments,

    /// Take turns among these profiles and an unshaped control, with commas between them
    #[arg(long, value_name = "P,Q", value_delimiter = ',', conflicts_with = "profile")]
    compare: Vec<String>,

    /// Leave the control out, for a bridge that does not allow it
    #[arg(long, requires = "compare", conflicts_with_all = ["socks", "profile"])]
    no_control: bool,

    /// Start tor from PATH, even if this program was built with the feature `arti`
    #[arg(long)]
    tor: bool,

    #[command(flatten)]
    place: PlaceArguments,

    #[command(flatten)]
    varying: VaryingArguments,
}

#[derive(Serialize)]
struct Json<'a> {
    method: &'a str,
    complete: bool,
    summaries: &'a [Summary],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    delays: &'a [Delay],
    loads: &'a [Entry],
}

pub fn run(mut arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let place = arguments.socks.is_none().then(|| arguments.place.choose()).transpose()?;
    let place = place.map(|place| arguments.varying.apply(place)).transpose()?;
    let mut named = arguments.pages.urls()?;
    // With a bridge alone, everything has a default. A list of the user's own is never loaded
    // undefended unless they ask.
    let is_built_in = named.is_empty() && matches!(place, Some(Place::Public(_)));
    if is_built_in {
        named = built_in_urls()?;
        arguments.browser |= Browser::find().is_ok();
        arguments.report.get_or_insert_with(new_report);
    }
    let method = arguments.pages.method(arguments.browser || arguments.varying.pages.is_some())?;
    let loader = if method.browser.is_some() { "in Firefox" } else { "by GET" };
    let baseline = arguments.baseline(is_built_in)?;
    // A baseline is a tor, so the profiles then run under one too.
    arguments.tor |= baseline.is_some();
    arguments.plot.iter().chain(&arguments.report).try_for_each(|path| check_writable(path))?;

    let Some(place) = place else {
        let survey = arguments.survey(at_least_one(named)?)?;
        let findings =
            survey.run(&method, |_| Ok(Vec::from_iter(arguments.socks.map(Arm::running))));
        let method = format!("measured {loader}, through a running tor");
        return arguments.report(out, &method, &[None], &[], findings);
    };
    let (subjects, (host, client)) = (arguments.subjects()?, arguments.host());
    let survey = arguments.survey(place.pages(named)?)?;
    if is_built_in && method.browser.is_none() {
        notice(
            "Firefox is not on PATH, so each load is one GET of a page's HTML. With firefox-esr, it is the whole page.",
        );
    }
    baseline.iter().try_for_each(warn_of)?;
    let jobs = survey.jobs.min(survey.rounds);
    let findings = place.visit(&subjects, method, jobs, |accesses, method| {
        if let Place::Public(_) = place {
            notice(format_args!(
                "Connecting to Tor, which can take minutes. Then come {} rounds of loads.",
                survey.rounds
            ));
        }
        survey.run(method, |job| {
            let access = &accesses[job % accesses.len()];
            let mut arms = Arm::start_all(access, &subjects, host)?;
            arms.extend(baseline.as_ref().map(|it| Arm::of_baseline(access, it)).transpose()?);
            Ok(arms)
        })
    })?;
    let method = format!("measured {loader}, through {client} on {}", place.name());
    let (profiles, baseline) =
        (subjects.iter().map(|it| it.name.as_str()), baseline.as_ref().map(|it| it.name.as_str()));
    let delays =
        Vec::from_iter(profiles.clone().filter_map(|name| Some(findings.delay(name, baseline?))));
    let arms = Vec::from_iter(profiles.chain(baseline).map(Some));
    arguments.report(out, &method, &arms, &delays, findings)
}

/// Someone at a terminal has time to stop it before any connection is made.
fn warn_of(baseline: &Baseline) -> Result<()> {
    notice(baseline.warning());
    if !io::stderr().is_terminal() {
        return Ok(());
    }
    notice(format_args!("Starting in {} s. Ctrl-C stops it.", PAUSE.as_secs()));
    interrupt::sleep(PAUSE)
}

/// A name in the working folder that no earlier report has.
fn new_report() -> PathBuf {
    let numbered = (2..).map(|number| format!("atamaraw-latency-{number}.html"));
    let mut names = ["atamaraw-latency.html".to_owned()].into_iter().chain(numbered);
    names.find(|name| !Path::new(name).exists()).unwrap_or_default().into()
}

impl Arguments {
    fn baseline(&self, is_built_in: bool) -> Result<Option<Baseline>> {
        // `--compare` brings a control of its own.
        let default = if is_built_in && self.compare.is_empty() { "tor" } else { "none" };
        match self.baseline.as_deref().unwrap_or(default) {
            "none" => Ok(None),
            "tor" => Ok(Some(Baseline::plain())),
            line => Baseline::through(line, self.baseline_program.as_deref())
                .map(Some)
                .context("bad --baseline"),
        }
    }

    fn survey(&self, urls: Vec<Url>) -> Result<Survey> {
        let rounds = self.pages.rounds(&urls)?;
        interrupt::watch()?;
        Ok(Survey { urls, rounds, jobs: self.place.jobs.into() })
    }

    fn subjects(&self) -> Result<Vec<Subject>> {
        let has_control = !self.compare.is_empty() && !self.no_control;
        let mut subjects = Vec::from_iter(has_control.then(Subject::control).transpose()?);
        let alone = self.compare.is_empty().then_some(self.profile.name());
        for name in self.compare.iter().map(String::as_str).chain(alone) {
            ensure!(name != CONTROL, "{CONTROL} is no profile; --compare adds that control itself");
            ensure!(subjects.iter().all(|other| other.name != name), "{name:?} is named twice");
            let profile = self.profile.with_name(name);
            subjects.push(Subject::profile(name, &profile.load()?, profile.words()?)?);
        }
        Ok(subjects)
    }

    fn host(&self) -> (Host, &'static str) {
        #[cfg(feature = "arti")]
        if !self.tor {
            return (Host::Arti, "arti");
        }
        (Host::Tor, "tor")
    }

    /// Whatever was measured is reported, even if the survey was cut short.
    fn report(
        &self,
        out: &mut impl Write,
        method: &str,
        profiles: &[Option<&str>],
        delays: &[Delay],
        findings: Findings,
    ) -> Result<()> {
        if !findings.entries.is_empty() {
            let summaries: Vec<_> = profiles.iter().map(|&name| findings.summary(name)).collect();
            if self.json {
                let (complete, loads) = (findings.stopped_by.is_none(), &findings.entries);
                report::json(
                    out,
                    &Json { method, complete, summaries: &summaries, delays, loads },
                )?;
            } else {
                timings::print(out, method, &summaries)?;
                delays.iter().try_for_each(|delay| writeln!(out, "\n{delay}"))?;
            }
            if let Some(path) = &self.report {
                write_atomic(path, findings.page(method, profiles, delays)?.as_bytes())?;
                notice(format_args!("\nThe report is {}", path.display()));
            }
            if let Some(path) = &self.plot {
                write_atomic(path, findings.plot(profiles).svg()?.as_bytes())?;
            }
        }
        findings.stopped_by.map_or(Ok(()), Err)?;
        ensure!(findings.entries.iter().any(|entry| entry.load.ok), "no load succeeded");
        Ok(())
    }
}

fn proxy(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim_start_matches("socks5://").trim_start_matches("socks5h://");
    let bare_port = text.parse::<u16>().ok().map(|port| format!("127.0.0.1:{port}"));
    let addresses = bare_port.as_deref().unwrap_or(text).to_socket_addrs();
    let addresses = addresses.map_err(|error| format!("expected PORT or HOST:PORT ({error})"))?;
    // tor listens on IPv4 unless told otherwise.
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or("that host has no address".into())
}

const PAUSE: Duration = Duration::from_secs(10);
