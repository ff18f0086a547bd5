//! Tor Browser's folders, and the settings that it gives its tor at every start.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::torrc::Config;

/// Nothing in tor's configuration can forbid it, since the browser sets its bridges over that.
pub const CONNECTION_ASSIST: &str = "If your bridge is down, Tor Browser's Connection Assist offers \
    \"Try a Bridge\". That replaces yours with an undefended one, and keeps it. Never press it: go \
    back to \"Connect\", or wait.";

pub struct Browser {
    /// tor's data folder, which holds the torrc.
    data: PathBuf,
}

impl Browser {
    pub fn of(torrc: &Path) -> Self {
        Self { data: torrc.parent().unwrap_or(torrc).to_owned() }
    }

    pub fn data(&self) -> &Path {
        &self.data
    }

    /// The folder `Browser`, where tor runs on Linux and Windows. On macOS the data is apart from it.
    pub fn working_folder(&self) -> Option<&Path> {
        self.data.ancestors().nth(3).filter(|_| self.data.ends_with("TorBrowser/Data/Tor"))
    }

    /// torbrowser-launcher runs its browser under AppArmor or in a Flatpak.
    pub fn is_confined(&self) -> bool {
        self.data.ancestors().any(|folder| folder.ends_with("torbrowser/tbb"))
    }

    pub fn defaults(&self) -> Result<Config> {
        let on_macos = "/Applications/Tor Browser.app/Contents/Resources/TorBrowser/Tor";
        let beside_tor =
            self.working_folder().map_or(on_macos.into(), |top| top.join("TorBrowser/Tor"));
        let mut files =
            [&beside_tor, &self.data].into_iter().map(|folder| folder.join("torrc-defaults"));
        files
            .find(|file| file.is_file())
            .map_or_else(|| Ok(Config::default()), |file| Config::read(&file))
    }
}
