//! Judges whether a client's traffic is defended.
//!
//! The outcome is a [`Verdict`] with a sentence on what to do. It is `Protected` only if all of the
//! running host's settings are known, leave no other way out, and a bridge is heard at this moment.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::survey::{Source, Survey};
use crate::TRANSPORT;
use crate::pt::report::{CLIENT, ClientAnswer, LinkState, Report};
use crate::setup::bridge_line::{BridgeLine, bridge_name};
use crate::setup::browser::CONNECTION_ASSIST;
use crate::setup::disclosure::Disclosure;
use crate::setup::host::Host;
use crate::setup::torrc::{CONFLUX, Config, PLUGIN, shuts_out};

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
    /// The host has not reached the bridge yet, or has let an unused link go.
    NotConnected = 8,
    Unknown = 9,
    /// Conflux sends part of each page through each of two bridges.
    PagesSplit = 10,
}

/// All that `status` found of a client.
#[derive(Serialize)]
pub struct HostStatus {
    pub protected: bool,
    pub verdict: Verdict,
    /// A sentence, with what to do.
    pub reason: String,
    pub host: Host,
    /// The file that the host was started with.
    pub config: String,
    /// `None` unless it answered.
    pub transport: Option<Report>,
    /// What its profile hides.
    pub disclosure: Option<Disclosure>,
    /// The host's bridges of every type.
    pub bridges: Vec<BridgeState>,
    /// Each way to the network that does not lead through the transport.
    pub other_routes: Vec<String>,
    pub source: Source,
    pub notes: Vec<String>,
}

/// One of the host's bridges.
#[derive(Serialize)]
pub struct BridgeState {
    /// Its type and address.
    pub name: String,
    /// `up`, `silent`, `connecting`, `failed`, `skipped`, `unused` or `undefended`.
    pub state: &'static str,
    pub cause: Option<String>,
}

impl HostStatus {
    pub(super) fn of(mut survey: Survey, others: &[Host]) -> Result<Self> {
        let first = await_transport(&survey);
        if let Ok(Some(answer)) = &first {
            survey.follow(answer.process)?;
        }
        let connections = survey.ask_tor();
        // A link may come or go while tor is being asked.
        let answer = CLIENT.ask(&survey.state_folder());
        let links =
            [&first, &answer].into_iter().flatten().flatten().map(|it| it.report.links).max();
        let has_strays =
            answer.is_ok() && connections.as_ref().is_ok_and(|&open| open > links.unwrap_or(0));
        let answer = answer.map(|answer| answer.map(|answer| answer.report));
        let report = answer.as_ref().ok().and_then(Option::as_ref);
        let is_alive = survey.is_running() || report.is_some();
        let doubt =
            connections.as_ref().err().filter(|_| is_alive).and_then(|error| survey.doubt(error));

        let (name, bridges) = (survey.host.name(), list_bridges(&survey.config, report));
        let (other_routes, fault) = judge_settings(&survey, has_strays);
        let (verdict, reason) = match (
            survey.gap.clone().or_else(|| twin(&survey.config, report)),
            fault,
            doubt,
            &answer,
        ) {
            (Some(gap), ..) => (Verdict::Unknown, format!("{gap}.")),
            (_, Some(fault), ..) => fault,
            (.., Err(error)) => {
                (Verdict::Unknown, format!("{error:#}. For the system's tor, use sudo."))
            }
            (_, _, Some(doubt), _) => (Verdict::Unknown, format!("{doubt}.")),
            (.., Ok(None)) => why_absent(&survey),
            (.., Ok(Some(report))) => judge_links(report, &bridges, name),
        };

        let mut notes = Vec::from_iter(others.iter().map(|other| {
            format!("This says nothing of the other {} that is running.", other.name())
        }));
        if survey.host == Host::TorBrowser {
            let unasked = connections.as_ref().err().filter(|_| survey.is_running());
            notes.extend(
                unasked.map(|error| format!("Its tor's control port was not asked: {error:#}.")),
            );
            notes.push(CONNECTION_ASSIST.into());
        }
        Ok(Self {
            protected: verdict == Verdict::Protected,
            verdict,
            reason,
            host: survey.host,
            config: survey.config.sources.torrc.display().to_string(),
            disclosure: report.and_then(|it| Some(Disclosure::of(it.profile.as_ref()?, it.paths))),
            transport: answer.ok().flatten(),
            bridges,
            other_routes,
            source: if connections.is_ok() { Source::ControlPort } else { Source::Configuration },
            notes,
        })
    }
}

/// Asks the transport, and gives a tor that has only just started the time to start it.
fn await_transport(survey: &Survey) -> Result<Option<ClientAnswer>> {
    loop {
        let answer = CLIENT.ask(&survey.state_folder())?;
        let age = survey.started().and_then(|started| started.elapsed().ok());
        let is_coming = survey.config.our_plugin().is_some()
            && !survey.config.is_on("DisableNetwork")
            && survey.is_running()
            && age.is_some_and(|age| age < TIME_TO_LAUNCH);
        if answer.is_some() || !is_coming {
            return Ok(answer);
        }
        thread::sleep(Duration::from_millis(100));
    }
}

/// Two lines start two transports, and the one that answers may be the one that tor leaves idle.
fn twin(config: &Config, report: Option<&Report>) -> Option<String> {
    let first =
        config.our_plugin().filter(|_| report.is_some_and(|report| report.bridges.is_empty()))?;
    let second = config.ours(PLUGIN).find(|other| other.entry.value != first.entry.value)?;
    Some(format!(
        "{}, and so starts the transport a second time. Take one of the two lines out",
        second.cited()
    ))
}

/// The undefended routes, and the verdict if the settings alone give one.
fn judge_settings(survey: &Survey, has_strays: bool) -> (Vec<String>, Option<(Verdict, String)>) {
    let (name, config, remedy) = (survey.host.name(), &survey.config, remedy(survey));
    let foreign = Vec::from_iter(config.all("Bridge").filter(|it| it.entry.is_other_bridge()));
    let distinct = BTreeSet::from_iter(config.all("Bridge").map(|it| bridge_name(&it.entry.value)));
    let (routes, verdict, reason) = if !config.is_on("UseBridges") {
        let reason = format!("bridges are off, so {name} connects undefended. {remedy}");
        (vec!["directly, without a bridge".into()], Verdict::BridgesOff, reason)
    } else if let Some(first) = foreign.first() {
        let routes =
            foreign.iter().map(|it| format!("the bridge {}", bridge_name(&it.entry.value)));
        // `setup` changes one file, and refuses while another has such a line.
        let is_apart = survey.host == Host::Tor && !first.is_in(&survey.file);
        let reason = format!(
            "{name} has a bridge of another type, which carries traffic undefended: {}. {}{remedy}",
            first.cited(),
            if is_apart { "Take that line out. " } else { "" }
        );
        (routes.collect(), Verdict::OtherRoute, reason)
    } else if has_strays {
        let reason =
            format!("{name} still has a connection that is not through atamaraw. Restart it.");
        (vec!["a connection from before the settings changed".into()], Verdict::OtherRoute, reason)
    } else if distinct.len() > 1 && config.value(CONFLUX) != Some("0") {
        let setup = match survey.host {
            Host::TorBrowser => SET_UP_BROWSER,
            Host::Tor | Host::Arti => "Run `atamaraw setup tor --write`, and restart it.",
        };
        let reason = format!(
            "{name} has {} bridges and Conflux is on, so it splits each page over two links, \
             which shows more than one would. {setup}",
            distinct.len()
        );
        (Vec::new(), Verdict::PagesSplit, reason)
    } else {
        return (Vec::new(), None);
    };
    (routes, Some((verdict, reason)))
}

/// The configured bridges, and then any other to which the transport has a link.
fn list_bridges(config: &Config, report: Option<&Report>) -> Vec<BridgeState> {
    let mut links = report.map(|report| report.bridges.clone()).unwrap_or_default();
    let state_of = |name, link: Option<LinkState>, obstacle: Option<String>| {
        let (state, cause) = match link {
            Some(LinkState::Up) => ("up", None),
            Some(LinkState::Silent) => ("silent", None),
            _ if obstacle.is_some() => ("skipped", obstacle),
            Some(LinkState::Connecting) => ("connecting", None),
            Some(LinkState::Failed(cause)) => ("failed", Some(cause)),
            Some(LinkState::Closed) | None => ("unused", None),
        };
        BridgeState { name, state, cause }
    };
    let mut bridges = Vec::new();
    for entry in config.all("Bridge").map(|bridge| &bridge.entry) {
        let name = bridge_name(&entry.value);
        bridges.push(match entry.value.parse::<BridgeLine>() {
            _ if entry.is_other_bridge() => BridgeState { name, state: "undefended", cause: None },
            Ok(line) => state_of(name, links.remove(&line.address), shuts_out(config, &line)),
            Err(error) => {
                state_of(name, Some(LinkState::Failed(format!("bad bridge line: {error:#}"))), None)
            }
        });
    }
    let open =
        links.into_iter().filter(|(_, link)| matches!(link, LinkState::Up | LinkState::Silent));
    bridges.extend(open.map(|(at, link)| state_of(format!("{TRANSPORT} {at}"), Some(link), None)));
    bridges
}

fn judge_links(report: &Report, bridges: &[BridgeState], name: &str) -> (Verdict, String) {
    let with = |state| bridges.iter().find(|bridge| bridge.state == state);
    let cause = |state| with(state).and_then(|bridge| bridge.cause.as_ref());
    let unreachable = |reason| (Verdict::BridgeUnreachable, reason);
    if report.profile.is_none() {
        (
            Verdict::OtherRoute,
            "the transport runs as a measurement's control, with no defence.".into(),
        )
    } else if report.month.as_ref().is_some_and(|month| month.is_spent) {
        let reason = "the monthly cap is reached, so nothing is carried until next month (UTC). To go on, \
                      raise --monthly-bytes with `atamaraw setup`.";
        (Verdict::CapReached, reason.into())
    } else if with("up").is_some() {
        (Verdict::Protected, format!("{name} reaches the network only through atamaraw."))
    } else if with("silent").is_some() {
        let reason = "the bridge has gone silent, so nothing is carried. The link \
                      resumes if the network is back within 2 minutes.";
        unreachable(reason.into())
    } else if with("connecting").is_some() {
        (
            Verdict::NotConnected,
            format!("{name} is still connecting, and {NO_LEAK}. Wait a moment, and ask again."),
        )
    } else if let Some(cause) = cause("skipped") {
        unreachable(format!("{name} skips the bridge: {cause}."))
    } else if let Some(failure) = cause("failed") {
        unreachable(format!("{failure}. Nothing is carried. Try `atamaraw check`."))
    } else if report.bridges.is_empty() {
        (
            Verdict::NotConnected,
            format!(
                "{name} has not tried the bridge yet, and {NO_LEAK}. Wait a moment, and ask again."
            ),
        )
    } else {
        (
            Verdict::NotConnected,
            format!(
                "{name} has let its unused link go, and {NO_LEAK}. It connects again through atamaraw when it needs to."
            ),
        )
    }
}

fn why_absent(survey: &Survey) -> (Verdict, String) {
    let (name, config) = (survey.host.name(), &survey.config);
    let mut lines = config.all("Bridge").filter_map(|it| it.entry.value.parse::<BridgeLine>().ok());
    let reason = if config.our_plugin().is_none() {
        format!("{name} is not set up to start the transport. Run `atamaraw setup`.")
    } else if survey.host == Host::Arti {
        "the transport is not running. arti starts it when it first needs the bridge.".into()
    } else if !survey.is_running() {
        let obstacle = lines.find_map(|line| shuts_out(config, &line));
        let obstacle = obstacle.map(|cause| format!(" It would skip the bridge: {cause}."));
        format!(
            "{name} is not running with the data folder {}.{}",
            survey.data.display(),
            obstacle.unwrap_or_default()
        )
    } else if config.is_on("DisableNetwork") {
        format!("{name} has not been told to connect, so it has not started the transport.")
    } else {
        "the transport is not running. tor's log says why, after \"Managed proxy\".".into()
    };
    (Verdict::TransportNotRunning, reason)
}

fn remedy(survey: &Survey) -> &'static str {
    match survey.host {
        Host::TorBrowser if survey.config.our_plugin().is_none() => SET_UP_BROWSER,
        Host::TorBrowser => {
            "In Settings > Connection > Bridges, use your atamaraw line and no other."
        }
        Host::Tor | Host::Arti => "Run `atamaraw setup` with --bridge and --write, and restart it.",
    }
}

const SET_UP_BROWSER: &str = "Close it, and run `atamaraw setup tor-browser --write`.";
const NO_LEAK: &str = "sends nothing undefended meanwhile";
const TIME_TO_LAUNCH: Duration = Duration::from_secs(4);
