//! Works out the command with which a host starts the transport.
//!
//! tor cannot run a path with a space in it, and a confined tor may run programs only from some
//! folders. In such cases the command names a copy of this program, which is made here.

use std::path::{self, Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};
use atamaraw_profile::files::{Access, StagedFile};

use super::browser::Browser;
use super::config_file::ConfigFile;
use super::host::Host;
use super::torrc::quote;
use crate::TRANSPORT;
use crate::platform::{self, places};

/// A path and arguments, as the host will be given them.
pub struct Program {
    pub(super) path: String,
    pub(super) arguments: Vec<String>,
    /// Where this binary has to be copied first.
    pub(super) copy: Option<PathBuf>,
}

/// What decides which file the host will run.
pub struct Placement<'a> {
    pub host: Host,
    /// The configuration, if it is to be edited.
    pub file: Option<&'a ConfigFile>,
    /// The path that it names now.
    pub earlier: Option<&'a str>,
    pub copy_to: Option<&'a Path>,
    /// Whether the host is the system's tor service, which cannot see into home folders.
    pub is_service: bool,
}

impl Program {
    /// Names this binary, an earlier copy of it, or a copy that is yet to be made.
    pub fn new(placement: &Placement, arguments: &[String]) -> Result<Self> {
        let &Placement { host, file, earlier, copy_to, is_service } = placement;
        let browser =
            file.filter(|_| host == Host::TorBrowser).map(|file| Browser::of(file.path()));
        let inside = browser.as_ref().and_then(Browser::working_folder);
        let confined = browser.as_ref().filter(|browser| browser.is_confined() && inside.is_some());
        let own = env::current_exe().context("cannot tell where this program is")?;

        let bundled = inside.map(bundled_copy);
        let twin =
            earlier.map(Path::new).filter(|path| path.is_absolute() && are_alike(path, &own));
        let wants_bundled = confined.is_some()
            || bundled.as_ref().is_some_and(|copy| copy.exists())
            || twin.is_none() && !own.to_str().is_some_and(places::tor_can_pass);
        let copy = match copy_to {
            Some(folder) => Some(path::absolute(folder.join(places::PROGRAM_NAME))?),
            None if is_service && is_at_home(twin.unwrap_or(&own)) => {
                Some(places::program_folder(false).join(places::PROGRAM_NAME))
            }
            None => bundled.clone().filter(|_| wants_bundled),
        };
        ensure!(
            confined.is_none() || copy == bundled,
            "torbrowser-launcher lets tor run only programs in the browser's folder; leave out \
             --copy-to, and setup puts a copy there"
        );

        let name = |path: &Path| match host {
            Host::Arti => path.to_str().map(str::to_owned),
            Host::Tor | Host::TorBrowser => name_for_tor(path, inside),
        };
        let path = copy.as_deref().or(twin).unwrap_or(&own);
        let path = name(path).with_context(|| {
            let folder = places::program_folder(host == Host::TorBrowser);
            format!(
                "tor cannot run {path:?}, since the path has {UNFIT}. Add `--copy-to {}` to use a copy there",
                folder.display()
            )
        })?;
        let pass = |word: &String| {
            let path = Path::new(word);
            if let Some(data) = confined.map(Browser::data).filter(|_| path.is_absolute()) {
                ensure!(
                    path.starts_with(data),
                    "torbrowser-launcher keeps tor from reading {word:?}; move it into {}",
                    data.display()
                );
            }
            name(path).with_context(|| {
                format!(
                    "tor cannot pass on {word:?}, since it has {UNFIT}; move it to another path"
                )
            })
        };
        Ok(Self { path, arguments: arguments.iter().map(pass).collect::<Result<_>>()?, copy })
    }

    /// Makes the copy, if one is needed. On Unix it replaces even one that is running.
    pub fn copy(&self) -> Result<()> {
        let Some(target) = self.copy.as_deref() else { return Ok(()) };
        ensure!(!target.is_dir(), "{} is a folder", target.display());
        if env::current_exe().is_ok_and(|own| are_alike(target, &own)) {
            return Ok(platform::let_all_run(target)?);
        }
        let copy = || {
            fs::create_dir_all(target.parent().unwrap_or(target))?;
            let staged = StagedFile::new(target, Access::Private)?;
            io::copy(&mut fs::File::open(env::current_exe()?)?, &mut staged.file())?;
            platform::let_all_run(staged.path())?;
            staged.commit()
        };
        copy().with_context(|| format!("cannot copy this program to {}", target.display()))
    }

    /// What would keep a tor that the system runs as a service from starting this program.
    pub fn obstacles(&self) -> Vec<String> {
        let Some(rules) = places::tor_apparmor_rules() else { return Vec::new() };
        let mut obstacles = Vec::new();
        if is_at_home(self.path.as_ref()) {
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

    /// The value of the torrc line that starts it, for a client or a bridge.
    pub(super) fn for_torrc(&self) -> String {
        let words = Vec::from_iter([&self.path].into_iter().chain(&self.arguments).cloned());
        quote(&format!("{TRANSPORT} exec {}", words.join(" ")))
    }

    pub(super) fn is_allowed_by(&self, rules: &str) -> bool {
        let mut words =
            rules.lines().filter(|l| !l.starts_with("# ")).flat_map(str::split_whitespace);
        // The Debian package's rule is in a file of its own.
        let packaged = self.path == "/usr/bin/atamaraw";
        words.any(|word| word == self.path || packaged && word == "<abstractions/atamaraw>")
    }
}

/// Beside the browser's own transports, which its AppArmor profile and its Flatpak let tor run.
pub fn bundled_copy(working_folder: &Path) -> PathBuf {
    let way = ["TorBrowser", "Tor", "PluggableTransports", places::PROGRAM_NAME];
    working_folder.iter().chain(way.map(AsRef::as_ref)).collect()
}

/// A word that means `path` to a tor that runs in `working_folder`.
fn name_for_tor(path: &Path, working_folder: Option<&Path>) -> Option<String> {
    let within = working_folder.and_then(|folder| path.strip_prefix(folder).ok());
    // The file need not exist yet, and only what exists has a short name.
    let short = path.ancestors().filter(|_| path.is_absolute()).find_map(|known| {
        let rest = path.strip_prefix(known).ok()?;
        Some(platform::short_path(known)?.iter().chain(rest).collect())
    });
    let names = [within.map(|rest| Path::new(".").join(rest)), Some(path.to_owned()), short];
    let mut names =
        names.into_iter().flatten().filter_map(|name| name.into_os_string().into_string().ok());
    names.find(|name| places::tor_can_pass(name))
}

fn is_at_home(path: &Path) -> bool {
    path.starts_with("/home") || path.starts_with("/root")
}

fn are_alike(a: &Path, b: &Path) -> bool {
    let size = |path| fs::metadata(path).ok().map(|metadata| metadata.len());
    a == b || size(a) == size(b) && fs::read(a).is_ok_and(|a| fs::read(b).is_ok_and(|b| a == b))
}

const UNFIT: &str = if cfg!(windows) {
    "a space or a letter outside ASCII"
} else {
    "a space or a control character, or is not Unicode"
};
