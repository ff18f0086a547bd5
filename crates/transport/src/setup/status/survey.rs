//! Finds a host's folders, and the settings that it really runs with.

use std::fs;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Serialize;

use super::control::{self, Controller, Endpoint, endpoints};
use crate::platform::processes::Process;
use crate::platform::{self, places};
use crate::pt::report::CLIENT_FILE;
use crate::setup::browser::Browser;
use crate::setup::config_file::{ConfigFile, has_running_tor, is_same};
use crate::setup::host::Host;
use crate::setup::running_tor::RunningTor;
use crate::setup::torrc::{CONFLUX, Config, Sources};
use crate::setup::{arti, arti_files, main_torrc};

/// Where the host's settings were learnt.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    ControlPort,
    Configuration,
}

pub struct Survey {
    pub host: Host,
    /// The file that was named or found, which may be only one of the configuration's.
    pub file: PathBuf,
    /// arti's settings stand here under tor's names.
    pub config: Config,
    /// Why `config` is only a part of the host's settings, if it is.
    pub gap: Option<String>,
    pub data: PathBuf,
    /// The host's process, if it was found.
    process: Option<Process>,
    browser_port: Option<u16>,
}

impl Survey {
    pub fn read(host: Host, file: &ConfigFile, named_data: Option<&Path>) -> Result<Self> {
        let path = file.path();
        let (mut browser_port, mut process, mut gap) = (None, None, None);
        let mut read = || -> Result<_> {
            Ok(match host {
                Host::Arti => arti::as_torrc(arti_files::files_with(path))?,
                Host::Tor => match reader_of(path, named_data)? {
                    Some(tor) => {
                        process = Some(tor.process);
                        tor.config
                    }
                    None => {
                        let sources = main_torrc::sources_of(file.named());
                        gap = sources.as_ref().err().map(ToString::to_string);
                        Config::read(&sources.unwrap_or_else(|_| Sources::of(path)), &[])?
                    }
                },
                Host::TorBrowser => {
                    let browser = Browser::of(path);
                    let mut config = Config::read(&browser.sources(path), &[])?;
                    browser_port = Some(browser.impose_settings(&mut config)?);
                    config
                }
            })
        };
        let config = read().with_context(|| format!("cannot use {}", path.display()))?;
        let data = named_data.map(Path::to_owned).unwrap_or_else(|| match host {
            Host::TorBrowser => Browser::of(path).data().to_owned(),
            Host::Arti => {
                config.path("DataDirectory").or_else(places::arti_data).unwrap_or_default()
            }
            Host::Tor => config.data_folder(),
        });
        Ok(Self { host, file: path.to_owned(), config, gap, data, process, browser_port })
    }

    /// Goes by the host that has really started this transport, where that can be seen.
    pub fn follow(&mut self, transport: u32) -> Result<()> {
        let Some(transport) = Process::of(transport) else { return Ok(()) };
        if self.host == Host::Arti {
            self.process = transport.ancestor("arti");
            let Some(told) = self.process.as_ref().map(arti_files::CommandLine::of) else {
                return Ok(());
            };
            self.gap = told.overrides_bridges.then(|| {
                "arti's command line overrides its bridges; put those settings in its file".into()
            });
            if !told.files.is_empty() {
                self.config = arti::as_torrc(told.files)?;
            }
            return Ok(());
        }
        let Some(tor) =
            RunningTor::above(&transport, &self.file).filter(|_| self.host == Host::Tor)
        else {
            return Ok(());
        };
        self.gap = (!tor.config.reads(&self.file)).then(|| {
            format!(
                "the tor that runs with the data folder {} reads {}, and not {}; name that with --config",
                self.data.display(),
                tor.config.sources.torrc.display(),
                self.file.display()
            )
        });
        (self.config, self.process) = (tor.config, Some(tor.process));
        Ok(())
    }

    pub fn is_running(&self) -> bool {
        has_running_tor(&self.data)
    }

    pub fn state_folder(&self) -> PathBuf {
        let shared = self.data.join("pt_state");
        if self.host == Host::Arti { shared.join("atamaraw") } else { shared }
    }

    /// When the host read its files, or a moment later. A transport may be started again long after.
    pub fn started(&self) -> Option<SystemTime> {
        let written = |file: PathBuf| fs::metadata(file).and_then(|it| it.modified()).ok();
        // tor makes its lock anew at each start, but so does a second one that fails to get it.
        let locked = written(self.data.join("lock")).filter(|_| self.is_running());
        let launched = self.process.as_ref().map(|process| process.started + TIME_TO_START);
        let first = locked.or_else(|| written(self.state_folder().join(CLIENT_FILE)));
        first.into_iter().chain(launched).min()
    }

    /// Why the running host may have other settings than its files say, if it may.
    ///
    /// `unasked` is why its control port was of no help.
    pub fn doubt(&self, unasked: &anyhow::Error) -> Option<String> {
        const OPEN_A_PORT: &str =
            "Give it a ControlPort with CookieAuthentication 1, and restart it";
        let (name, is_tor) = (self.host.name(), self.host == Host::Tor && self.is_running());
        // The browser's torrc does not hold its bridges, and it saves that file as it likes.
        let is_stale = self.started().is_some_and(|started| self.has_changed(started));
        if is_stale && self.host != Host::TorBrowser {
            Some(format!("the configuration has changed since {name} started. Restart {name}"))
        } else if is_tor && control::is_open(&self.config) {
            Some(format!(
                "a controller may have changed tor's settings, and its control port cannot be asked: {unasked:#}. \
                 For the system's tor, use sudo. Or else: {OPEN_A_PORT}"
            ))
        } else {
            (is_tor && self.process.is_none())
                .then(|| format!("tor's command line cannot be seen from here. {OPEN_A_PORT}"))
        }
    }

    /// Replaces the file's settings with the running tor's, and counts its open connections.
    pub fn ask_tor(&mut self) -> Result<usize> {
        ensure!(self.host != Host::Arti, "arti has none");
        let mut endpoints = endpoints(&self.config);
        // The browser gives its tor that port on the command line.
        let implied = self.browser_port.filter(|_| endpoints.is_empty() && self.is_running());
        endpoints.extend(implied.map(|port| Endpoint::Port((Ipv4Addr::LOCALHOST, port).into())));
        let cookie = self
            .config
            .path("CookieAuthFile")
            .unwrap_or_else(|| self.data.join("control_auth_cookie"));

        let none = Err(anyhow!("none is known; one that is `auto` needs ControlPortWriteToFile"));
        let connect =
            |last: Result<_>, endpoint| last.or_else(|_| Controller::connect(endpoint, &cookie));
        let mut tor = endpoints.iter().fold(none, connect)?;
        let answers =
            LIVE_SETTINGS.map(|key| tor.values(key)).into_iter().collect::<Result<Vec<_>>>()?;
        // A tor that does not know the key has no Conflux.
        let conflux = tor.values(CONFLUX).unwrap_or_else(|_| vec!["0".into()]);
        let connections = tor.connections()?;
        LIVE_SETTINGS.iter().zip(answers).for_each(|(key, values)| self.config.set(key, values));
        self.config.set(CONFLUX, conflux);
        self.gap = None;
        Ok(connections)
    }

    fn has_changed(&self, since: SystemTime) -> bool {
        // A folder changes when something in it is deleted, and a link when it is pointed elsewhere.
        let witnesses = |path: &PathBuf| {
            let nearest = path.ancestors().find_map(|it| fs::metadata(it).ok());
            let links =
                path.ancestors().flat_map(fs::symlink_metadata).filter(fs::Metadata::is_symlink);
            Vec::from_iter(nearest.into_iter().chain(links))
        };
        let stored = self.config.files.iter().chain(&self.config.folders).flat_map(witnesses);
        let mut changes = stored.filter(|it| it.is_file() || it.is_dir() || it.is_symlink());
        changes.any(|it| platform::changed_at(&it).is_some_and(|changed| changed > since))
    }
}

/// The running tor that reads `file`.
fn reader_of(file: &Path, data: Option<&Path>) -> Result<Option<RunningTor>> {
    let is_meant = |tor: &RunningTor| {
        let own = tor.config.data_folder();
        tor.config.reads(file) && data.is_none_or(|data| is_same(data, &own))
    };
    let mut readers = Vec::from_iter(RunningTor::all().filter(is_meant));
    // A tor that forks is there twice for a moment.
    readers.dedup_by_key(|tor| tor.config.data_folder());
    ensure!(
        readers.len() < 2,
        "several running tors read it; name the data folder of one with --data-dir"
    );
    Ok(readers.pop())
}

/// The system gives a process's start only to the second.
const TIME_TO_START: Duration = Duration::from_millis(1500);
const LIVE_SETTINGS: [&str; 10] = [
    "UseBridges",
    "Bridge",
    "ClientTransportPlugin",
    "DisableNetwork",
    "ReachableAddresses",
    "ReachableORAddresses",
    "FascistFirewall",
    "FirewallPorts",
    "ClientUseIPv4",
    "ExcludeNodes",
];
