//! Traffic as a rate over time, drawn with the downstream above a line and the upstream below it.

use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, seconds};
use maud::{Markup, html};

use super::{Axis, outline};

/// Cells or frames a second, in columns of equal length from time 0.
pub struct Curve {
    column: Micros,
    /// Indexed by direction.
    pub rates: [Vec<f64>; 2],
}

impl Curve {
    /// Takes cells in time order, and leaves out those after `span`.
    pub fn new(cells: &[Cell], span: Micros, columns: usize) -> Self {
        let column = span.div_ceil(columns as Micros).max(1);
        let rates = Direction::BOTH.map(|direction| {
            let own = cells.iter().filter(|cell| cell.direction() == direction);
            let times = Vec::from_iter(own.map(|cell| cell.time()));
            let (mut rates, mut previous) = (vec![0.0; columns], 0);
            for together in times.chunk_by(u64::eq) {
                // A record is spread over the gap before it, or a steady rate would seem to ripple.
                let until = together[0] + 1;
                let from = until.saturating_sub(LONGEST_SPREAD).max(previous);
                let rate = together.len() as f64 / seconds(until - from);
                for index in from / column..until.div_ceil(column).min(columns as Micros) {
                    let overlap = until.min((index + 1) * column) - from.max(index * column);
                    rates[index as usize] += rate * overlap as f64 / column as f64;
                }
                previous = until;
            }
            rates
        });
        Self { column, rates }
    }

    /// The highest rate of some curves in one direction.
    pub fn peak<'a>(curves: impl IntoIterator<Item = &'a Self>, direction: Direction) -> f64 {
        let rates = curves.into_iter().flat_map(|curve| &curve.rates[direction as usize]);
        rates.copied().fold(1.0, f64::max)
    }

    /// Fills the curve about the height `line`, with `scale` pixels for each cell a second.
    pub fn area(&self, time: &Axis, line: f64, scale: f64, colour: &str) -> Markup {
        let side = |direction: Direction| {
            let height = |rate| line + f64::from(direction.sign()) * scale * rate;
            let at = |index: usize| time.at(seconds(index as Micros * self.column));
            let (mut points, mut index) = (vec![(at(0), line)], 0);
            // Columns that differ by less than a tenth of a pixel are drawn as one.
            let tenths = |rate: &f64| (10.0 * scale * rate).round();
            for run in self.rates[direction as usize].chunk_by(|a, b| tenths(a) == tenths(b)) {
                points.extend([index, index + run.len()].map(|it| (at(it), height(run[0]))));
                index += run.len();
            }
            outline(points.into_iter().chain([(at(index), line)])) + "z"
        };
        html! { path d=(Direction::BOTH.map(side).concat()) fill=(colour) {} }
    }
}

const LONGEST_SPREAD: Micros = 130 * MILLISECOND;

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::SECOND;

    use super::*;

    #[test]
    fn a_steady_rate_is_flat_and_a_burst_keeps_its_cells() {
        let steady = (0..1000).map(|frame| Cell::new(frame * 12 * MILLISECOND, Direction::Down));
        let burst = vec![Cell::new(3 * SECOND, Direction::Up); 70];
        let curve = Curve::new(&Vec::from_iter(steady.chain(burst)), 10 * SECOND, 100);
        let [up, down] = &curve.rates;
        assert!(down[1..].iter().all(|rate| (rate - 1000.0 / 12.0).abs() < 1e-6), "{down:?}");
        assert!((up.iter().sum::<f64>() * 0.1 - 70.0).abs() < 1e-6, "{up:?}");
    }
}
