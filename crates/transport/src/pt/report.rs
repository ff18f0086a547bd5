//! What a running client or bridge tells `status` and `cost`.
//!
//! None of it is stored. It holds nothing but what an observer of the links can see, and the counts
//! that are coarse everywhere.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::inquiry::Inquiry;
use crate::link::Usage;

/// Asks a running client.
pub const CLIENT: Inquiry<ClientAnswer> = Inquiry::new(CLIENT_FILE);
/// Asks a running bridge.
pub const BRIDGE: Inquiry<BridgeAnswer> = Inquiry::new("atamaraw_contact.json");
/// The file that a client leaves in its state folder at each start.
pub const CLIENT_FILE: &str = "atamaraw_client.json";

/// All that a running client says.
#[derive(Serialize, Deserialize)]
pub struct ClientAnswer {
    pub report: Report,
    /// The client's process, by which `status` finds the host that started it.
    pub process: u32,
    pub run: RunCost,
}

/// The state of a running client. It holds no time, and no count that a page could move by a
/// telling amount.
#[derive(Serialize, Deserialize)]
pub struct Report {
    pub version: String,
    /// `None` for the control of a measurement, which has no defence.
    pub profile: Option<String>,
    /// In how many ways an opening of its plan can look in a minute, if they can be counted.
    pub paths: Option<u64>,
    /// How many links tor holds, whether or not their bridges are heard.
    pub links: usize,
    /// That of the latest link.
    pub wire_version: Option<u8>,
    /// Whether any link since the start has been slower than the plan.
    pub link_too_slow: bool,
    /// Why the latest link or attempt failed, if it did.
    pub failure: Option<String>,
    /// Each bridge that tor has asked for.
    pub bridges: BTreeMap<SocketAddr, LinkState>,
    pub month: Option<Month>,
}

/// How a client fares with one bridge.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "state", content = "cause")]
pub enum LinkState {
    Up,
    /// tor holds a link, but nothing has come on it for a few seconds.
    Silent,
    Connecting,
    /// The latest link or attempt failed.
    Failed(String),
    /// tor has let its link go.
    Closed,
}

/// Where a client stands with `--monthly-bytes`.
#[derive(Serialize, Deserialize)]
pub struct Month {
    pub cap_bytes: u64,
    /// The month's count, which moves in steps and runs ahead of the true one.
    pub used_bytes: u64,
    pub is_spent: bool,
}

/// What a client's links have taken since its start, as anyone on the path can count it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RunCost {
    /// The bytes of records in both directions, without TCP's and IP's headers.
    pub wire_bytes: u64,
    pub seconds: u64,
}

/// All that a running bridge says.
#[derive(Clone, Serialize, Deserialize)]
pub struct BridgeAnswer {
    pub books: Books,
    /// The month's usage and the day's, to the byte.
    pub exact: [Usage; 2],
    /// Whether a caller with a valid line has come from another machine in this run.
    pub was_reached: bool,
    /// Why the latest client could not be handed to tor, if it could not.
    pub tor_failure: Option<String>,
}

/// What a bridge's files should hold, which a full disk keeps from them, and who has got in.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Books {
    /// The month's usage and the day's, in steps.
    pub totals: [Usage; 2],
    /// Each line's count in steps, by the line's salt.
    pub lines: BTreeMap<String, Usage>,
    /// The salts of the lines that have had a link in this run.
    pub linked: BTreeSet<String>,
    /// Why the counts cannot be saved, if they cannot.
    pub save_failure: Option<String>,
}
