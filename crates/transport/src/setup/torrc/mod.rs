//! Reads tor's configuration as tor does.
//!
//! `entry` parses the syntax, and `config` works out which settings are in force. `firewall` and
//! `frozen` each deal with one way in which those can defeat a set-up.

mod config;
mod entry;
mod firewall;
mod frozen;

pub use self::config::Config;
pub use self::entry::{Entry, parse, physical_lines, quote, unquote};
pub use self::firewall::shuts_out;
pub use self::frozen::thaw;
