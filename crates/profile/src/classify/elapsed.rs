//! Measures time from a load's first cell, as every feature does.

use atamaraw_proto::shaper::Cell;

/// The cells, moved so that the first is at time 0.
pub fn elapsed(cells: &[Cell]) -> impl DoubleEndedIterator<Item = Cell> {
    let start = cells.first().map_or(0, |cell| cell.time());
    cells.iter().map(move |cell| Cell::new(cell.time().saturating_sub(start), cell.direction()))
}
