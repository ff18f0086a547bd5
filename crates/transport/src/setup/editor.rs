//! Changes one file of a host's configuration, with an eye on all the others, and keeps a backup.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::bridge_edit::{self, BridgeEdit, BridgeSettings};
use super::browser::Browser;
use super::config_file::{ConfigFile, is_same};
use super::host::Host;
use super::installed::Installed;
use super::program::{self, Program};
use super::running_tor::RunningTor;
use super::settings::{Edit, HostSettings, filled_lines};
use super::torrc::{self, Config, Sources};
use super::{arti, main_torrc, torrc_edit};
use crate::platform::places;

/// A file that is about to be edited.
pub struct Editor {
    host: Host,
    pub file: ConfigFile,
    sources: Sources,
    text: Vec<u8>,
    backup: Option<Vec<u8>>,
}

/// The outcome of an edit, for the file's owner.
pub struct Written {
    pub changes: Vec<String>,
    pub notes: Vec<String>,
}

impl Editor {
    /// Finds the file, and the rest of the configuration that it belongs to.
    pub fn open(host: Host, named: Option<&Path>) -> Result<Self> {
        let file = ConfigFile::find_to_edit(host, named)?;
        let sources = match host {
            Host::Tor => match RunningTor::all().find(|tor| tor.config.reads(file.path())) {
                Some(tor) => tor.config.sources,
                None => main_torrc::sources_of(file.named())?,
            },
            Host::TorBrowser => Browser::of(file.path()).sources(file.path()),
            Host::Arti => Sources::of(file.path()),
        };
        Ok(Self { host, text: file.read()?, backup: file.read_backup()?, file, sources })
    }

    /// Whether the file belongs to the tor that the system runs as a service.
    pub fn is_of_service(&self) -> bool {
        self.host == Host::Tor && places::is_service_torrc(&self.sources.torrc)
    }

    /// What the configuration says of the transport as a client.
    pub fn client(&self) -> Result<Installed> {
        self.installed(&self.text).with_context(|| cannot_edit(&self.file))
    }

    /// What the configuration says of the transport as a bridge.
    pub fn bridge(&self) -> Result<Installed> {
        Ok(Installed::of_bridge(&self.config(&self.text).with_context(|| cannot_edit(&self.file))?))
    }

    /// Whether tor makes its own connections through a proxy.
    pub fn has_proxy(&self) -> Result<bool> {
        let config = self.config(&self.text)?;
        Ok(PROXIES.iter().any(|key| config.value(key).is_some()))
    }

    /// Sets a client up. With no bridges given, the file's own atamaraw bridges stay.
    pub fn write_client(&self, settings: &HostSettings) -> Result<Written> {
        let thawed = thaw(self.host, &self.file, &self.text, self.backup.as_deref())?;
        let (edit, was_edited) = match self.host {
            Host::Arti => (
                arti::apply(self.file.path(), &self.text, settings),
                arti::names_transport(&self.text),
            ),
            Host::Tor | Host::TorBrowser => (
                torrc_edit::apply(self.file.path(), &thawed, settings, |text| self.config(text)),
                torrc_edit::names_transport(&self.text),
            ),
        };
        let edit = edit.with_context(|| cannot_edit(&self.file))?;
        let mut changes = self.installed(&edit.text)?.changes_from(&self.client()?);
        changes.extend((thawed != self.text).then(|| THAWED.to_owned()));
        self.commit(&edit, changes, &settings.program, &thawed, was_edited)
    }

    /// Works out the edit that sets a bridge up.
    pub fn edit_bridge(&self, settings: &BridgeSettings) -> Result<BridgeEdit> {
        let edit = settings.apply(self.file.path(), &self.text, |text| self.config(text));
        edit.with_context(|| cannot_edit(&self.file))
    }

    /// Writes what [`Self::edit_bridge`] has worked out.
    pub fn write_bridge(&self, edit: &BridgeEdit, program: &Program) -> Result<Written> {
        let changes = edit.installed.changes_from(&self.bridge()?);
        let was_edited = bridge_edit::BLOCK.revert(&self.text).is_some();
        self.commit(&edit.edit, changes, program, &self.text, was_edited)
    }

    fn commit(
        &self,
        edit: &Edit,
        mut changes: Vec<String>,
        program: &Program,
        original: &[u8],
        was_edited: bool,
    ) -> Result<Written> {
        program.copy()?;
        changes.extend(
            program.copy.iter().map(|to| format!("Copied this program to {}", to.display())),
        );
        // A second edit keeps the backup from before the first.
        self.back_up(self.backup.as_deref().filter(|_| was_edited).unwrap_or(original))?;
        self.file.write(&edit.text)?;
        Ok(Written { changes, notes: edit.notes.clone() })
    }

    /// Puts the backup where tor does not read it, since it holds the bridges that the edit removes.
    fn back_up(&self, text: &[u8]) -> Result<()> {
        if self.host == Host::Arti {
            return self.file.write_backup(text, false);
        }
        let (config, name) =
            (self.config(&self.text)?, self.file.path().file_name().unwrap_or_default());
        // A file of another name may be included by a torrc that we know nothing of.
        let is_main = is_same(&self.sources.torrc, self.file.path())
            && name.to_string_lossy().contains("torrc");
        let is_watched = config.folders.iter().any(|folder| is_same(folder, self.file.folder()));
        self.file.write_backup(text, !is_main || is_watched)?;
        let backup = self.file.backup_path();
        if Config::read(&self.sources, &[(&backup, b"")])?.reads(&backup) {
            self.file.remove_backup()?;
            bail!(
                "an %include would make tor read the backup {}; narrow its pattern",
                backup.display()
            );
        }
        Ok(())
    }

    fn installed(&self, text: &[u8]) -> Result<Installed> {
        match self.host {
            Host::Arti => Installed::of_arti(text),
            Host::Tor | Host::TorBrowser => Ok(Installed::of_client(&self.config(text)?)),
        }
    }

    /// All of tor's settings, if the file held `text`. An earlier backup that tor reads will have moved.
    fn config(&self, text: &[u8]) -> Result<Config> {
        Config::read(&self.sources, &[(self.file.path(), text), (&self.file.backup_at(false), b"")])
    }
}

/// Takes back what an [`Editor`] wrote, and keeps the edits that others have made since.
///
/// Says whether the file is again as its backup has it, which is then deleted.
pub fn undo(host: Host, file: &ConfigFile) -> Result<bool> {
    let (old, backup) = (file.read()?, file.read_backup()?);
    let text = thaw(host, file, &old, backup.as_deref())?;
    let reverted = match host {
        Host::Tor | Host::TorBrowser => Ok(bridge_edit::BLOCK
            .revert(&text)
            .or_else(|| torrc_edit::revert(&text, backup.as_deref(), host))),
        Host::Arti => backup.as_deref().map(|backup| arti::revert(&text, backup)).transpose(),
    };
    let reverted = reverted.with_context(|| cannot_edit(file))?;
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

fn cannot_edit(file: &ConfigFile) -> String {
    format!("cannot edit {}", file.path().display())
}

const PROXIES: [&str; 3] = ["Socks5Proxy", "Socks4Proxy", "HTTPSProxy"];
const THAWED: &str =
    "Removed the saved copies of the browser's own transports, which would miss its updates";
