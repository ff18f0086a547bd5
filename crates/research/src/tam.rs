//! Traffic aggregation matrices (TAM): cells counted by direction and by span of time.
//!
//! A matrix is row-major, the upstream row first. Times count from the first cell.

use atamaraw_profile::classify::elapsed;
use atamaraw_proto::shaper::{Cell, Micros};

/// Counts in `columns` spans of `span` each. The last also takes every later cell.
pub fn by_time(cells: &[Cell], span: Micros, columns: usize) -> Vec<f32> {
    count(cells, columns, |elapsed| elapsed / span)
}

/// Counts in `columns` equal parts of the cells' own duration.
pub fn by_share(cells: &[Cell], columns: usize) -> Vec<f32> {
    let duration = elapsed(cells).next_back().map_or(0, Cell::time).max(1);
    count(cells, columns, |elapsed| {
        (u128::from(elapsed) * columns as u128 / u128::from(duration)) as u64
    })
}

fn count(cells: &[Cell], columns: usize, column: impl Fn(Micros) -> u64) -> Vec<f32> {
    let mut matrix = vec![0.0; 2 * columns];
    for cell in elapsed(cells) {
        let column = column(cell.time()).min(columns as u64 - 1) as usize;
        matrix[cell.direction() as usize * columns + column] += 1.0;
    }
    matrix
}

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::Direction::{Down, Up};

    use super::*;

    #[test]
    fn cells_are_counted_from_the_first_and_late_ones_in_the_last_column() {
        let cells = [(5, Up), (14, Down), (15, Down), (55, Up), (105, Down)];
        let cells = cells.map(|(time, direction)| Cell::new(time, direction));
        assert_eq!(by_time(&cells, 10, 3), [1.0, 0.0, 1.0, 1.0, 1.0, 1.0]);
        assert_eq!(by_share(&cells, 2), [1.0, 1.0, 2.0, 1.0]);
        assert_eq!(by_share(&cells[..1], 2), [1.0, 0.0, 0.0, 0.0]);
        assert_eq!(by_share(&[], 2), [0.0; 4]);
    }
}
