//! A random forest on the gaps between frames.

use atamaraw_profile::classify::kfp::{FEATURE_COUNT, Features};
use atamaraw_proto::shaper::Micros;
use atamaraw_research::forest;

pub const GAPS: usize = 100;

pub struct Window {
    /// The pair of turns that it is from. Neighbours share their noise, so they share a fold too.
    pub pair: usize,
    pub condition: bool,
    pub gaps: Vec<Gap>,
}

#[derive(Clone, Copy)]
pub struct Gap {
    pub from: Micros,
    pub to: Micros,
    pub expected: Micros,
}

/// By cross-validation, with times rounded to `resolution`. Returns the share of windows that were
/// told rightly, and the half-width of its 95% interval, which takes pairs of turns as independent.
pub fn accuracy(windows: &[Window], resolution: Micros) -> (f64, f64) {
    let rows: Vec<_> =
        windows.iter().map(|window| (window, features(window, resolution))).collect();
    let mut scores = Vec::new();
    for fold in 0..FOLDS {
        let (test, training): (Vec<_>, Vec<_>) =
            rows.iter().partition(|(window, _)| window.pair % FOLDS == fold);
        let (labels, features): (Vec<_>, Vec<_>) =
            training.into_iter().map(|(window, row)| (usize::from(window.condition), row)).unzip();
        let forest = forest::train(&features, &labels, 2, 300, fold as u64);
        for pair in test.chunk_by(|a, b| a.0.pair == b.0.pair) {
            let right = pair
                .iter()
                .filter(|(window, row)| forest.predict(row) == usize::from(window.condition));
            scores.push(right.count() as f64 / pair.len() as f64);
        }
    }
    let count = scores.len() as f64;
    let mean = scores.iter().sum::<f64>() / count;
    let variance = scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, 1.96 * (variance / count).sqrt())
}

/// Quantiles of how far the gaps in one condition are from what is expected.
pub fn errors(windows: &[Window], condition: bool) -> [Micros; 4] {
    let gaps = windows
        .iter()
        .filter(|window| window.condition == condition)
        .flat_map(|window| &window.gaps);
    let mut errors: Vec<_> = gaps.map(|gap| (gap.from + gap.expected).abs_diff(gap.to)).collect();
    errors.sort_unstable();
    [500, 900, 990, 999].map(|rank| errors[errors.len() * rank / 1000])
}

/// The distribution of the gaps' errors, and sums that gather a faint signal from all of them.
fn features(window: &Window, resolution: Micros) -> Features {
    // An observer's clock has a phase of its own, which can put a slot on the edge of a rounding.
    let phase = rand::random_range(0..resolution);
    let round = |time: Micros| ((time + phase) / resolution * resolution) as i64;
    let error = |gap: &Gap| (round(gap.to) - round(gap.from) - gap.expected as i64) as f32;
    let mut errors: Vec<f32> = window.gaps.iter().map(error).collect();

    let mut row = Vec::with_capacity(FEATURE_COUNT);
    let sum = |term: &dyn Fn(f32) -> f32| errors.iter().map(|&error| term(error)).sum::<f32>();
    for limit in [0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0, 2000.0] {
        row.push(sum(&|error| f32::from(error.abs() > limit)));
        row.push(sum(&|error| f32::from(error > limit)));
        row.push(sum(&|error| error.abs().min(2.0 * limit)));
    }
    row.extend([sum(&f32::abs), sum(&|error| error * error)]);
    // A source that writes in bursts would leave a period in the errors.
    let signs: Vec<f32> = errors.iter().map(|error| error.clamp(-1.0, 1.0)).collect();
    let lags = 1..=FEATURE_COUNT - GAPS - row.len();
    row.extend(lags.map(|lag| signs.iter().zip(&signs[lag..]).map(|(a, b)| a * b).sum::<f32>()));
    errors.sort_by(f32::total_cmp);
    row.extend(errors);
    std::array::from_fn(|index| row[index])
}

const FOLDS: usize = 5;
