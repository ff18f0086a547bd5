//! Reads tor's configuration as tor does.
//!
//! `entry` parses the syntax, `sources` follows the files, and `config` works out which settings are
//! in force. `firewall`, `exclusion` and `frozen` each deal with one way in which those can defeat a
//! set-up. A `block` is the part of a file that `setup` writes.

mod block;
mod config;
mod entry;
mod exclusion;
mod firewall;
mod frozen;
mod sources;

pub use self::block::{Block, append};
pub use self::config::{Config, UNNAMED};
pub use self::entry::{CONFLUX, Entry, PLUGIN, SERVER_PLUGIN, parse, quote, unquote};
pub use self::frozen::thaw;
pub use self::sources::{Setting, Sources};
use super::bridge_line::BridgeLine;

/// Names the setting that makes tor skip this bridge, if one does.
pub fn shuts_out(config: &Config, bridge: &BridgeLine) -> Option<String> {
    let setting =
        firewall::blocks(config, bridge.address).or_else(|| exclusion::excludes(config, bridge))?;
    let (ip, port) = (bridge.address.ip(), bridge.address.port());
    Some(format!("{}, which shuts out {ip} port {port}", setting.cited()))
}
