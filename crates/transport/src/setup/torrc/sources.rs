//! The places from which one tor takes its settings, and the reading of its files with all that they include.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use glob::Pattern;

use super::entry::{Entry, parse};
use crate::platform::places;
use crate::setup::config_file::{self, is_same};

/// Where a tor's settings come from. Each of the first three overrides the one before.
#[derive(Clone, Default)]
pub struct Sources {
    pub defaults: Option<PathBuf>,
    pub torrc: PathBuf,
    pub command_line: Vec<Entry>,
    /// Where tor starts a relative path, if that is known.
    pub working_folder: Option<PathBuf>,
}

/// One entry of a configuration, with the place that it came from.
pub struct Setting {
    pub entry: Entry,
    pub origin: Origin,
}

pub enum Origin {
    File(PathBuf),
    CommandLine,
    /// The running tor has it, or Tor Browser gives it.
    Controller,
}

/// A file's text as it is about to be.
pub type Draft<'a> = (&'a Path, &'a [u8]);

/// Reads files in tor's order, and remembers which.
pub struct Reader<'a> {
    sources: &'a Sources,
    drafts: &'a [Draft<'a>],
    pub files: Vec<PathBuf>,
    /// Those from which an `%include` takes whatever files it finds.
    pub folders: Vec<PathBuf>,
}

impl Sources {
    /// A torrc with nothing beneath or above it.
    pub fn of(torrc: &Path) -> Self {
        Self { torrc: torrc.to_owned(), ..Self::default() }
    }

    /// The file that tor means by `path`.
    pub fn locate(&self, path: &str) -> PathBuf {
        if let Some(at_home) = path.strip_prefix("~/").and_then(places::at_home) {
            return at_home;
        }
        let places = Vec::from_iter(self.starts().into_iter().map(|start| start.join(path)));
        places.iter().find(|place| place.exists()).unwrap_or(&places[0]).components().collect()
    }

    /// A tor whose working folder is not known most likely runs in its torrc's, or else in ours.
    fn starts(&self) -> Vec<&Path> {
        match &self.working_folder {
            Some(folder) => vec![folder],
            None => vec![self.torrc.parent().unwrap_or(Path::new("")), Path::new(".")],
        }
    }
}

impl Setting {
    /// For a message: where the setting stands, and what it is.
    pub fn cited(&self) -> String {
        let place = match &self.origin {
            Origin::File(path) => path.display().to_string(),
            Origin::CommandLine => "tor's command line".into(),
            Origin::Controller => "its configuration".into(),
        };
        // The rest of a bridge line is secret.
        let words = if self.entry.is("Bridge") { 2 } else { usize::MAX };
        let value: Vec<_> = self.entry.value.split_whitespace().take(words).collect();
        format!("{place} sets {} {}", self.entry.key, value.join(" ").escape_debug())
    }

    pub fn is_in(&self, file: &Path) -> bool {
        matches!(&self.origin, Origin::File(path) if is_same(path, file))
    }
}

impl<'a> Reader<'a> {
    pub fn new(sources: &'a Sources, drafts: &'a [Draft<'a>]) -> Self {
        Self { sources, drafts, files: Vec::new(), folders: Vec::new() }
    }

    /// The settings of a file, with each included file read in its place.
    pub fn read(&mut self, path: &Path, depth: usize) -> Result<Vec<Setting>> {
        ensure!(
            depth <= MAX_DEPTH && self.files.len() < MAX_FILES,
            "its %include lines go round in a circle, or name over {MAX_FILES} files"
        );
        let text = match self.drafts.iter().find(|(drafted, _)| is_same(drafted, path)) {
            Some((_, text)) => Some(text.to_vec()),
            // tor is often given /dev/null for its defaults.
            None if depth == 0 && !path.is_file() => Some(Vec::new()),
            None => config_file::read(path)?,
        };
        let text =
            text.with_context(|| format!("it includes {}, which is missing", path.display()))?;
        self.files.push(path.to_owned());
        let mut settings = Vec::new();
        for entry in parse(&text) {
            if entry.is("%include") {
                for included in self.expand(&entry.value)? {
                    settings.extend(self.read(&included, depth + 1)?);
                }
            } else if !entry.key.is_empty() {
                settings.push(Setting { entry, origin: Origin::File(path.to_owned()) });
            }
        }
        Ok(settings)
    }

    /// The files that one `%include` names, in tor's order.
    fn expand(&mut self, pattern: &str) -> Result<Vec<PathBuf>> {
        let mut named = vec![self.sources.locate(pattern)];
        if !named[0].exists() && is_wild(pattern) {
            named = self
                .follow(pattern)
                .with_context(|| format!("cannot follow %include {pattern}"))?;
        }
        let mut files = Vec::new();
        for path in named {
            if !path.is_dir() {
                files.push(path);
                continue;
            }
            let entries =
                fs::read_dir(&path).with_context(|| format!("cannot read {}", path.display()))?;
            let shown =
                entries.flatten().filter(|e| !e.file_name().to_string_lossy().starts_with('.'));
            files.extend(sorted(shown.map(|e| e.path()).filter(|path| path.is_file())));
            self.folders.push(path);
        }
        Ok(files)
    }

    fn follow(&mut self, pattern: &str) -> Result<Vec<PathBuf>> {
        for start in self.sources.starts() {
            // A new file in any of these may match.
            let wild =
                Path::new(pattern).ancestors().take_while(|it| is_wild(&it.to_string_lossy()));
            for folder in wild.filter_map(Path::parent) {
                // A plain folder counts even if it is missing, since it may have been there before.
                match folder.to_string_lossy() {
                    name if is_wild(&name) => self.folders.extend(matches(start, &name)?),
                    _ => self.folders.push(start.join(folder).components().collect()),
                }
            }
            let found = matches(start, pattern)?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }
}

fn is_wild(pattern: &str) -> bool {
    pattern.contains(['*', '?']) || cfg!(unix) && pattern.contains('[')
}

fn matches(start: &Path, pattern: &str) -> Result<Vec<PathBuf>> {
    // To tor, a second star adds nothing.
    let mut letters = Vec::from_iter(pattern.chars());
    letters.dedup_by(|next, last| (*last, *next) == ('*', '*'));
    let whole =
        Path::new(&Pattern::escape(&start.to_string_lossy())).join(String::from_iter(letters));
    let found = glob::glob(&whole.to_string_lossy())?.collect::<Result<Vec<_>, _>>()?;
    // Only a dot matches a leading dot. The library's own option for that finds no hidden file at all.
    let is_hidden = |name: &OsStr| name.as_encoded_bytes().starts_with(b".");
    let is_meant = |path: &&PathBuf| {
        let mut names = path.iter().rev().zip(whole.iter().rev());
        cfg!(windows) || names.all(|(name, pattern)| !is_hidden(name) || is_hidden(pattern))
    };
    Ok(sorted(found.iter().filter(is_meant).map(|path| path.components().collect())))
}

/// By their bytes, and not folder by folder.
fn sorted(paths: impl Iterator<Item = PathBuf>) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(paths);
    paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    paths
}

/// tor's own limit.
const MAX_DEPTH: usize = 31;
const MAX_FILES: usize = 1000;
