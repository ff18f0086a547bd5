//! Recorded page loads: their file formats, and the simulator that replays them.

pub mod format;

use crate::shaper::{Cell, Micros};

/// One page load.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    /// A plain file name, unique in its data set.
    pub name: String,
    /// The site's label, or `None` for an unmonitored page.
    pub site: Option<u64>,
    /// Rises with the order of collection within a site.
    pub instance: u64,
    /// Never empty, in time order, and the first is at time 0.
    pub cells: Vec<Cell>,
}

impl Trace {
    pub fn duration(&self) -> Micros {
        self.cells.last().map_or(0, |cell| cell.time())
    }
}
