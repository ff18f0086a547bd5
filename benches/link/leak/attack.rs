//! A random forest on windows of one channel.

use atamaraw_profile::classify::kfp::Features;
use atamaraw_proto::shaper::Micros;
use atamaraw_research::forest;

pub struct Window {
    /// The pair of turns that it is from. Neighbours share their noise, so they share a fold too.
    pub pair: usize,
    pub condition: bool,
    pub values: Vec<i64>,
}

/// One reading of a channel.
#[derive(Clone, Copy)]
pub struct Sample {
    pub time: Micros,
    pub value: i64,
}

/// By cross-validation, with values rounded to `resolution`. Returns the share of windows that were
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

/// The distributions of the values and of their steps, with sums that gather a faint signal from all
/// of them. The values of a time are its distance from the schedule, so a shift of all shows too.
fn features(window: &Window, resolution: Micros) -> Features {
    // An observer's clock has a phase of its own, which can put a slot on the edge of a rounding.
    let (resolution, phase) = (resolution as i64, rand::random_range(0..resolution) as i64);
    let round = |value: &i64| ((value + phase).div_euclid(resolution) * resolution - phase) as f32;
    let values = Vec::from_iter(window.values.iter().map(round));
    let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));

    let mut row = Vec::new();
    let sum = |term: &dyn Fn(f32) -> f32| steps.iter().map(|&step| term(step)).sum::<f32>();
    for limit in [0.0, 5.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0, 2000.0, 5000.0, 9000.0] {
        row.push(sum(&|step| f32::from(step.abs() > limit)));
        row.push(sum(&|step| f32::from(step > limit)));
        row.push(sum(&|step| step.abs().min(2.0 * limit)));
    }
    // A source that writes in bursts would leave a period in the steps.
    let signs = Vec::from_iter(steps.iter().map(|step| step.clamp(-1.0, 1.0)));
    let at_lag = |lag| signs.iter().zip(signs.iter().skip(lag)).map(|(a, b)| a * b).sum::<f32>();
    row.extend((1..=32).map(at_lag));
    for mut series in [values, steps] {
        let mean = series.iter().sum::<f32>() / series.len() as f32;
        let moment = |power| series.iter().map(|it| (it - mean).powi(power)).sum::<f32>();
        row.extend([mean, moment(2), moment(3), moment(4)]);
        series.sort_by(f32::total_cmp);
        row.extend((0..=50).map(|rank| series[rank * (series.len() - 1) / 50]));
    }
    std::array::from_fn(|index| row[index])
}

const FOLDS: usize = 5;
