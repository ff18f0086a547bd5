//! Puts the transport into the configuration of tor, Tor Browser or arti, and handles bridge lines.

mod arti;
mod bridge_line;
mod check;
mod config_file;
mod host;
mod own_line;
mod program;
mod settings;
mod torrc;
mod totals;

use std::path::Path;

use anyhow::{Context, Result};

pub use self::bridge_line::{BridgeLine, MAX_PASTED};
pub use self::check::{Answer, Fault, check};
pub use self::config_file::ConfigFile;
pub use self::host::Host;
pub use self::own_line::{PublicAddress, is_local, own_line};
pub use self::program::Program;
pub use self::settings::Settings;
use self::settings::{Edit, filled_lines};
pub use self::totals::find_totals;

impl Settings {
    /// The lines to add to the host's configuration.
    pub fn lines(&self) -> Result<String> {
        match self.host {
            Host::Tor | Host::TorBrowser => Ok(torrc::lines(self, &self.bridges)),
            Host::Arti => arti::lines(self),
        }
    }

    /// Edits the file, and returns what its owner should know. With no bridges given, the file's
    /// own atamaraw bridges stay.
    pub fn write(&self, file: &ConfigFile) -> Result<Vec<String>> {
        let old = file.read()?;
        let edit = match self.host {
            Host::Tor | Host::TorBrowser => torrc::apply(&old, self),
            Host::Arti => arti::apply(&old, self),
        };
        let Edit { text, notes } = edit.with_context(|| cannot_edit(file.path()))?;
        // A second edit keeps the backup from before the first.
        if !(names_transport(self.host, &old) && file.read_backup()?.is_some()) {
            file.write_backup(&old)?;
        }
        file.write(&text)?;
        Ok(notes)
    }
}

/// Takes back what [`Settings::write`] did, and keeps the edits that others have made since.
///
/// Says whether the file is again as its backup has it, which is then deleted.
pub fn undo(host: Host, file: &ConfigFile) -> Result<bool> {
    let (text, backup) = (file.read()?, file.read_backup()?);
    let reverted = match host {
        Host::Tor | Host::TorBrowser => Ok(torrc::revert(&text, backup.as_deref(), host)),
        Host::Arti => backup.as_deref().map(|backup| arti::revert(&text, backup)).transpose(),
    };
    let reverted = reverted.with_context(|| cannot_edit(file.path()))?.with_context(|| {
        format!("there is nothing to undo: setup has not edited {}", file.path().display())
    })?;
    match backup.filter(|backup| filled_lines(backup).eq(filled_lines(&reverted))) {
        Some(backup) => file.write(&backup).and_then(|()| file.remove_backup()).map(|()| true),
        None => file.write(&reverted).map(|()| false),
    }
}

fn names_transport(host: Host, text: &[u8]) -> bool {
    match host {
        Host::Tor | Host::TorBrowser => torrc::names_transport(text),
        Host::Arti => arti::names_transport(text),
    }
}

fn cannot_edit(path: &Path) -> String {
    format!("cannot edit {}", path.display())
}
