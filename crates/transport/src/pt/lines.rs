//! The list of a bridge's lines, which `bridge-line` changes and a running bridge follows.
//!
//! Every bridge has its original line. Each named line has a cert of its own, so that the operator
//! can limit or revoke it without touching the others.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Error, Result, ensure};
use atamaraw_profile::shown::shown;
use atamaraw_proto::wire::{BridgeKeys, Cert, Token};
use serde::{Deserialize, Serialize};

use super::counts::line_usage::{self, LineUsage};
use super::json_file::JsonFile;
use super::{revocations, state};

/// All the lines of a bridge. The list holds no secret, since a cert follows from a salt only with
/// the bridge's keys.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LineList {
    lines: Vec<LineEntry>,
}

/// One line, as the operator has set it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LineEntry {
    pub name: String,
    /// Random hexadecimal digits, or none for the original line. It also names the line's count.
    pub(super) salt: String,
    pub monthly_bytes: Option<u64>,
    pub revoked: bool,
}

impl LineList {
    /// Reads the list. A bridge that has never had the file has the original line alone.
    pub fn read(folder: &Path) -> Result<Self> {
        Ok(Self::load(folder, LineUsage::read(folder).is_ok_and(|it| it.has_list))?.0)
    }

    /// Changes the stored list, but only if `change` succeeds. A running bridge follows within
    /// seconds.
    pub fn edit<T>(folder: &Path, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (result, marked) = FILE.edit(folder, || {
            let (marked, mut list) = (revocations::marked(folder)?, Self::read(folder)?);
            change(&mut list).map(|result| (list, (result, marked)))
        })?;
        marked.iter().for_each(|salt| revocations::unmark(folder, salt));
        Ok(result)
    }

    /// Ends a line for good, even on a full disk. It returns what then kept the list from being written.
    pub fn revoke(folder: &Path, name: &str) -> Result<Option<Error>> {
        state::require_keys(folder)?;
        let salt = Self::read(folder)?.find(name)?.salt.clone();
        revocations::mark(folder, &salt).context("the line is NOT revoked")?;
        Ok(Self::edit(folder, |_| Ok(())).err())
    }

    /// Adds a line. A revoked line's name may be used again, and that line stays dead.
    pub fn add(&mut self, name: &str, monthly_bytes: Option<u64>) -> Result<&LineEntry> {
        check_name(name)?;
        ensure!(
            !same(name, ORIGINAL),
            "{ORIGINAL} is the name of the bridge's first line; choose another"
        );
        let is_full = self.lines.len() >= MAX_LINES;
        self.lines.retain(|line| {
            !line.revoked || line.is_original() || !(is_full || same(&line.name, name))
        });
        ensure!(self.lines.len() < MAX_LINES, "a bridge has at most {MAX_LINES} lines");
        ensure!(
            self.position(name).is_err(),
            "there is already a line named {name}; --show prints it again, --change sets its limit, and --revoke ends it"
        );
        let mut salt = [0; SALT_LEN];
        getrandom::fill(&mut salt).context("the system has no random numbers")?;
        let (name, salt) = (name.to_owned(), hex::encode(salt));
        Ok(self.lines.push_mut(LineEntry { name, salt, monthly_bytes, revoked: false }))
    }

    /// The line of that name, revoked or not.
    pub fn find(&mut self, name: &str) -> Result<&mut LineEntry> {
        self.position(name).map(|index| &mut self.lines[index])
    }

    /// The line of that name, unless it is revoked.
    pub fn valid(&mut self, name: &str) -> Result<&mut LineEntry> {
        let line = self.find(name)?;
        ensure!(!line.revoked, "the line {} is revoked; --add NAME makes a new one", line.name);
        Ok(line)
    }

    /// All the lines, with the original first.
    pub fn entries(&self) -> &[LineEntry] {
        &self.lines
    }

    /// Reads the list, and says whether it has a file. That one's absence is an error if it `has_existed`.
    pub(super) fn load(folder: &Path, has_existed: bool) -> Result<(Self, bool)> {
        // The marks come first, since one goes only after the file has taken it in.
        let marked = revocations::marked(folder)?;
        let list: Option<Self> = FILE.read(folder)?;
        list.as_ref().map_or(Ok(()), Self::check).with_context(|| FILE.unusable(folder))?;
        ensure!(
            list.is_some() || !has_existed,
            "{} is missing, and without it a revoked original line would work again. Restore it \
             from a backup, or stop the bridge and delete {} too",
            folder.join(FILE.name).display(),
            line_usage::FILE.name
        );
        let (is_stored, mut list) = (list.is_some(), list.unwrap_or_default());
        list.lines.iter_mut().for_each(|line| line.revoked |= marked.contains(&line.salt));
        Ok((list, is_stored))
    }

    fn position(&self, name: &str) -> Result<usize> {
        let found = self.lines.iter().position(|line| same(&line.name, name));
        found.with_context(|| format!("there is no line named {}; --list shows them", shown(name)))
    }

    fn check(&self) -> Result<()> {
        let first = self.lines.first().filter(|line| line.is_original() && line.name == ORIGINAL);
        ensure!(first.is_some(), "it does not begin with the original line");
        let (mut names, mut salts) = (HashSet::new(), HashSet::new());
        for line in &self.lines {
            check_name(&line.name)?;
            let is_new = names.insert(line.name.to_lowercase()) && salts.insert(&line.salt);
            ensure!(is_new, "the line {} is there twice", line.name);
            ensure!(
                [0, 2 * SALT_LEN].contains(&line.salt.len()) && hex::decode(&line.salt).is_ok(),
                "the salt of {} is damaged",
                line.name
            );
        }
        Ok(())
    }
}

impl Default for LineList {
    fn default() -> Self {
        let (name, salt) = (ORIGINAL.to_owned(), String::new());
        Self { lines: vec![LineEntry { name, salt, monthly_bytes: None, revoked: false }] }
    }
}

impl LineEntry {
    /// The cert of a named line, from the keys in the state folder, or `None` for the original.
    pub fn named_cert(&self, folder: &Path) -> Result<Option<Cert>> {
        let cert = || Ok(state::read_keys(folder)?.named_cert(self.salt.as_bytes()));
        (!self.is_original()).then(cert).transpose()
    }

    pub(super) fn token(&self, keys: &BridgeKeys) -> Option<Token> {
        (!self.is_original()).then(|| keys.token(self.salt.as_bytes()))
    }

    fn is_original(&self) -> bool {
        self.salt.is_empty()
    }
}

/// Names go into logs, tables and the labels of metrics as they are.
fn check_name(name: &str) -> Result<()> {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || "-_.@".contains(c));
    ensure!(
        is_plain && name.starts_with(char::is_alphanumeric) && name.len() <= MAX_NAME,
        "\"{}\" is no name for a line: begin with a letter or a digit, go on with those or -_.@, and keep to {MAX_NAME} bytes",
        shown(name)
    );
    Ok(())
}

fn same(name: &str, other: &str) -> bool {
    name.to_lowercase() == other.to_lowercase()
}

/// The name of the line that every bridge starts with.
pub const ORIGINAL: &str = "original";
const FILE: JsonFile = JsonFile {
    name: "atamaraw_lines.json",
    max_bytes: 1 << 20,
    remedy: "restore it from a backup",
};
const MAX_LINES: usize = 1000;
const MAX_NAME: usize = 64;
const SALT_LEN: usize = 16;
