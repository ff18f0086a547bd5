//! tor's configuration: its syntax, and what it amounts to.

mod config;
mod entry;
mod firewall;
mod frozen;

pub use self::config::Config;
pub use self::entry::{Entry, parse, physical_lines, quote, unquote};
pub use self::firewall::shuts_out;
pub use self::frozen::thaw;
