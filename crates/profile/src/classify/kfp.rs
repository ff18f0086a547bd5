//! Computes the 175 features of k-fingerprinting (Hayes and Danezis, USENIX Security 2016).
//!
//! They sum up the counts, order and times of a load's cells, and are the input of the forests.

use std::array;

use atamaraw_proto::shaper::{Cell, Direction, Micros, SECOND};

use super::elapsed::elapsed;

/// The length of a forest's input.
pub const FEATURE_COUNT: usize = 175;
/// What a forest sees of one load.
pub type Features = [f32; FEATURE_COUNT];

/// Describes the first 5,000 cells, with times in seconds from the first.
///
/// All are 0 for 11 cells or fewer, for one direction alone, and for cells of a single instant.
pub fn features(cells: &[Cell]) -> Features {
    let cells = &cells[..cells.len().min(MAX_CELLS)];
    let all: Vec<Micros> = elapsed(cells).map(Cell::time).collect();
    let [up, down] = [Direction::Up, Direction::Down].map(|way| Flow::new(cells, &all, way));
    let is_instant = all.last() == Some(&0);
    if cells.len() < MIN_CELLS || up.times.is_empty() || down.times.is_empty() || is_instant {
        return [0.0; FEATURE_COUNT];
    }

    let flows = [&down.times, &up.times, &all];
    let gaps = flows.map(|times| gap_statistics(times));
    let gaps: [f64; 12] = array::from_fn(|i| gaps[i % 3][i / 3]);
    let quartiles: [f64; 12] = array::from_fn(|i| {
        let times = flows[i / 4];
        percentile(times.len(), (i % 4 + 1) as f64 / 4.0, |rank| times[rank]) / SECOND as f64
    });
    let counts = flows.map(|times| times.len() as f64);
    let groups = cells.chunks(GROUP).map(upstream_cells).zip(0..).map(|(count, at)| (at, count));
    let groups = Series::new(cells.len().div_ceil(GROUP), groups);
    let seconds = Series::per_second(&all);
    let [group_parts, second_parts] = [groups.part_sums(70), seconds.part_sums(20)];

    let mut values = Vec::with_capacity(FEATURE_COUNT);
    values.extend(gaps);
    values.extend(quartiles);
    values.extend(counts);
    let edge = cells.len().min(EDGE);
    for cells in [&cells[..edge], &cells[cells.len() - edge..]] {
        let upstream = upstream_cells(cells) as f64;
        values.extend([edge as f64 - upstream, upstream]);
    }
    values.extend([groups.deviation(), groups.mean(), seconds.mean(), seconds.deviation()]);
    let [up_places, down_places] = [&up, &down].map(|flow| mean_and_deviation(&flow.places));
    values.extend([up_places.0, down_places.0, up_places.1, down_places.1]);
    values.push(groups.percentile(0.5));
    values.extend([0.5, 0.0, 1.0].map(|share| seconds.percentile(share)));
    values.extend([groups.percentile(1.0), counts[0] / counts[2], counts[1] / counts[2]]);
    values.extend(group_parts.iter().chain(&[0.0]).chain(&second_parts).chain(&[0.0]));
    let summed: [&[f64]; 5] = [&group_parts, &second_parts, &gaps, &quartiles, &counts];
    values.extend(summed.map(|part| part.iter().sum::<f64>()));
    let room = FEATURE_COUNT - values.len();
    values.extend(groups.values().chain(seconds.values()).take(room));
    array::from_fn(|i| values.get(i).map_or(0.0, |value| *value as f32))
}

/// The cells of one direction.
struct Flow {
    times: Vec<Micros>,
    /// Their positions among all cells.
    places: Vec<u64>,
}

impl Flow {
    fn new(cells: &[Cell], times: &[Micros], direction: Direction) -> Self {
        let mut places = Vec::with_capacity(cells.len());
        let numbered = (0..).zip(cells);
        places.extend(numbered.filter(|(_, c)| c.direction() == direction).map(|(at, _)| at));
        Self { times: places.iter().map(|place| times[*place as usize]).collect(), places }
    }
}

/// A list of counts, kept without its zeros, since a pause may last any number of seconds.
struct Series {
    length: usize,
    /// Position and count, by position.
    entries: Vec<(usize, u64)>,
    /// The counts alone, rising.
    sorted: Vec<u64>,
}

impl Series {
    fn new(length: usize, entries: impl Iterator<Item = (usize, u64)>) -> Self {
        let entries: Vec<_> = entries.collect();
        let mut sorted: Vec<_> = entries.iter().map(|(_, count)| *count).collect();
        sorted.sort_unstable();
        Self { length: length.max(entries.len()), entries, sorted }
    }

    /// A second includes its end, and the first includes time 0.
    fn per_second(times: &[Micros]) -> Self {
        let second = |time: &Micros| (time.saturating_sub(1) / SECOND) as usize;
        let runs = times.chunk_by(|a, b| second(a) == second(b));
        let length = times.iter().max().map_or(0, second) + 1;
        Self::new(length, runs.map(|run| (second(&run[0]), run.len() as u64)))
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        (0..self.length).map(|position| {
            let found = self.entries.binary_search_by_key(&position, |(at, _)| *at);
            found.map_or(0.0, |entry| self.entries[entry].1 as f64)
        })
    }

    fn mean(&self) -> f64 {
        self.sorted.iter().sum::<u64>() as f64 / self.length as f64
    }

    fn deviation(&self) -> f64 {
        let squares = self.sorted.iter().map(|count| count * count).sum::<u64>();
        (squares as f64 / self.length as f64 - self.mean().powi(2)).max(0.0).sqrt()
    }

    fn percentile(&self, share: f64) -> f64 {
        let zeros = self.length - self.sorted.len();
        percentile(self.length, share, |rank| rank.checked_sub(zeros).map_or(0, |i| self.sorted[i]))
    }

    /// The sums of the pieces between the cuts ⌊i·length/parts⌋.
    fn part_sums(&self, parts: usize) -> Vec<f64> {
        let mut sums = vec![0.0; parts];
        for (position, count) in &self.entries {
            sums[((position + 1) * parts - 1) / self.length] += *count as f64;
        }
        sums
    }
}

/// The maximum, mean, deviation and 75th percentile of the gaps between times, in seconds.
fn gap_statistics(times: &[Micros]) -> [f64; 4] {
    let mut gaps: Vec<_> = times.windows(2).map(|pair| pair[1].saturating_sub(pair[0])).collect();
    let Some(&longest) = gaps.iter().max() else { return [0.0; 4] };
    let (mean, deviation) = mean_and_deviation(&gaps);
    let count = gaps.len();
    let rank_below = (count - 1) * 3 / 4;
    let (_, &mut below, above) = gaps.select_nth_unstable(rank_below);
    let above = above.iter().copied().min().unwrap_or(below);
    let quartile = percentile(count, 0.75, |rank| if rank == rank_below { below } else { above });
    [longest as f64, mean, deviation, quartile].map(|time| time / SECOND as f64)
}

fn mean_and_deviation(values: &[u64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().map(|value| u128::from(*value)).sum::<u128>() as f64 / count;
    let squares: f64 = values.iter().map(|value| (*value as f64 - mean).powi(2)).sum();
    (mean, (squares / count).sqrt())
}

/// Interpolates between the two nearest ranks of `count` rising values.
fn percentile(count: usize, share: f64, at_rank: impl Fn(usize) -> u64) -> f64 {
    let rank = share * (count - 1) as f64;
    let [below, above] = [rank.floor(), rank.ceil()].map(|rank| at_rank(rank as usize) as f64);
    below + (above - below) * rank.fract()
}

fn upstream_cells(cells: &[Cell]) -> u64 {
    cells.iter().filter(|cell| cell.direction() == Direction::Up).count() as u64
}

const MIN_CELLS: usize = 12;
const MAX_CELLS: usize = 5000;
/// Upstream cells are counted in each run of this many cells.
const GROUP: usize = 20;
/// Directions are counted among this many first and last cells.
const EDGE: usize = 30;

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::MILLISECOND;

    use super::*;

    /// 41 cells, 100 ms apart from time 5 s. Every fourth goes up, from the first to the last.
    fn steady() -> Vec<Cell> {
        let direction = |i| if i % 4 == 0 { Direction::Up } else { Direction::Down };
        (0..=40).map(|i| Cell::new(5 * SECOND + i * 100 * MILLISECOND, direction(i))).collect()
    }

    #[test]
    fn every_feature_of_a_steady_load_is_as_worked_out_by_hand() {
        // Downstream gaps are 20 of 0.1 s and 9 of 0.2 s. Groups: 5, 5, 1. Seconds: 11, 10, 10, 10.
        let down_deviation = 0.1 * 180f32.sqrt() / 29.0;
        let gaps = [0.2, 0.4, 0.1, 3.8 / 29.0, 0.4, 0.1, down_deviation, 0.0, 0.0, 0.2, 0.4, 0.1];
        let mut expected = gaps.to_vec();
        expected.extend([1.025, 2.0, 2.975, 3.9, 1.0, 2.0, 3.0, 4.0, 1.0, 2.0, 3.0, 4.0]);
        expected.extend([30.0, 11.0, 41.0, 22.0, 8.0, 22.0, 8.0]);
        expected.extend([32f32.sqrt() / 3.0, 11.0 / 3.0, 10.25, 3f32.sqrt() / 4.0]);
        expected.extend([20.0, 20.0, 160f32.sqrt(), (132.0f32 + 2.0 / 3.0).sqrt()]);
        expected.extend([5.0, 10.0, 10.0, 11.0, 5.0, 30.0 / 41.0, 11.0 / 41.0]);
        let mut parts = [0.0; 71 + 21];
        for (part, sum) in [(23, 5), (46, 5), (69, 1), (75, 11), (80, 10), (85, 10), (90, 10)] {
            parts[part] = sum as f32;
        }
        expected.extend(parts);
        expected.extend([11.0, 41.0, gaps.iter().sum(), 29.9, 82.0]);
        expected.extend([5.0, 5.0, 1.0, 11.0, 10.0, 10.0, 10.0]);
        expected.resize(FEATURE_COUNT, 0.0);

        for (i, (actual, expected)) in features(&steady()).iter().zip(expected).enumerate() {
            assert!((actual - expected).abs() < 1e-4, "feature {}: {actual}, {expected}", i + 1);
        }
    }

    #[test]
    fn silent_seconds_count_as_zeros_however_many_there_are() {
        let mut cells = steady();
        cells.push(Cell::new(15 * SECOND, Direction::Down));
        let paused = features(&cells);
        assert_eq!([paused[33], paused[40], paused[41], paused[42]], [4.2, 0.5, 0.0, 11.0]);
        assert_eq!(paused[146..157], [11.0, 10.0, 10.0, 10.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0]);

        cells.push(Cell::new(Micros::MAX / 2, Direction::Up));
        assert!(features(&cells).iter().all(|value| value.is_finite()));
    }

    #[test]
    fn a_prefix_that_says_too_little_is_all_zeros() {
        let cells = steady();
        let one_way: Vec<_> = cells.iter().map(|c| Cell::new(c.time(), Direction::Up)).collect();
        let instant: Vec<_> = cells.iter().map(|c| Cell::new(9, c.direction())).collect();
        for cells in [&[], &cells[..11], &one_way, &instant] {
            assert_eq!(features(cells), [0.0; FEATURE_COUNT]);
        }
        assert_eq!(features(&cells[..12])[26], 12.0);
    }
}
