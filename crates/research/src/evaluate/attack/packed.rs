//! A load's frames in a byte or two each.

use std::sync::Arc;

use atamaraw_proto::shaper::{Cell, Direction};

/// Each frame's gap and direction, as postcard's integers of varying length.
#[derive(Clone)]
pub struct Packed(Arc<[u8]>);

impl Packed {
    /// `cells` are in time order.
    pub fn new(cells: &[Cell]) -> Self {
        let mut previous = 0;
        let word = |cell: &Cell| {
            let gap = cell.time() - std::mem::replace(&mut previous, cell.time());
            gap << 1 | cell.direction() as u64
        };
        let words = Vec::from_iter(cells.iter().map(word));
        Self(postcard::to_stdvec(&words).expect("integers can be written").into())
    }

    pub fn cells(&self) -> Vec<Cell> {
        let words: Vec<u64> = postcard::from_bytes(&self.0).expect("`new` wrote them");
        let mut time = 0;
        let cell = |word: u64| {
            time += word >> 1;
            Cell::new(time, Direction::BOTH[word as usize & 1])
        };
        words.into_iter().map(cell).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::synthetic;

    #[test]
    fn packing_loses_nothing() {
        for cells in [synthetic::load(0, 0, 0).cells, Vec::new()] {
            assert_eq!(Packed::new(&cells).cells(), cells);
        }
    }
}
