//! Turns times and rates into pixels, and labels them.

use std::ops::Range;

use maud::{Markup, html};

use super::{Anchor, FAINT, lines, text};

/// A range of values, laid along a range of pixels.
#[derive(Clone)]
pub struct Axis {
    values: Range<f64>,
    pub pixels: Range<f64>,
    /// The axis is linear in what this makes of a value.
    scale: fn(f64) -> f64,
    ticks: Vec<f64>,
}

impl Axis {
    /// Runs from 0, with at most `steps` steps between round values.
    pub fn linear(end: f64, steps: u32, pixels: Range<f64>) -> Self {
        let step = round_values().find(|step| step * f64::from(steps) >= end).unwrap_or(end);
        let ticks = (0..=steps).map(|n| f64::from(n) * step).filter(|&tick| tick <= end).collect();
        Self { values: 0.0..end, pixels, scale: |value| value, ticks }
    }

    /// Runs from 0, and gives more room to small values.
    pub fn square_root(end: f64, ticks: &[f64], pixels: Range<f64>) -> Self {
        Self { values: 0.0..end, pixels, scale: f64::sqrt, ticks: ticks.to_vec() }
    }

    /// Covers some positive values, with enough room around them to hold a round one.
    pub fn logarithmic(values: impl Iterator<Item = f64>, pixels: Range<f64>) -> Self {
        let (least, most) = values.fold((f64::MAX, 0.0), |(a, b), it| (it.min(a), it.max(b)));
        let room = if most < 2.5 * least { 1.6 } else { 1.25 };
        let (start, end) = (least / room, most * room);
        let ticks = Vec::from_iter(round_values().filter(|it| (start..=end).contains(it)));
        // Only the powers of ten are labelled where the others would touch.
        let is_crowded = (pixels.end - pixels.start).abs() < 16.0 * ticks.len() as f64;
        let is_power = |tick: &f64| (tick.log10() - tick.log10().round()).abs() < 1e-9;
        let ticks = ticks.into_iter().filter(|tick| !is_crowded || is_power(tick)).collect();
        let ticks = if least == most { vec![(10.0 * most).round() / 10.0] } else { ticks };
        Self { values: start..end, pixels, scale: f64::ln, ticks }
    }

    pub fn end(&self) -> f64 {
        self.values.end
    }

    /// Where a value lies. One that is out of range lies at the nearer end.
    pub fn at(&self, value: f64) -> f64 {
        let [start, end, value] = [self.values.start, self.values.end, value].map(self.scale);
        let share = ((value - start) / (end - start)).clamp(0.0, 1.0);
        self.pixels.start + share * (self.pixels.end - self.pixels.start)
    }

    /// Draws a horizontal axis of seconds, with lines from `top` down to its labels at `bottom`.
    pub fn seconds(&self, top: f64, bottom: f64) -> Markup {
        let grid = self.ticks.iter().map(|&tick| [(self.at(tick), top), (self.at(tick), bottom)]);
        html! {
            (lines(grid, FAINT, 1.0))
            @for &tick in &self.ticks {
                (text((self.at(tick), bottom + 16.0), Anchor::Middle, &format!("{} s", label(tick))))
            }
        }
    }

    /// Draws a vertical axis, with lines across `time`.
    pub fn across(&self, time: &Axis) -> Markup {
        let Range { start: left, end: right } = time.pixels;
        let grid = self.ticks.iter().map(|&tick| [(left, self.at(tick)), (right, self.at(tick))]);
        html! {
            (lines(grid, FAINT, 1.0))
            @for &tick in &self.ticks {
                (text((left - 8.0, self.at(tick) + 4.0), Anchor::End, &label(tick)))
            }
        }
    }
}

/// The values 1, 2 and 5 at each power of ten, rising.
fn round_values() -> impl Iterator<Item = f64> {
    (-3..12).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)))
}

fn label(value: f64) -> String {
    ((1000.0 * value).round() / 1000.0).to_string()
}
