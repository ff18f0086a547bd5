//! Recorded page loads: their file formats, and the simulator that replays them.

pub mod corpus;
mod course;
mod defence;
pub mod format;
mod link;
pub mod paper;
mod signature;
mod simulator;
mod split;
mod start;
pub mod synthetic;
mod throttle;
mod traffic;
mod workload;

use atamaraw_proto::shaper::{Cell, Direction, Micros};
pub use course::{Course, Step};
pub use defence::{Defence, Outcome, Timing, Told};
use sha2::{Digest, Sha256};
pub use signature::Signature;
pub use simulator::Simulator;
pub use split::{Part, parts, warn_of_copies};
pub use start::{Carried, ReadyLink, Watched};
pub use throttle::Throttle;
pub use traffic::{Replay, Traffic};

/// One page load.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    /// A plain file name, unique in its data set.
    pub name: String,
    /// The site's label, or `None` for an unmonitored page.
    pub site: Option<u64>,
    /// Rises with the order of collection within a site.
    pub instance: u64,
    /// Where its data set comes with a split of its own.
    pub part: Option<Part>,
    /// Never empty, in time order, and the first is at time 0.
    pub cells: Vec<Cell>,
}

impl Trace {
    /// The time of the last cell.
    pub fn duration(&self) -> Micros {
        self.cells.last().map_or(0, |cell| cell.time())
    }

    /// Up and down.
    pub fn cells_each_way(&self) -> [u64; 2] {
        let up = self.cells.iter().filter(|cell| cell.direction() == Direction::Up).count();
        [up as u64, (self.cells.len() - up) as u64]
    }

    /// Tells this load from any other, whatever its name or file format, and reveals nothing of it.
    pub fn fingerprint(&self) -> u64 {
        let mut hash = Sha256::new();
        for cell in &self.cells {
            hash.update((cell.time() << 1 | cell.direction() as u64).to_le_bytes());
        }
        u64::from_le_bytes(hash.finalize().as_chunks().0[0])
    }
}
