//! Puts the transport into the configuration of tor, Tor Browser or arti, and checks the result.
//!
//! The program that will start the transport is called its [`Host`]. This module serves the
//! commands that a person runs, and none of it runs while traffic is carried.
//!
//! - `setup` finds the host's [`ConfigFile`] and writes [`HostSettings`] into it. It keeps a
//!   backup, and [`undo`] takes the edit back.
//! - `check` reads a [`BridgeLine`] and tries that bridge's handshake.
//! - [`status`] tells whether the host's traffic is defended right now.
//! - `bridge-line` and `cost` find a bridge's own line and the stored counts.

mod arti;
mod bridge_line;
mod browser;
mod check;
mod config_file;
mod flags;
mod host;
mod listeners;
mod own_line;
mod program;
mod settings;
pub mod status;
mod torrc;
mod torrc_edit;
mod totals;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use self::bridge_line::bridge_name;
pub use self::bridge_line::{BridgeLine, MAX_PASTED};
use self::browser::Browser;
pub use self::browser::CONNECTION_ASSIST;
pub use self::check::{Answer, Fault, check};
pub use self::config_file::ConfigFile;
pub use self::flags::Flags;
pub use self::host::Host;
pub use self::listeners::{doubt_about, is_local};
pub use self::own_line::{PublicAddress, own_line};
pub use self::program::{Placement, Program};
pub use self::settings::HostSettings;
use self::settings::{Edit, filled_lines};
pub use self::totals::{find_bridges, find_totals};

impl HostSettings {
    /// The lines to add to the host's configuration.
    pub fn lines(&self) -> Result<String> {
        match self.host {
            Host::Tor | Host::TorBrowser => Ok(torrc_edit::lines(self, &self.bridges)),
            Host::Arti => arti::lines(self),
        }
    }

    /// Edits the file. With no bridges given, the file's own atamaraw bridges stay.
    pub fn write(&self, file: &ConfigFile) -> Result<Written> {
        let (old, backup) = (file.read()?, file.read_backup()?);
        let thawed = thaw(self.host, file, &old, backup.as_deref())?;
        let edit = match self.host {
            Host::Tor | Host::TorBrowser => torrc_edit::apply(file.path(), &thawed, self),
            Host::Arti => arti::apply(&old, self),
        };
        let Edit { text, notes } = edit.with_context(|| cannot_edit(file.path()))?;
        let [before, after] = [&old, &text].map(|text| Installed::of(self.host, file.path(), text));
        let mut changes = after?.changes_from(&before?);
        changes.extend(
            self.program.copy.iter().map(|to| format!("Copied this program to {}", to.display())),
        );
        changes.extend((thawed != old).then(|| THAWED.to_owned()));

        self.program.copy()?;
        // A second edit keeps the backup from before the first.
        if !(names_transport(self.host, &old) && backup.is_some()) {
            file.write_backup(&thawed)?;
        }
        file.write(&text)?;
        Ok(Written { changes, notes })
    }
}

/// The outcome of an edit, for the file's owner.
pub struct Written {
    pub changes: Vec<String>,
    pub notes: Vec<String>,
}

/// What a configuration says of the transport.
pub struct Installed {
    /// `None` if it does not start the transport.
    pub path: Option<String>,
    pub flags: Flags,
    bridges: Vec<String>,
}

impl Installed {
    /// Reads the file and all that it includes.
    pub fn read(host: Host, file: &ConfigFile) -> Result<Self> {
        Self::of(host, file.path(), &file.read()?).with_context(|| cannot_edit(file.path()))
    }

    fn of(host: Host, path: &Path, text: &[u8]) -> Result<Self> {
        let (command, bridges) = if host == Host::Arti {
            (arti::command(text), arti::bridges(text)?)
        } else {
            let config = torrc::Config::new(path, text)?;
            let bridges = config.all("Bridge").map(|bridge| bridge.entry.value.clone());
            (config.our_plugin().map(|plugin| plugin.entry.command()), bridges.collect())
        };
        let command = command.unwrap_or_default();
        let flags = Flags::parse(command.get(1..).unwrap_or_default());
        Ok(Self { path: command.first().cloned(), flags, bridges })
    }

    fn changes_from(&self, old: &Self) -> Vec<String> {
        let mut changes = Vec::from_iter(match (&old.path, &self.path) {
            (None, Some(new)) => Some(format!("Added the program {new}")),
            (Some(old), Some(new)) if old != new => {
                Some(format!("Changed the program {old} to {new}"))
            }
            _ => None,
        });
        changes.extend(self.flags.changes_from(&old.flags));
        for (verb, these, those) in [("Removed", old, self), ("Added", self, old)] {
            let differing = these.bridges.iter().filter(|line| !those.bridges.contains(line));
            changes
                .extend(differing.map(|line| format!("{verb} the bridge {}", bridge_name(line))));
        }
        changes
    }
}

/// Takes back what [`HostSettings::write`] did, and keeps the edits that others have made since.
///
/// Says whether the file is again as its backup has it, which is then deleted.
pub fn undo(host: Host, file: &ConfigFile) -> Result<bool> {
    let (old, backup) = (file.read()?, file.read_backup()?);
    let text = thaw(host, file, &old, backup.as_deref())?;
    let reverted = match host {
        Host::Tor | Host::TorBrowser => Ok(torrc_edit::revert(&text, backup.as_deref(), host)),
        Host::Arti => backup.as_deref().map(|backup| arti::revert(&text, backup)).transpose(),
    };
    let reverted = reverted.with_context(|| cannot_edit(file.path()))?;
    let reverted = reverted.or((text != old).then_some(text)).with_context(|| {
        format!("there is nothing to undo: setup has not edited {}", file.path().display())
    })?;
    if let Some(folder) =
        Browser::of(file.path()).working_folder().filter(|_| host == Host::TorBrowser)
    {
        // There may be none, and one that stays does no harm.
        let _ = fs::remove_file(program::bundled_copy(folder));
    }
    match backup.filter(|backup| filled_lines(backup).eq(filled_lines(&reverted))) {
        Some(backup) => file.write(&backup).and_then(|()| file.remove_backup()).map(|()| true),
        None => file.write(&reverted).map(|()| false),
    }
}

fn thaw(host: Host, file: &ConfigFile, text: &[u8], backup: Option<&[u8]>) -> Result<Vec<u8>> {
    Ok(match host {
        Host::TorBrowser => torrc::thaw(text, &Browser::of(file.path()).defaults()?, backup),
        Host::Tor | Host::Arti => text.to_owned(),
    })
}

fn names_transport(host: Host, text: &[u8]) -> bool {
    match host {
        Host::Tor | Host::TorBrowser => torrc_edit::names_transport(text),
        Host::Arti => arti::names_transport(text),
    }
}

fn cannot_edit(path: &Path) -> String {
    format!("cannot edit {}", path.display())
}

const THAWED: &str =
    "Removed the saved copies of the browser's own transports, which would miss its updates";
