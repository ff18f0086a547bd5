//! Works out which of one tor's settings are in force.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::entry::{Entry, SERVER_PLUGIN};
use super::sources::{Draft, Origin, Reader, Setting, Sources};
use crate::platform::places;
use crate::setup::config_file::{has_running_tor, is_same};

/// The settings of one tor, in the order in which it reads them.
#[derive(Default)]
pub struct Config {
    settings: Vec<Setting>,
    pub sources: Sources,
    pub files: Vec<PathBuf>,
    /// Those from which an `%include` takes whatever files it finds.
    pub folders: Vec<PathBuf>,
}

impl Config {
    /// Reads all that tor would, once the `drafts` are written.
    pub fn read(sources: &Sources, drafts: &[Draft]) -> Result<Self> {
        let (mut config, mut reader) = (Self::default(), Reader::new(sources, drafts));
        for file in sources.defaults.iter().chain([&sources.torrc]) {
            config.lay_over(reader.read(file, 0)?);
        }
        let given = sources.command_line.iter().cloned();
        config.lay_over(given.map(|entry| Setting { entry, origin: Origin::CommandLine }));
        Ok(Self {
            sources: sources.clone(),
            files: reader.files,
            folders: reader.folders,
            ..config
        })
    }

    /// The settings of a torrc that holds `text`, and whose place is not known.
    pub fn of_text(text: &[u8]) -> Result<Self> {
        let path = Path::new(UNNAMED);
        Self::read(&Sources::of(path), &[(path, text)])
    }

    /// Replaces all values of a key, as a controller does.
    pub fn set(&mut self, key: &str, values: impl IntoIterator<Item = String>) {
        self.clear(key);
        let entries = values.into_iter().map(|value| Entry::given(key, value));
        self.settings.extend(entries.map(|entry| Setting { entry, origin: Origin::Controller }));
    }

    /// The settings in force for a key that may have many values.
    pub fn all(&self, key: &str) -> impl DoubleEndedIterator<Item = &Setting> {
        self.settings.iter().filter(move |s| s.entry.is(key) && !s.entry.value.is_empty())
    }

    /// The setting in force for a key that has one value.
    pub fn last(&self, key: &str) -> Option<&Setting> {
        self.settings.iter().rfind(|s| s.entry.is(key)).filter(|s| !s.entry.value.is_empty())
    }

    pub fn value(&self, key: &str) -> Option<&str> {
        self.last(key).map(|setting| setting.entry.value.as_str())
    }

    pub fn is_on(&self, key: &str) -> bool {
        self.value(key) == Some("1")
    }

    /// The file or folder that a key names.
    pub fn path(&self, key: &str) -> Option<PathBuf> {
        self.value(key).map(|path| self.sources.locate(path))
    }

    /// Where the tor that has these settings keeps its data.
    pub fn data_folder(&self) -> PathBuf {
        let torrc = &self.sources.torrc;
        let is_systems = torrc == Path::new(UNNAMED)
            || places::system_torrcs().iter().any(|system| is_same(system, torrc));
        // A tor that is started by hand on a file of its own keeps its data in the user's home.
        let own = || places::own_tor_data().filter(|_| !is_systems);
        let in_use = || places::tor_data_folders().into_iter().find(|data| has_running_tor(data));
        self.path("DataDirectory").or_else(own).or_else(in_use).unwrap_or_else(places::tor_data)
    }

    /// The line that starts the transport as a client. tor uses the first.
    pub fn our_plugin(&self) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.entry.is_our_plugin())
    }

    /// The lines that set `key` for our transport.
    pub fn ours(&self, key: &str) -> impl Iterator<Item = &Setting> {
        self.all(key).filter(move |setting| setting.entry.is_ours(key))
    }

    /// Whether this tor is set up as a bridge.
    pub fn is_bridge(&self) -> bool {
        !self.is_on("UseBridges")
            && (self.is_on("BridgeRelay") || self.ours(SERVER_PLUGIN).next().is_some())
    }

    pub fn reads(&self, file: &Path) -> bool {
        self.files.iter().any(|read| is_same(read, file))
    }

    /// A layer's first line for a key replaces the values from beneath, unless it has a `+`.
    fn lay_over(&mut self, layer: impl IntoIterator<Item = Setting>) {
        let mut seen = HashSet::new();
        for setting in layer {
            let Entry { key, value, .. } = &setting.entry;
            if let Some(cleared) = key.strip_prefix('/') {
                self.clear(cleared);
                continue;
            }
            if !value.is_empty()
                && seen.insert(key.to_ascii_lowercase())
                && !setting.entry.appends()
            {
                self.clear(key);
            }
            self.settings.push(setting);
        }
    }

    fn clear(&mut self, key: &str) {
        self.settings.retain(|setting| !setting.entry.is(key));
    }
}

/// What a torrc whose place is not known goes by.
pub const UNNAMED: &str = "the torrc";
