//! The paper's 196 rate pairs: fourteen intervals each way, in equal ratios.

use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{MILLISECOND, Micros};

/// Every pair, in the order of a grid's columns.
pub fn pairs() -> Vec<Rates> {
    let with_up = |up| downstream_intervals().map(move |down| Rates { up, down });
    upstream_intervals().flat_map(with_up).collect()
}

pub fn fastest() -> Rates {
    let first = |intervals: &mut dyn Iterator<Item = Micros>| intervals.next().unwrap_or(0);
    Rates { up: first(&mut upstream_intervals()), down: first(&mut downstream_intervals()) }
}

/// From the fastest to the slowest.
pub fn upstream_intervals() -> impl DoubleEndedIterator<Item = Micros> {
    ladder(40 * MILLISECOND)
}

pub fn downstream_intervals() -> impl DoubleEndedIterator<Item = Micros> {
    ladder(12 * MILLISECOND)
}

fn ladder(middle: Micros) -> impl DoubleEndedIterator<Item = Micros> {
    (-7..7).map(move |step| (middle as f64 * 7f64.powf(f64::from(step) / 7.0)).round() as Micros)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grid_spans_the_papers_rates() {
        let pairs = pairs();
        assert_eq!(pairs.len(), 196);
        assert_eq!(
            [pairs[0], pairs[195]].map(|r| r.to_string()),
            ["5.714-1.714", "212.046-63.614"]
        );
        assert!(pairs.contains(&"40-12".parse().unwrap()));
    }
}
