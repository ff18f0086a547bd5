//! An overhead against the best attack's accuracy, with a line for each family.

use anyhow::Result;

use crate::compare::costs::Overheads;
use crate::compare::results::{Entry, Results};
use crate::measure::Figure;
use crate::plot::{Mark, Plot, Series};

/// The overhead along a plot's horizontal axis.
pub struct Axis(&'static str, fn(&Overheads) -> Figure);

pub const POINTS: Axis = Axis("Bandwidth + time overhead, in points", |overheads| overheads.total);
pub const BANDWIDTH: Axis = Axis("Bandwidth overhead (%)", |overheads| overheads.bandwidth);
pub const TIME: Axis = Axis("Time overhead (%)", |overheads| overheads.time);

impl Axis {
    pub fn svg(&self, results: &Results) -> Result<String> {
        // The control comes last, so that ours take the first colour.
        let mut entries = Vec::from_iter(&results.defences);
        entries.rotate_left(1);
        let families = entries.chunk_by(|a, b| a.label.family == b.label.family);
        let series = families.flat_map(|family| self.series(family.to_vec())).collect();
        Plot { x_title: self.0.into(), y_title: "Best attack's accuracy (%)".into(), series }.svg()
    }

    fn series(&self, mut family: Vec<&Entry>) -> [Series; 3] {
        let cost = |entry: &Entry| self.1(&entry.overheads);
        family.sort_by(|a, b| cost(a).value.total_cmp(&cost(b).value));
        let series = |label: String, mark, points: Vec<(f64, f64)>| {
            let points = Vec::from_iter(points.iter().map(|(x, y)| (100.0 * x, 100.0 * y)));
            Series { label: if points.is_empty() { String::new() } else { label }, mark, points }
        };
        let scores = family.iter().map(|entry| (cost(entry), entry.best().accuracy));
        let intervals = scores.clone().flat_map(|(x, y)| {
            let [left, right] = [x.low, x.high].map(|end| end.unwrap_or(x.value));
            [(left, y.value), (right, y.value), (x.value, y.low), (x.value, y.high)]
        });
        let bounds =
            family.iter().filter_map(|entry| Some((cost(entry).value, entry.bounds?.bound)));
        let (name, mark) =
            (&family[0].label.family, if family.len() > 1 { Mark::Line } else { Mark::Points });
        [
            series(name.clone(), mark, scores.map(|(x, y)| (x.value, y.value)).collect()),
            series(String::new(), Mark::Intervals, intervals.collect()),
            series("its bound".into(), Mark::Bounds, bounds.collect()),
        ]
    }
}
