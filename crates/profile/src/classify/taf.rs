//! Computes traffic aggregation features (TAF), which are the input of Holmes.
//!
//! They count the cells and bursts of each direction in fixed [`Windows`] of time.

use anyhow::{Result, ensure};
use atamaraw_proto::shaper::{Cell, Micros};
use serde::{Deserialize, Serialize};

use super::elapsed::elapsed;

/// The windows of time in which cells are counted, from the first cell on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Windows {
    pub span: Micros,
    /// The last window also takes everything later.
    pub count: usize,
}

impl Windows {
    /// Refuses stored windows that are empty or too many.
    pub fn validate(self) -> Result<()> {
        ensure!(self.span > 0, "its windows have no length");
        ensure!(
            (1..=MAX_WINDOWS).contains(&self.count),
            "it has {} windows, not 1 to {MAX_WINDOWS}",
            self.count
        );
        Ok(())
    }

    /// Channels (cells, bursts, cells per burst), directions (up, down), windows.
    pub fn shape(self) -> [usize; 3] {
        [3, 2, self.count]
    }

    /// The features, row-major. A burst is a run of one direction within one window.
    pub fn features(self, cells: &[Cell]) -> Vec<f32> {
        let channel = 2 * self.count;
        let mut features = vec![0f32; 3 * channel];
        let mut previous = None;
        for cell in elapsed(cells).take(MAX_CELLS) {
            let window = (cell.time() / self.span).min(self.count as u64 - 1) as usize;
            let place = cell.direction() as usize * self.count + window;
            features[place] += 1.0;
            if previous.replace(place) != Some(place) {
                features[channel + place] += 1.0;
            }
        }
        for place in 0..channel {
            features[2 * channel + place] = features[place] / features[channel + place].max(1.0);
        }
        features
    }
}

/// Cells after this many are not read.
pub const MAX_CELLS: usize = 10_000;
const MAX_WINDOWS: usize = 20_000;

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::Direction::{Down, Up};

    use super::*;

    const WINDOWS: Windows = Windows { span: 10, count: 2 };

    #[test]
    fn a_burst_ends_with_its_window_or_its_direction() {
        let cells = [(7, Up), (8, Up), (9, Down), (16, Up), (17, Up), (20, Down), (900, Down)];
        let cells = cells.map(|(time, direction)| Cell::new(time, direction));
        let expected = [[3.0, 1.0, 1.0, 2.0], [2.0, 1.0, 1.0, 1.0], [1.5, 1.0, 1.0, 2.0]];
        assert_eq!(WINDOWS.features(&cells), expected.as_flattened());
    }

    #[test]
    fn any_number_of_cells_is_accepted() {
        assert_eq!(WINDOWS.features(&[]), [0.0; 12]);
        assert_eq!(WINDOWS.features(&vec![Cell::new(0, Up); 10_001])[0], 10_000.0);
    }
}
