//! Reserves a state folder for one bridge, and tells commands about that bridge.
//!
//! A running bridge holds a lock in its folder, since two would overwrite each other's counts. It
//! also leaves a [`Run`] there, from which commands learn its addresses and options.

use std::fs::{File, TryLockError};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use super::json_file::{self, JsonFile};
use super::limits::Options;

/// What a bridge says of itself at its start.
#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    /// The program's version.
    pub program: String,
    pub listening: Vec<SocketAddr>,
    /// Where clients reach it, if its operator has said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub public_ip: Option<IpAddr>,
    /// The limits from torrc or the command line.
    pub options: Options,
}

impl Run {
    /// Reads the record of the latest bridge in this folder. The first release wrote none.
    pub fn latest(folder: &Path) -> Result<Option<Self>> {
        FILE.read(folder)
    }

    pub(super) fn write(&self, folder: &Path) {
        if let Err(error) = FILE.write(folder, self) {
            tracing::warn!("{error:#}; cost and bridge-line may be out of date");
        }
    }
}

/// Whether a bridge holds this folder now. One of the first release holds none.
pub fn is_running(folder: &Path) -> bool {
    let lock = File::open(folder.join(LOCK));
    lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// Holds the folder until the result is dropped.
pub(super) fn claim(folder: &Path) -> Result<Option<File>> {
    match json_file::lock(folder, LOCK, PATIENCE) {
        Ok(None) => bail!(
            "another atamaraw bridge is already using {}, and two would overwrite each other's \
             counts. Stop it, or give it this address too with --listen",
            folder.display()
        ),
        Ok(held) => Ok(held),
        // A full or read-only disk is no reason to do without the bridge.
        Err(error) => {
            tracing::warn!(
                "cannot lock {}, so a second bridge there would not be refused: {error}",
                folder.join(LOCK).display()
            );
            Ok(None)
        }
    }
}

const FILE: JsonFile = JsonFile {
    name: "atamaraw_bridge.json",
    max_bytes: 1 << 16,
    remedy: "restart the bridge to renew it",
};
const LOCK: &str = "atamaraw_lock";
/// tor may start a transport while the last one is still saving its counts.
const PATIENCE: Duration = Duration::from_secs(3);
