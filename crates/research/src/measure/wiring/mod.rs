//! Pieces of network on loopback: lines with a delay, and observers on them.

mod line;
mod relay;
pub mod socks;
mod tap;
mod watch;

pub use line::{Line, sleep_until};
pub use relay::{Relay, blocking, socket_pair, splice};
pub use tap::{Capture, Tap};
pub use watch::{Passage, Watch, timed};
