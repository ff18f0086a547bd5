//! Tells how a client or a bridge stands right now, for `atamaraw status`.
//!
//! `choice` picks the host, and `survey` finds its settings, as its running tor has them if that can be asked
//! (`control`). `client` sets those against the report of the running transport, and `bridge` does
//! the same for a bridge. It talks to nothing but the host's control port and its transport, both on
//! this machine.

mod bridge;
mod choice;
mod client;
mod control;
mod survey;

use anyhow::Result;
use serde::Serialize;

pub use self::bridge::{BridgeStatus, Service};
pub use self::choice::Subject;
pub use self::client::{BridgeState, HostStatus, Verdict};
pub use self::survey::Source;
use super::host::Host;
use super::totals::find_bridges;
use crate::platform::places;
use crate::pt::running::is_running;

/// All that `status` found.
#[derive(Serialize)]
#[serde(rename_all = "snake_case", tag = "role")]
pub enum Status {
    Client(Box<HostStatus>),
    Bridge(Box<BridgeStatus>),
}

impl Status {
    /// Examines whatever `subject` names, or else what is set up on this machine.
    pub fn of(subject: Subject) -> Result<Self> {
        let bridge = |data: &_| Ok(Self::Bridge(BridgeStatus::of(data)?.into()));
        let has_bridge = |data: &_| find_bridges(data).iter().any(|state| is_running(state));
        // A bridge may run without tor as its parent, and so without a word in any torrc.
        let is_open = subject.config.is_none() && subject.host.is_none();
        if let Some(data) = subject.data.filter(|data| is_open && has_bridge(data)) {
            return bridge(data);
        }
        match choice::choose(subject) {
            Ok((survey, others)) => {
                let serves = survey.config.is_bridge()
                    || !survey.config.is_on("UseBridges") && has_bridge(&survey.data);
                if survey.host == Host::Tor && serves {
                    return bridge(&survey.data);
                }
                Ok(Self::Client(HostStatus::of(survey, &others)?.into()))
            }
            Err(error) => {
                let data = subject.data.map_or_else(places::tor_data, Into::into);
                if is_open && !find_bridges(&data).is_empty() { bridge(&data) } else { Err(error) }
            }
        }
    }

    /// The exit status of `status`.
    pub fn code(&self) -> u8 {
        match self {
            Self::Client(status) => status.verdict as u8,
            Self::Bridge(status) => status.verdict as u8,
        }
    }
}
