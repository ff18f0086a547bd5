//! Tells whether a host's traffic is defended right now, for `atamaraw status`.
//!
//! It sets the host's settings (`survey`), as its running tor has them if it can be asked
//! (`control`), against the report of the running transport. The outcome is a [`Verdict`] with a
//! sentence on what to do.

mod control;
mod survey;

use std::fs;
use std::time::SystemTime;

use anyhow::Result;
use serde::Serialize;

use self::survey::Survey;
pub use self::survey::{Source, Subject};
use super::bridge_line::{BridgeLine, bridge_name};
use super::browser::CONNECTION_ASSIST;
use super::host::Host;
use super::torrc::{Config, shuts_out};
use crate::pt::report::{self, Report};

/// Whether the traffic is defended, or else why not. The number is the exit status of `status`.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Protected = 0,
    BridgesOff = 3,
    /// Another bridge or connection may carry traffic undefended.
    OtherRoute = 4,
    TransportNotRunning = 5,
    BridgeUnreachable = 6,
    CapReached = 7,
    /// The host has not tried the bridge yet, or has let an unused link go.
    NotConnected = 8,
    Unknown = 9,
}

/// All that `status` found.
#[derive(Serialize)]
pub struct HostStatus {
    pub protected: bool,
    pub verdict: Verdict,
    /// A sentence, with what to do.
    pub reason: String,
    pub host: Host,
    pub config: String,
    /// `None` unless it answered.
    pub transport: Option<Report>,
    /// Each way to the network that does not lead through the transport.
    pub other_routes: Vec<String>,
    pub source: Source,
    pub notes: Vec<String>,
}

impl HostStatus {
    /// Examines a host. It talks to nothing but the host's control port and its transport, both on
    /// this machine.
    pub fn of(subject: Subject) -> Result<Self> {
        let (mut survey, others) = Survey::choose(subject)?;
        let (name, state) = (survey.host.name(), survey.state_folder());
        let links = |answer: &Result<Option<(Report, _)>>| {
            answer.iter().flatten().map(|(r, _)| r.links).sum::<usize>()
        };
        // A link may come or go while tor is being asked.
        let before = links(&report::ask(&state));
        let connections = survey.ask_tor();
        let answer = report::ask(&state);
        let strays =
            connections.as_ref().map_or(0, |open| open.saturating_sub(before.max(links(&answer))));

        let config = &survey.config;
        let foreign = config.all("Bridge").filter(|bridge| bridge.entry.is_other_bridge());
        let mut routes: Vec<_> = foreign
            .map(|bridge| format!("the bridge {}", bridge_name(&bridge.entry.value)))
            .collect();
        let (verdict, reason) = if config.value("UseBridges") != Some("1") {
            routes = vec!["directly, without a bridge".into()];
            (
                Verdict::BridgesOff,
                format!("bridges are off, so {name} connects undefended. {}", remedy(&survey)),
            )
        } else if !routes.is_empty() {
            let reason = format!(
                "{name} has a bridge of another type, which carries traffic undefended. {}",
                remedy(&survey)
            );
            (Verdict::OtherRoute, reason)
        } else if strays > 0 && answer.is_ok() {
            routes.push("a connection from before the settings changed".into());
            (
                Verdict::OtherRoute,
                format!("{name} still has a connection that is not through atamaraw. Restart it."),
            )
        } else {
            match &answer {
                Err(error) => {
                    (Verdict::Unknown, format!("{error:#}. For the system's tor, use sudo."))
                }
                Ok(None) => (Verdict::TransportNotRunning, why_absent(&survey)),
                // The browser's torrc does not hold its bridges, and it saves that file as it likes.
                Ok(Some((_, started)))
                    if connections.is_err()
                        && survey.host != Host::TorBrowser
                        && has_changed(config, *started) =>
                {
                    let reason = format!(
                        "the configuration has changed since {name} started the transport. Restart {name}."
                    );
                    (Verdict::Unknown, reason)
                }
                Ok(Some((report, _))) => judge_link(report, &survey),
            }
        };

        let mut notes = Vec::new();
        if let Some(error) = connections.as_ref().err().filter(|_| survey.is_running()) {
            notes.push(format!("tor's control port was not asked: {error:#}. Settings from elsewhere than its files are not seen."));
        }
        notes.extend(others.iter().map(|other| {
            format!("This says nothing of the other {} that is running.", other.name())
        }));
        notes.extend((survey.host == Host::TorBrowser).then(|| CONNECTION_ASSIST.into()));
        Ok(Self {
            protected: verdict == Verdict::Protected,
            verdict,
            reason,
            host: survey.host,
            config: survey.file.display().to_string(),
            transport: answer.ok().flatten().map(|(report, _)| report),
            other_routes: routes,
            source: if connections.is_ok() { Source::ControlPort } else { Source::Configuration },
            notes,
        })
    }
}

fn judge_link(report: &Report, survey: &Survey) -> (Verdict, String) {
    let (name, config) = (survey.host.name(), &survey.config);
    let bridges =
        config.all("Bridge").filter_map(|bridge| bridge.entry.value.parse::<BridgeLine>().ok());
    let shut_out = bridges.into_iter().find_map(|bridge| shuts_out(config, bridge.address));
    if report.profile.is_none() {
        (
            Verdict::OtherRoute,
            "the transport runs as a measurement's control, with no defence.".into(),
        )
    } else if report.month.as_ref().is_some_and(|month| month.is_spent) {
        let reason = "the monthly cap is reached, so nothing is carried until next month (UTC). To go on, \
                      raise --monthly-bytes with `atamaraw setup`.";
        (Verdict::CapReached, reason.into())
    } else if report.links > 0 {
        (Verdict::Protected, format!("{name} reaches the network only through atamaraw."))
    } else if let Some(cause) = shut_out {
        (Verdict::BridgeUnreachable, format!("{name} skips the bridge: {cause}."))
    } else if let Some(failure) = &report.failure {
        (
            Verdict::BridgeUnreachable,
            format!("{failure}. Nothing is carried. Try `atamaraw check`."),
        )
    } else {
        (
            Verdict::NotConnected,
            format!("{name} is not connected to the bridge. Open a page, and ask again."),
        )
    }
}

fn why_absent(survey: &Survey) -> String {
    let (name, config) = (survey.host.name(), &survey.config);
    if config.our_plugin().is_none() {
        format!("{name} is not set up to start the transport. Run `atamaraw setup`.")
    } else if survey.host == Host::Arti {
        "the transport is not running. arti starts it when it first needs the bridge.".into()
    } else if !survey.is_running() {
        format!("{name} is not running with the data folder {}.", survey.data.display())
    } else if config.value("DisableNetwork") == Some("1") {
        format!("{name} has not been told to connect, so it has not started the transport.")
    } else {
        "the transport is not running. tor's log says why, after \"Managed proxy\".".into()
    }
}

fn remedy(survey: &Survey) -> &'static str {
    match survey.host {
        Host::TorBrowser if survey.config.our_plugin().is_none() => {
            "Close it, and run `atamaraw setup tor-browser --write`."
        }
        Host::TorBrowser => {
            "In Settings > Connection > Bridges, use your atamaraw line and no other."
        }
        Host::Tor | Host::Arti => "Run `atamaraw setup` with --bridge and --write, and restart it.",
    }
}

fn has_changed(config: &Config, since: SystemTime) -> bool {
    let changed = |file| fs::metadata(file).and_then(|metadata| metadata.modified());
    // A folder changes when a file in it is deleted.
    config
        .files
        .iter()
        .chain(&config.folders)
        .any(|file| changed(file).is_ok_and(|changed| changed > since))
}
