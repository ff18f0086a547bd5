//! A summary of one load.

use atamaraw_proto::shaper::{Cell, Micros};
use serde::Serialize;
use sha2::{Digest, Sha256};

/// What must be known of a load before its cells are made.
#[derive(Clone, Copy, Serialize)]
pub struct Outline {
    pub digest: u64,
    pub(super) cells: u64,
    /// The time of the last cell.
    pub(super) end: Micros,
}

impl Outline {
    /// Takes the frames that the attacker sees.
    pub fn of(cells: &[Cell]) -> Self {
        let word = |cell: &Cell| (cell.time() << 1 | cell.direction() as u64).to_le_bytes();
        let hash = Sha256::digest(cells.iter().map(word).collect::<Vec<_>>().as_flattened());
        Self {
            digest: u64::from_le_bytes(hash.as_chunks().0[0]),
            cells: cells.len() as u64,
            end: cells.last().map_or(0, |cell| cell.time()),
        }
    }
}
