//! Turns a load into the row that a network reads.

use atamaraw_proto::shaper::{Cell, MILLISECOND, Micros, SECOND, seconds};
use serde::Serialize;

use super::axis::Axis;
use super::network::Network;
use super::outline::Outline;

/// How much of a load a network sees.
#[derive(Clone, Copy, Debug, Serialize)]
pub enum Reach {
    /// Its first cells, as the network's authors chose.
    Published,
    /// All of it, in columns that widen until the longest load fits.
    Whole { columns: usize },
}

pub struct Input {
    network: Network,
    /// Of times for RF, and of positions among the cells for the others.
    axis: Axis,
    max_cells: usize,
}

impl Input {
    pub fn new(network: Network, reach: Reach, loads: &[Outline]) -> Self {
        let most = |of: fn(&Outline) -> u64| loads.iter().map(of).max().unwrap_or(0);
        let (axis, max_cells) = match (reach, network) {
            (Reach::Published, Network::Df | Network::TikTok) => (Axis::even(1, 1, 5000), 5000),
            (Reach::Published, Network::Laserbeak) => (Axis::even(1, 1, 7000), 7000),
            (Reach::Published, Network::Rf) => (Axis::even(80 * SECOND, 1799, 1800), 5000),
            (Reach::Whole { columns }, Network::Rf) => {
                (Axis::covering(most(|load| load.end), FIRST_SPAN, columns), usize::MAX)
            }
            (Reach::Whole { columns }, _) => {
                (Axis::covering(most(|load| load.cells), 1, columns), usize::MAX)
            }
        };
        Self { network, axis, max_cells }
    }

    /// Channels, rows and columns.
    pub fn shape(&self) -> [usize; 3] {
        let columns = self.axis.columns();
        match self.network {
            Network::Df | Network::TikTok => [1, 1, columns],
            Network::Rf => [1, 2, columns],
            Network::Laserbeak => [6, 1, columns],
        }
    }

    /// Whether the row does not show where this load ends.
    pub fn cuts(&self, load: &Outline) -> bool {
        load.cells > self.max_cells as u64
            || self.network == Network::Rf && !self.axis.covers(load.end)
    }

    pub fn row(&self, cells: &[Cell]) -> Vec<f32> {
        match self.network {
            Network::Df => self.axis.means(&Vec::from_iter(cells.iter().map(sign))).collect(),
            Network::TikTok => {
                let signed = cells.iter().map(|cell| sign(cell) * seconds(cell.time()));
                self.axis.means(&signed.collect::<Vec<_>>()).collect()
            }
            Network::Rf => {
                let columns = self.axis.columns();
                let mut counts = vec![0.0; 2 * columns];
                let cells = &cells[..cells.len().min(self.max_cells)];
                for instant in cells.chunk_by(|a, b| a.time() == b.time()) {
                    let column = self.axis.column(instant[0].time()).min(columns - 1);
                    for cell in instant {
                        counts[cell.direction() as usize * columns + column] += 1.0;
                    }
                }
                counts
            }
            Network::Laserbeak => {
                laserbeak_series(cells).iter().flat_map(|series| self.axis.means(series)).collect()
            }
        }
    }
}

fn laserbeak_series(cells: &[Cell]) -> [Vec<f64>; 6] {
    let mut series = [(); 6].map(|()| Vec::with_capacity(cells.len()));
    let (mut balance, mut previous, mut previous_own) = (0.0, 0.0, [0.0; 2]);
    for (number, cell) in (1u32..).zip(cells) {
        let time = seconds((cell.time() + GRAIN / 2) / GRAIN * GRAIN);
        let gap = time - std::mem::replace(&mut previous, time);
        let own_gap = time - std::mem::replace(&mut previous_own[cell.direction() as usize], time);
        let flow = if own_gap > 0.0 { 1.0 + 1.0 / own_gap } else { 1e4 };
        let rate = if time > 0.0 { f64::from(number) / time } else { 1.0 };
        let sign = sign(cell);
        balance += sign;
        let values = [sign * time, time, balance, sign * (1.0 + gap), sign * flow.ln(), rate];
        series.iter_mut().zip(values).for_each(|(series, value)| series.push(value));
    }
    series[1..3].iter_mut().for_each(|series| normalise(series));
    series
}

fn normalise(values: &mut [f64]) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let largest = values.iter().map(|value| (value - mean).abs()).fold(f64::MIN_POSITIVE, f64::max);
    values.iter_mut().for_each(|value| *value = (*value - mean) / largest);
}

fn sign(cell: &Cell) -> f64 {
    cell.direction().sign().into()
}

/// The width of RF's first column, when its columns widen.
const FIRST_SPAN: Micros = 44 * MILLISECOND;
/// LASERBEAK rounds times to this.
const GRAIN: Micros = 10 * MILLISECOND;

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::Direction::{Down, Up};

    use super::*;

    const NETWORKS: [Network; 4] = [Network::Df, Network::TikTok, Network::Rf, Network::Laserbeak];

    #[test]
    fn the_published_rows_are_as_worked_out_by_hand() {
        let cells = [(0, Up), (499, Down), (502, Down), (80_000, Down)];
        let cells = cells.map(|(ms, way)| Cell::new(ms * MILLISECOND, way));
        let [df, tik_tok, rf, laserbeak] =
            NETWORKS.map(|network| Input::new(network, Reach::Published, &[]).row(&cells));
        assert_eq!([&tik_tok, &rf, &laserbeak].map(Vec::len), [5000, 3600, 42_000]);
        assert_eq!((df.len(), &df[..5]), (5000, &[1.0, -1.0, -1.0, -1.0, 0.0][..]));
        assert_eq!(tik_tok[..5], [0.0, -0.499, -0.502, -80.0, 0.0]);
        assert_eq!([rf[0], rf[1800 + 11], rf[3599], rf.iter().sum()], [1.0, 2.0, 1.0, 4.0]);
        let expected = [
            [0.0, -0.5, -0.5, -80.0],
            [-20.25, -19.75, -19.75, 59.75].map(|centred| centred / 59.75),
            [1.0, 1.0 / 3.0, -1.0 / 3.0, -1.0],
            [1.0, -1.5, -1.0, -80.5],
            [1e4f32.ln(), -3f32.ln(), -1e4f32.ln(), -(80.5f32 / 79.5).ln()],
            [1.0, 4.0, 6.0, 0.05],
        ];
        for (series, expected) in laserbeak.chunks(7000).zip(expected) {
            assert!(series.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5), "{expected:?}");
        }
    }

    #[test]
    fn only_a_whole_row_shows_the_last_frame_of_a_long_load() {
        let cell =
            |n: u64| Cell::new(n * 12 * MILLISECOND, if n.is_multiple_of(4) { Up } else { Down });
        let cells: Vec<_> = (0..40_000).map(cell).collect();
        let outline = Outline::of(&cells);
        for network in NETWORKS {
            let whole = Input::new(network, Reach::Whole { columns: 256 }, &[outline]);
            assert!(!whole.cuts(&outline) && whole.row(&cells) != whole.row(&cells[..39_999]));
            assert!(Input::new(network, Reach::Published, &[outline]).cuts(&outline));
            assert!(whole.row(&cells[..1]).iter().all(|value| value.is_finite()));
        }
    }
}
