//! One line of a plot, or one set of points or bars.

use anyhow::Result;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use serde::{Deserialize, Serialize};

use super::style::{colour, marker};

/// Points that are drawn alike, under one label.
pub struct Series {
    /// A series with an empty label stays out of the legend.
    pub label: String,
    pub mark: Mark,
    /// In the order in which a line joins them. Those that are not finite are left out.
    pub points: Vec<(f64, f64)>,
}

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mark {
    /// Points joined by a line.
    Line,
    Points,
    /// A line without points, for a limit or a reference.
    Dashed,
    /// Bars of this width, centred on their points.
    Bars(f64),
    /// A thin line within each pair of points, in the colour of the series before.
    Intervals,
    /// The label beside the points and not in the legend, in the colour of the series before.
    Name,
}

impl Mark {
    pub(super) fn has_own_colour(self) -> bool {
        !matches!(self, Self::Intervals | Self::Name)
    }
}

pub(super) type Canvas<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

impl Series {
    pub(super) fn finite_points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.points.iter().copied().filter(|(x, y)| x.abs() < LARGEST && y.abs() < LARGEST)
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, index: usize) -> Result<()> {
        let (points, stroke) =
            (Vec::from_iter(self.finite_points()), colour(index).stroke_width(2));
        match self.mark {
            Mark::Line => drop(canvas.draw_series(LineSeries::new(points.clone(), stroke))?),
            Mark::Dashed => {
                canvas.draw_series(DashedLineSeries::new(points.clone(), 6, 4, stroke))?;
            }
            Mark::Bars(width) => {
                let corners =
                    |&(x, y): &(f64, f64)| [(x - 0.45 * width, 0.0), (x + 0.45 * width, y)];
                let bar = |corners| Rectangle::new(corners, colour(index).filled());
                canvas.draw_series(points.iter().map(corners).map(bar))?;
            }
            Mark::Intervals => {
                let line = |pair: &[_]| PathElement::new(pair, colour(index).mix(0.45));
                canvas.draw_series(points.chunks_exact(2).map(line))?;
            }
            Mark::Points | Mark::Name => {}
        }
        if matches!(self.mark, Mark::Line | Mark::Points) {
            canvas.draw_series(
                points.iter().map(|&at| EmptyElement::at(at) + marker((0, 0), index)),
            )?;
        }
        Ok(())
    }
}

/// Each series with the number of its colour and shape.
pub(super) fn styled(series: &[Series]) -> impl Iterator<Item = (usize, &Series)> {
    series.iter().scan(0, |colours: &mut usize, series| {
        *colours += usize::from(series.mark.has_own_colour());
        Some((colours.saturating_sub(1), series))
    })
}

/// Beyond it, an axis's own arithmetic may overflow.
const LARGEST: f64 = 1e100;
