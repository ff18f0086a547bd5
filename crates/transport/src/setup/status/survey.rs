//! Finds a host, its folders and the settings that it really runs with.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use clap::ValueEnum;
use serde::Serialize;

use super::control::{Controller, Endpoint, endpoints};
use crate::platform::places;
use crate::setup::arti;
use crate::setup::browser::Browser;
use crate::setup::config_file::{ConfigFile, has_running_tor};
use crate::setup::host::Host;
use crate::setup::torrc::Config;

/// What the user has said of the host. All the rest is looked for.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub host: Option<Host>,
    pub config: Option<&'a Path>,
    pub data: Option<&'a Path>,
}

/// Where the host's settings were learnt.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    ControlPort,
    Configuration,
}

pub struct Survey {
    pub host: Host,
    pub file: PathBuf,
    /// arti's settings stand here under tor's names.
    pub config: Config,
    pub data: PathBuf,
    browser_port: Option<u16>,
}

impl Survey {
    /// Picks the host to examine, and also returns the others that are running. One that is set up
    /// comes first, and then one that runs.
    pub fn choose(subject: Subject) -> Result<(Self, Vec<Host>)> {
        if let Some(host) = subject.host.or(subject.config.map(guess_host)) {
            return Ok((
                Self::read(host, &ConfigFile::find(host, subject.config)?, subject.data)?,
                Vec::new(),
            ));
        }
        let (mut found, mut failure) = (Vec::new(), None);
        for &host in Host::value_variants() {
            for file in ConfigFile::usual(host) {
                match Self::read(host, &file, subject.data) {
                    Ok(survey) => found.push(survey),
                    Err(error) => failure = Some(error),
                }
            }
        }
        let rank = |survey: &Self| (survey.config.our_plugin().is_some(), survey.is_running());
        found.sort_by_cached_key(rank);
        // A configuration that cannot be read matters only if it may be the one.
        if let Some(error) = failure.filter(|_| !found.last().is_some_and(|best| rank(best).0)) {
            return Err(error);
        }
        let best = found
            .pop()
            .context("found no tor, Tor Browser or arti; name its configuration with --config")?;
        if let Some(rival) = found.last().filter(|rival| rank(rival) == (true, true)) {
            bail!(
                "two are set up and running; give --config with {} or {}",
                best.file.display(),
                rival.file.display()
            );
        }
        Ok((
            best,
            found.iter().filter(|other| other.is_running()).map(|other| other.host).collect(),
        ))
    }

    fn read(host: Host, file: &ConfigFile, named_data: Option<&Path>) -> Result<Self> {
        let path = file.path();
        let mut browser_port = None;
        let mut read = || -> Result<_> {
            Ok(match host {
                Host::Arti => arti::as_torrc(path, &file.read()?)?,
                Host::Tor => match places::service_defaults(path) {
                    Some(defaults) => Config::read(path)?.over(Config::read(&defaults)?),
                    None => Config::read(path)?,
                },
                Host::TorBrowser => {
                    let browser = Browser::of(path);
                    let mut config = Config::read(path)?.over(browser.defaults()?);
                    browser_port = Some(browser.impose_settings(&mut config)?);
                    config
                }
            })
        };
        let config = read().with_context(|| format!("cannot use {}", path.display()))?;
        let configured = config.value("DataDirectory").map(|data| config.locate(data));
        let data = named_data.map(Path::to_owned).unwrap_or_else(|| match host {
            Host::TorBrowser => Browser::of(path).data().to_owned(),
            Host::Arti => configured.or_else(places::arti_data).unwrap_or_default(),
            Host::Tor => configured
                .or_else(|| {
                    places::tor_data_folders().into_iter().find(|data| has_running_tor(data))
                })
                .unwrap_or_else(places::tor_data),
        });
        Ok(Self { host, file: path.to_owned(), config, data, browser_port })
    }

    pub fn is_running(&self) -> bool {
        has_running_tor(&self.data)
    }

    pub fn state_folder(&self) -> PathBuf {
        let shared = self.data.join("pt_state");
        if self.host == Host::Arti { shared.join("atamaraw") } else { shared }
    }

    /// Replaces the file's settings with the running tor's, and counts its open connections.
    pub fn ask_tor(&mut self) -> Result<usize> {
        let mut endpoints = endpoints(&self.config);
        // The browser gives its tor that port on the command line.
        let implied = self.browser_port.filter(|_| endpoints.is_empty() && self.is_running());
        endpoints.extend(implied.map(|port| Endpoint::Port((Ipv4Addr::LOCALHOST, port).into())));
        let cookie = self.config.value("CookieAuthFile").map(|cookie| self.config.locate(cookie));
        let cookie = cookie.unwrap_or_else(|| self.data.join("control_auth_cookie"));

        let none = Err(anyhow!("none is open"));
        let connect =
            |last: Result<_>, endpoint| last.or_else(|_| Controller::connect(endpoint, &cookie));
        let mut tor = endpoints.iter().fold(none, connect)?;
        let answers =
            LIVE_SETTINGS.map(|key| tor.values(key)).into_iter().collect::<Result<Vec<_>>>()?;
        let connections = tor.connections()?;
        LIVE_SETTINGS.iter().zip(answers).for_each(|(key, values)| self.config.set(key, values));
        Ok(connections)
    }
}

fn guess_host(path: &Path) -> Host {
    let browser = ConfigFile::find(Host::TorBrowser, Some(path));
    if path.extension().is_some_and(|extension| extension == "toml")
        || path.join("arti.toml").exists()
    {
        Host::Arti
    } else if browser.is_ok_and(|file| Browser::of(file.path()).is_recognised()) {
        Host::TorBrowser
    } else {
        Host::Tor
    }
}

const LIVE_SETTINGS: [&str; 8] = [
    "UseBridges",
    "Bridge",
    "ClientTransportPlugin",
    "DisableNetwork",
    "ReachableAddresses",
    "ReachableORAddresses",
    "FascistFirewall",
    "FirewallPorts",
];
