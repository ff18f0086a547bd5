//! The command with which a host starts the transport.

use std::path::{self, Path};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;

use super::host::Host;
use crate::platform::{self, places};

/// The command by which a host starts the transport.
pub struct Program {
    pub(super) path: String,
    pub(super) arguments: Vec<String>,
}

impl Program {
    /// This binary, or with `copy_to` the place that [`Self::copy`] will put it.
    pub fn new(host: Host, copy_to: Option<&Path>, arguments: Vec<String>) -> Result<Self> {
        let path = match copy_to {
            Some(folder) => path::absolute(folder.join(places::PROGRAM_NAME)),
            None => env::current_exe(),
        };
        let path = path.context("cannot tell where this program is")?;
        // tor splits its command at spaces, and knows no quotes there.
        let fits = |word: &str| host == Host::Arti || !word.contains(char::is_whitespace);
        let Some(path) = path.to_str().filter(|path| fits(path)).map(str::to_owned) else {
            bail!(
                "tor cannot run {path:?}, since the path has a space or is not Unicode. Add \
                 `--copy-to {}` to use a copy there",
                places::program_folder(host == Host::TorBrowser).display()
            );
        };
        if let Some(word) = arguments.iter().find(|word| !fits(word)) {
            bail!("tor cannot pass on {word:?}, since it has a space; move it to another path");
        }
        Ok(Self { path, arguments })
    }

    /// Replaces any earlier copy, even one that is running.
    pub fn copy(&self) -> Result<()> {
        let target = Path::new(&self.path);
        ensure!(!target.is_dir(), "{} is a folder", self.path);
        let copy = || {
            let folder = target.parent().unwrap_or(target);
            fs::create_dir_all(folder)?;
            let staged = NamedTempFile::with_prefix_in(".atamaraw-partial-", folder)?;
            let staged = staged.into_temp_path();
            fs::copy(env::current_exe()?, &staged)?;
            platform::let_all_run(&staged)?;
            staged.persist(target).map_err(|failure| failure.error)
        };
        copy().with_context(|| format!("cannot copy this program to {}", self.path))
    }

    /// What would keep a tor that the system runs as a service from starting this program.
    pub fn obstacles(&self) -> Vec<String> {
        let Some(rules) = places::tor_apparmor_rules() else { return Vec::new() };
        let mut obstacles = Vec::new();
        let at_home = |word: &&str| word.starts_with("/home/") || word.starts_with("/root/");
        if at_home(&self.path.as_str()) {
            let folder = places::program_folder(false);
            obstacles.push(format!(
                "The tor service cannot see into home folders. For it, add `--copy-to {}`.",
                folder.display()
            ));
        } else if !fs::read_to_string(&rules).is_ok_and(|rules| self.is_allowed_by(&rules)) {
            obstacles.push(format!(
                "Where AppArmor confines the tor service, add the line `{} ix,` to {} and run \
                 `apparmor_parser -r /etc/apparmor.d/system_tor`.",
                self.path,
                rules.display()
            ));
        }
        let readable = |word: &&String| word.starts_with("/etc/tor/") || !word.starts_with('/');
        if let Some(path) = self.arguments.iter().find(|word| !readable(word)) {
            obstacles.push(format!("The tor service may not read {path}; it may read /etc/tor."));
        }
        obstacles
    }

    pub(super) fn words(&self) -> Vec<&str> {
        [&self.path].into_iter().chain(&self.arguments).map(String::as_str).collect()
    }

    fn is_allowed_by(&self, rules: &str) -> bool {
        let mut words =
            rules.lines().filter(|l| !l.starts_with("# ")).flat_map(str::split_whitespace);
        // The Debian package's rule is in a file of its own.
        let packaged = self.path == "/usr/bin/atamaraw";
        words.any(|word| word == self.path || packaged && word == "<abstractions/atamaraw>")
    }
}
