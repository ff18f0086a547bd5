//! Pieces of network on loopback: lines with a delay, and observers on them.

mod frames;
mod line;
mod pace;
mod relay;
mod tap;
mod transit;
mod watch;

pub use line::{SharedLine, sleep_until};
pub use pace::RestingPace;
pub use relay::{Relay, blocking, socket_pair, splice};
pub use tap::{Capture, Tap};
pub use transit::Line;
pub use watch::{Passage, Watch, timed};
