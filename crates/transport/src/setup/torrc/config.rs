//! All of one tor's settings, with each included file read in its place.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use glob::{MatchOptions, Pattern};

use super::entry::{Entry, parse};
use crate::platform::places;
use crate::setup::config_file;

/// The settings of one tor, in the order in which it reads them.
#[derive(Default)]
pub struct Config {
    settings: Vec<Setting>,
    pub files: Vec<PathBuf>,
    /// Those from which an `%include` takes whatever files it finds.
    pub folders: Vec<PathBuf>,
}

/// One entry of a configuration, with the place that it came from.
pub struct Setting {
    pub entry: Entry,
    /// `None` unless it is in an included file.
    pub included: Option<PathBuf>,
}

impl Config {
    /// Parses `text`, which is what the file at `path` holds or is about to hold.
    pub fn new(path: &Path, text: &[u8]) -> Result<Self> {
        let mut config = Self { files: vec![path.to_owned()], ..Self::default() };
        config.add(text, None, 0)?;
        Ok(config)
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::new(path, &config_file::read(path)?.unwrap_or_default())
    }

    /// Puts a defaults file beneath these settings.
    pub fn over(mut self, mut defaults: Self) -> Self {
        let replaces = |own: &Entry, default: &Entry| own.is(&default.key) && !own.appends();
        defaults.settings.retain(|d| !self.settings.iter().any(|s| replaces(&s.entry, &d.entry)));
        self.settings.splice(..0, defaults.settings);
        self
    }

    /// Replaces all values of a key, as a controller does.
    pub fn set(&mut self, key: &str, values: impl IntoIterator<Item = String>) {
        self.settings.retain(|setting| !setting.entry.is(key));
        let entries =
            values.into_iter().map(|value| Entry { text: Vec::new(), key: key.into(), value });
        self.settings.extend(entries.map(|entry| Setting { entry, included: None }));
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

    /// The line that starts the transport. tor uses the first.
    pub fn our_plugin(&self) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.entry.is_our_plugin())
    }

    /// tor starts a relative path from its working folder, which is ours or the torrc's if we can know it.
    pub fn locate(&self, path: &str) -> PathBuf {
        if let Some(at_home) = path.strip_prefix("~/").and_then(places::at_home) {
            return at_home;
        }
        let beside = self.folder().join(path);
        if beside.exists() || !Path::new(path).exists() { beside } else { path.into() }
    }

    fn folder(&self) -> &Path {
        self.files.first().and_then(|torrc| torrc.parent()).unwrap_or(Path::new(""))
    }

    fn add(&mut self, text: &[u8], included: Option<&Path>, depth: usize) -> Result<()> {
        for entry in parse(text) {
            if entry.is("%include") {
                for path in self.expand(&entry.value)? {
                    ensure!(
                        depth < MAX_DEPTH && self.files.len() < MAX_FILES,
                        "its %include lines go round in a circle, or name over {MAX_FILES} files"
                    );
                    let text = config_file::read(&path)?;
                    let text = text.with_context(|| {
                        format!("it includes {}, which is missing", path.display())
                    })?;
                    self.files.push(path.clone());
                    self.add(&text, Some(&path), depth + 1)?;
                }
            } else if let Some(cleared) = entry.key.strip_prefix('/') {
                self.settings.retain(|setting| !setting.entry.is(cleared));
            } else if !entry.key.is_empty() {
                self.settings.push(Setting { entry, included: included.map(Path::to_owned) });
            }
        }
        Ok(())
    }

    /// The files that one `%include` names, in tor's order.
    fn expand(&mut self, pattern: &str) -> Result<Vec<PathBuf>> {
        let mut named = vec![self.locate(pattern)];
        if pattern.contains(['*', '?']) {
            let options =
                MatchOptions { require_literal_leading_dot: cfg!(unix), ..MatchOptions::new() };
            let matches = |folder: &Path| -> Result<Vec<PathBuf>> {
                let whole = Path::new(&Pattern::escape(&folder.to_string_lossy())).join(pattern);
                Ok(glob::glob_with(&whole.to_string_lossy(), options)?.collect::<Result<_, _>>()?)
            };
            let found = matches(self.folder()).and_then(|found| {
                if found.is_empty() { matches(Path::new("")) } else { Ok(found) }
            });
            named = found.with_context(|| format!("cannot follow %include {pattern}"))?;
            let whole = self.folder().join(pattern);
            self.folders.extend(whole.ancestors().find(|it| it.is_dir()).map(Path::to_owned));
            self.folders.extend(named.iter().filter_map(|path| path.parent()).map(Path::to_owned));
        }
        let mut files = Vec::new();
        for path in named.iter().map(|path| path.components().collect::<PathBuf>()) {
            if !path.is_dir() {
                files.push(path);
                continue;
            }
            let entries =
                fs::read_dir(&path).with_context(|| format!("cannot read {}", path.display()))?;
            let shown =
                entries.flatten().filter(|e| !e.file_name().to_string_lossy().starts_with('.'));
            let mut inside: Vec<_> =
                shown.map(|e| e.path()).filter(|path| path.is_file()).collect();
            inside.sort();
            files.extend(inside);
            self.folders.push(path);
        }
        Ok(files)
    }
}

impl Setting {
    /// For a message: where the setting stands, and what it is.
    pub fn cited(&self) -> String {
        let place = self.included.as_ref().map_or("it".into(), |path| path.display().to_string());
        // The rest of a bridge line is secret.
        let words = if self.entry.is("Bridge") { 2 } else { usize::MAX };
        let value: Vec<_> = self.entry.value.split_whitespace().take(words).collect();
        format!("{place} sets {} {}", self.entry.key, value.join(" ").escape_debug())
    }
}

/// tor's own limit.
const MAX_DEPTH: usize = 31;
const MAX_FILES: usize = 1000;
