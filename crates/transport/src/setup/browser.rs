//! Knows Tor Browser's folders, and the settings that it gives its tor at every start.
//!
//! Those settings override the torrc, so that file alone does not say what the browser's tor does.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use atamaraw_profile::files;
use serde_json::Value;

use super::torrc::{Config, Sources};

/// The warning about Connection Assist. Nothing in tor's configuration can forbid it, since the
/// browser sets its bridges over that.
pub const CONNECTION_ASSIST: &str = "If your bridge is down, Tor Browser's Connection Assist offers \
    \"Try a Bridge\". That replaces yours with an undefended one, and keeps it. Never press it: go \
    back to \"Connect\", or wait.";

/// One installation of Tor Browser.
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

    /// Whether this is torbrowser-launcher's browser, which runs under AppArmor or in a Flatpak.
    pub fn is_confined(&self) -> bool {
        self.data.ancestors().any(|folder| folder.ends_with("torbrowser/tbb"))
    }

    /// Where its tor's settings come from, but for those that the browser gives it.
    pub fn sources(&self, torrc: &Path) -> Sources {
        let working_folder = self.working_folder().map(Path::to_owned);
        Sources { defaults: self.defaults_file(), working_folder, ..Sources::of(torrc) }
    }

    pub fn defaults(&self) -> Result<Config> {
        let read = |file: PathBuf| Config::read(&Sources::of(&file), &[]);
        self.defaults_file().map_or_else(|| Ok(Config::default()), read)
    }

    fn defaults_file(&self) -> Option<PathBuf> {
        let on_macos = "/Applications/Tor Browser.app/Contents/Resources/TorBrowser/Tor";
        let beside_tor =
            self.working_folder().map_or(on_macos.into(), |top| top.join("TorBrowser/Tor"));
        let mut files =
            [&beside_tor, &self.data].into_iter().map(|folder| folder.join("torrc-defaults"));
        files.find(|file| file.is_file())
    }

    /// Whether the folders around the torrc are a browser's.
    pub fn is_recognised(&self) -> bool {
        self.working_folder().is_some() || self.data.ends_with("TorBrowser-Data/Tor")
    }

    /// Does to the configuration what the browser does to its tor's, and returns the control port.
    pub fn impose_settings(&self, config: &mut Config) -> Result<u16> {
        let Some(preferences) = self.preferences()? else { return Ok(CONTROL_PORT) };
        let setting = |name: &str| preferences.get(&format!("torbrowser.settings.{name}"));
        let text = |name: &str| setting(name).and_then(Value::as_str).unwrap_or_default();
        let is_on = |group: &str| setting(&format!("{group}.enabled")) == Some(&Value::Bool(true));

        let listed = preferences.iter().filter(|(name, _)| name.starts_with(BRIDGE_LINES));
        let bridges: Vec<String> = match setting("bridges.source").and_then(Value::as_i64) {
            Some(0) => vec![format!("{} (built in)", text("bridges.builtin_type"))],
            Some(1 | 2) => {
                listed.filter_map(|(_, line)| line.as_str().map(str::to_owned)).collect()
            }
            Some(3) => vec!["from Lox".into()],
            _ => Vec::new(),
        };
        config.set("UseBridges", [u8::from(is_on("bridges") && !bridges.is_empty()).to_string()]);
        config.set("Bridge", bridges);
        let ports = text("firewall.allowed_ports").split(',').filter(|_| is_on("firewall"));
        config.set("ReachableAddresses", ports.map(|port| format!("*:{}", port.trim())));
        let port = preferences.get("extensions.torlauncher.control_port").and_then(Value::as_u64);
        Ok(port.and_then(|port| port.try_into().ok()).unwrap_or(CONTROL_PORT))
    }

    /// Those of the browser's profile that was used last.
    fn preferences(&self) -> Result<Option<BTreeMap<String, Value>>> {
        let profiles = fs::read_dir(self.data.with_file_name("Browser")).into_iter().flatten();
        let files = profiles.flatten().map(|profile| profile.path().join("prefs.js"));
        let dated =
            files.filter_map(|file| Some((fs::metadata(&file).ok()?.modified().ok()?, file)));
        let Some((_, file)) = dated.max() else { return Ok(None) };
        let bytes = files::read_limited(&file, MAX_PREFERENCES)?;
        let preference = |line: &str| {
            let pair = line.trim().strip_prefix("user_pref(")?.strip_suffix(");")?;
            serde_json::from_str::<(String, Value)>(&format!("[{pair}]")).ok()
        };
        Ok(Some(String::from_utf8_lossy(&bytes).lines().filter_map(preference).collect()))
    }
}

const BRIDGE_LINES: &str = "torbrowser.settings.bridges.bridge_strings.";
const CONTROL_PORT: u16 = 9151;
const MAX_PREFERENCES: u64 = 16 << 20;
