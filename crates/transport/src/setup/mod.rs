//! Puts the transport into the configuration of tor, Tor Browser or arti, and checks the result.
//!
//! The program that will start the transport is called its [`Host`]. This module serves the
//! commands that a person runs, and none of it runs while traffic is carried.
//!
//! - `setup` has an [`Editor`] write [`HostSettings`] or [`BridgeSettings`] into a [`ConfigFile`]. It
//!   keeps a backup, and [`undo`] takes the edit back.
//! - `check` reads a [`BridgeLine`] and tries that bridge's handshake.
//! - [`status`] tells whether the host's traffic is defended right now, or how a bridge fares.
//! - `bridge-line` and `cost` find a bridge's own line and the stored counts.

mod arti;
mod arti_files;
mod bridge_edit;
mod bridge_line;
mod browser;
mod check;
mod config_file;
mod disclosure;
mod editor;
mod flags;
mod host;
mod installed;
mod listeners;
mod main_torrc;
mod own_line;
mod program;
mod running_tor;
pub mod service;
mod settings;
pub mod status;
mod torrc;
mod torrc_edit;
mod totals;

use anyhow::Result;

pub use self::bridge_edit::{BridgeEdit, BridgeLayout, BridgeSettings};
pub use self::bridge_line::{BridgeLine, MAX_PASTED};
pub use self::browser::CONNECTION_ASSIST;
pub use self::check::{Answer, Fault, check};
pub use self::config_file::ConfigFile;
pub use self::disclosure::Disclosure;
pub use self::editor::{Editor, Written, undo};
pub use self::flags::Flags;
pub use self::host::Host;
pub use self::installed::Installed;
pub use self::listeners::{doubt_about, is_local};
pub use self::own_line::{PublicAddress, own_line};
pub use self::program::{Placement, Program};
pub use self::settings::HostSettings;
pub use self::torrc_edit::TUNING;
pub use self::totals::{Counts, find_bridges};

impl HostSettings {
    /// The lines to add to the host's configuration.
    pub fn lines(&self) -> Result<String> {
        match self.host {
            Host::Tor | Host::TorBrowser => Ok(torrc_edit::lines(self, &self.bridges)),
            Host::Arti => arti::lines(self),
        }
    }
}
