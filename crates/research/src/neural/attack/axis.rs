//! Divides a load's times, or its cells, among the columns of a network's input.

pub struct Axis {
    /// Where each column ends, rising. The end itself is the next column's.
    ends: Vec<u64>,
}

impl Axis {
    /// Covers every value up to `last`. The first column is `span` wide, and each of the others is
    /// wider than the one before by the least ratio that will do.
    pub fn covering(last: u64, span: u64, columns: usize) -> Self {
        let widening = |ratio: f64| {
            let widths = (0..columns).map(move |column| span as f64 * ratio.powi(column as i32));
            let ends = widths.scan(0.0, |end, width| {
                *end += width;
                Some(*end as u64)
            });
            Self { ends: ends.collect() }
        };
        let (mut narrow, mut wide) = (1.0, 2.0);
        for _ in 0..f64::MANTISSA_DIGITS {
            let ratio = f64::midpoint(narrow, wide);
            *if widening(ratio).covers(last) { &mut wide } else { &mut narrow } = ratio;
        }
        widening(wide)
    }

    /// Column `c` starts at `c · numerator / denominator`.
    pub fn even(numerator: u64, denominator: u64, columns: usize) -> Self {
        let end = |column: u64| (column * numerator).div_ceil(denominator);
        Self { ends: (1..=columns as u64).map(end).collect() }
    }

    pub fn columns(&self) -> usize {
        self.ends.len()
    }

    pub fn covers(&self, value: u64) -> bool {
        self.column(value) < self.columns()
    }

    /// One past the last column for a value that is not covered.
    pub fn column(&self, value: u64) -> usize {
        self.ends.partition_point(|&end| end <= value)
    }

    /// The mean of the values whose positions fall in each column, or 0.
    pub fn means(&self, values: &[f64]) -> impl Iterator<Item = f32> {
        let ends = self.ends.iter().map(|&end| end.min(values.len() as u64) as usize);
        ends.scan(0, move |start, end| {
            let own = &values[std::mem::replace(start, end)..end];
            Some((own.iter().sum::<f64>() / own.len().max(1) as f64) as f32)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_widens_only_as_much_as_it_must() {
        assert_eq!(Axis::covering(7, 10, 3).ends, [10, 20, 30]);
        for last in [512, 5000, 1 << 40] {
            let axis = Axis::covering(last, 1, 512);
            assert_eq!([0, last].map(|value| axis.column(value)), [0, 511]);
            assert!(axis.ends.is_sorted_by(|a, b| a < b));
        }
    }

    #[test]
    fn a_column_holds_the_mean_of_its_values() {
        let axis = Axis { ends: vec![1, 3, 7, 15] };
        assert!(axis.means(&[5.0, 1.0, 2.0, -4.0]).eq([5.0, 1.5, -4.0, 0.0]));
    }
}
