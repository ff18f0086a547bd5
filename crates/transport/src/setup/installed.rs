//! What a configuration says of the transport, and how two such differ.

use anyhow::Result;

use super::arti;
use super::bridge_edit::{self, LISTEN, OPTIONS};
use super::bridge_line::bridge_name;
use super::flags::Flags;
use super::torrc::{Config, SERVER_PLUGIN, Setting};
use super::torrc_edit::TUNING;
use crate::pt::limits::MONTHLY_BYTES;

/// The part of a configuration that `setup` manages.
#[derive(Default)]
pub struct Installed {
    /// `None` if it does not start the transport.
    pub path: Option<String>,
    pub flags: Flags,
    bridges: Vec<String>,
    /// The other settings, each as one line.
    settings: Vec<String>,
}

impl Installed {
    pub(super) fn of_client(config: &Config) -> Self {
        let keys = ["UseBridges"].into_iter().chain(TUNING.map(|(key, _)| key));
        Self {
            bridges: config.all("Bridge").map(|bridge| bridge.entry.value.clone()).collect(),
            settings: keys.filter_map(|key| config.last(key)).map(line).collect(),
            ..Self::running(config.our_plugin().map(|plugin| plugin.entry.command()))
        }
    }

    pub(super) fn of_bridge(config: &Config) -> Self {
        let own = bridge_edit::KEYS.into_iter().flat_map(|key| config.all(key));
        let ours = [LISTEN, OPTIONS].into_iter().flat_map(|key| config.ours(key));
        Self {
            settings: own.chain(ours).map(line).collect(),
            ..Self::running(config.ours(SERVER_PLUGIN).next().map(|plugin| plugin.entry.command()))
        }
    }

    pub(super) fn of_arti(text: &[u8]) -> Result<Self> {
        let (bridges, settings) = (arti::bridges(text)?, arti::tuning(text)?);
        Ok(Self { bridges, settings, ..Self::running(arti::command(text)) })
    }

    /// Whether a bridge's operator has settled its monthly bytes.
    pub fn has_budget(&self) -> bool {
        self.settings.iter().any(|line| line.starts_with(OPTIONS) && line.contains(MONTHLY_BYTES))
    }

    pub(super) fn changes_from(&self, old: &Self) -> Vec<String> {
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
        let new = self.settings.iter().filter(|line| !old.settings.contains(line));
        changes.extend(new.map(|line| format!("Set {line}")));
        changes
    }

    fn running(command: Option<Vec<String>>) -> Self {
        let command = command.unwrap_or_default();
        let flags = Flags::parse(command.get(1..).unwrap_or_default());
        Self { path: command.first().cloned(), flags, ..Self::default() }
    }
}

fn line(setting: &Setting) -> String {
    format!("{} {}", setting.entry.key, setting.entry.value.escape_debug())
}
