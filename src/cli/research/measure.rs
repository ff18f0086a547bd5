//! `atamaraw measure`

use std::io::Write;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use atamaraw_profile::files::{check_writable, write_atomic};
use atamaraw_research::measure::load::Url;
use atamaraw_research::measure::{
    Arm, CONTROL, Entry, Findings, Host, Subject, Summary, Survey, interrupt,
};
use clap::ArgGroup;
use serde::Serialize;

use super::loading::PageArguments;
use super::place::{PlaceArguments, VaryingArguments, at_least_one};
use super::timings;
use crate::cli::arguments::ProfileArguments;
use crate::cli::report;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("way").required(true)))]
pub struct Arguments {
    #[command(flatten)]
    pages: PageArguments,

    /// Load whole pages in Firefox [default: one GET for each URL]
    #[arg(long)]
    browser: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Draw the load times in this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,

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
    loads: &'a [Entry],
}

pub fn run(arguments: Arguments, out: &mut impl Write) -> Result<()> {
    let place = arguments.socks.is_none().then(|| arguments.place.choose()).transpose()?;
    let place = place.map(|place| arguments.varying.apply(place)).transpose()?;
    let in_browser = arguments.browser || arguments.varying.pages.is_some();
    let (named, method) = (arguments.pages.urls()?, arguments.pages.method(in_browser)?);
    let loader = if method.browser.is_some() { "in Firefox" } else { "by GET" };
    arguments.plot.as_deref().map(check_writable).transpose()?;

    let Some(place) = place else {
        let survey = arguments.survey(at_least_one(named)?)?;
        let findings =
            survey.run(&method, |_| Ok(Vec::from_iter(arguments.socks.map(Arm::running))));
        let method = format!("measured {loader}, through a running tor");
        return arguments.report(out, &method, &[None], findings);
    };
    let (subjects, (host, client)) = (arguments.subjects()?, arguments.host());
    let survey = arguments.survey(place.pages(named)?)?;
    let jobs = survey.jobs.min(survey.rounds);
    let findings = place.visit(&subjects, method, jobs, |accesses, method| {
        survey.run(method, |job| Arm::start_all(&accesses[job % accesses.len()], &subjects, host))
    })?;
    let method = format!("measured {loader}, through {client} on {}", place.name());
    let profiles: Vec<_> = subjects.iter().map(|subject| Some(subject.name.as_str())).collect();
    arguments.report(out, &method, &profiles, findings)
}

impl Arguments {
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
        findings: Findings,
    ) -> Result<()> {
        if !findings.entries.is_empty() {
            let summaries: Vec<_> = profiles.iter().map(|&name| findings.summary(name)).collect();
            if self.json {
                let (complete, loads) = (findings.stopped_by.is_none(), &findings.entries);
                report::json(out, &Json { method, complete, summaries: &summaries, loads })?;
            } else {
                timings::print(out, method, &summaries)?;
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
