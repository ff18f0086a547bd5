//! Picks the host that `status` is asked about.

use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::ValueEnum;

use super::survey::Survey;
use crate::setup::browser::Browser;
use crate::setup::config_file::{ConfigFile, is_same};
use crate::setup::host::Host;
use crate::setup::running_tor::RunningTor;

/// What the user has said of the host. All the rest is looked for.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub host: Option<Host>,
    pub config: Option<&'a Path>,
    pub data: Option<&'a Path>,
}

/// Picks the host to examine, and also returns the others that are running. One that is set up
/// comes first, then one that runs, and then a client.
pub fn choose(subject: Subject) -> Result<(Survey, Vec<Host>)> {
    let files = match (subject.host, subject.config) {
        (host, Some(path)) => {
            let host = host.unwrap_or_else(|| guess_host(path));
            vec![(host, ConfigFile::find(host, Some(path))?)]
        }
        (Some(host), None) if host != Host::Tor => vec![(host, ConfigFile::find(host, None)?)],
        (host, None) => candidates(subject.data)
            .into_iter()
            .filter(|(it, _)| host.is_none_or(|host| host == *it))
            .collect(),
    };
    let (mut found, mut failure) = (Vec::new(), None);
    for (host, file) in files {
        match Survey::read(host, &file, subject.data) {
            Ok(survey) => found.push(survey),
            Err(error) => failure = Some(error),
        }
    }
    let rank = |survey: &Survey| {
        let is_client = survey.config.our_plugin().is_some();
        (is_client || survey.config.is_bridge(), survey.is_running(), is_client)
    };
    found.sort_by_cached_key(rank);
    // A configuration that cannot be read matters only if it may be the one.
    if let Some(error) = failure.filter(|_| !found.last().is_some_and(|best| rank(best).0)) {
        return Err(error);
    }
    let best = found
        .pop()
        .context("found no tor, Tor Browser or arti; name its configuration with --config")?;
    let is_rival = |it: &&Survey| matches!(rank(it), (true, true, _)) && rank(it) == rank(&best);
    if let Some(rival) = found.last().filter(is_rival) {
        bail!(
            "two are set up and running; give --config with {} or {}",
            best.file.display(),
            rival.file.display()
        );
    }
    Ok((best, found.iter().filter(|other| other.is_running()).map(|other| other.host).collect()))
}

/// The configurations in the usual places, and those of the running tors that use the transport.
/// If a running tor has the data folder that was named, only its own.
fn candidates(data: Option<&Path>) -> Vec<(Host, ConfigFile)> {
    let usual = Host::value_variants()
        .iter()
        .flat_map(|&host| ConfigFile::usual(host).into_iter().map(move |it| (host, it)));
    let mut found = Vec::from_iter(usual);
    for RunningTor { config, .. } in RunningTor::all() {
        let host = guess_host(&config.sources.torrc);
        let Ok(file) = ConfigFile::find(host, Some(&config.sources.torrc)) else { continue };
        if data.is_some_and(|data| is_same(data, &config.data_folder())) {
            return vec![(host, file)];
        }
        let is_ours = config.our_plugin().is_some() || config.is_bridge();
        if data.is_none() && is_ours && !found.iter().any(|(_, known)| config.reads(known.path())) {
            found.push((host, file));
        }
    }
    found
}

fn guess_host(path: &Path) -> Host {
    let browser = ConfigFile::find(Host::TorBrowser, Some(path));
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
        || path.join("arti.toml").exists()
    {
        Host::Arti
    } else if browser.is_ok_and(|file| Browser::of(file.path()).is_recognised()) {
        Host::TorBrowser
    } else {
        Host::Tor
    }
}
