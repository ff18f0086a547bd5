//! Draws plots as SVG text that needs no other file.

mod legend;

use std::ops::Range;

use anyhow::Result;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use serde::{Deserialize, Serialize};

pub struct Plot {
    pub x_title: String,
    pub y_title: String,
    pub series: Vec<Series>,
}

pub struct Series {
    /// A series with an empty label stays out of the legend.
    pub label: String,
    pub mark: Mark,
    /// In the order in which a line joins them. Those that are not finite are left out.
    pub points: Vec<(f64, f64)>,
}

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
}

type Canvas<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

impl Plot {
    /// The vertical axis always shows 0.
    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, SIZE))?;
        Ok(svg)
    }

    fn draw(&self, backend: SVGBackend) -> Result<()> {
        let area = backend.into_drawing_area();
        area.fill(&WHITE)?;
        let legend_height = legend::draw(&area, &self.series)?;
        let points = || self.series.iter().flat_map(Series::finite_points);
        let mut canvas = ChartBuilder::on(&area)
            .margin_top(legend_height + 8)
            .margin_left(EDGE)
            .margin_right(24)
            .margin_bottom(EDGE)
            .x_label_area_size(52)
            .y_label_area_size(LEFT_MARGIN - EDGE)
            .build_cartesian_2d(
                span(points().map(|(x, _)| x)),
                span(points().map(|(_, y)| y).chain([0.0])),
            )?;
        canvas
            .configure_mesh()
            .x_desc(&self.x_title)
            .y_desc(&self.y_title)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(FONT)
            .axis_desc_style(FONT)
            .draw()?;
        for (index, series) in self.series.iter().enumerate() {
            series.draw(&mut canvas, index)?;
        }
        Ok(area.present()?)
    }
}

impl Series {
    fn finite_points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.points.iter().copied().filter(|(x, y)| x.abs() < LARGEST && y.abs() < LARGEST)
    }

    fn draw(&self, canvas: &mut Canvas, index: usize) -> Result<()> {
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
            Mark::Points => {}
        }
        if matches!(self.mark, Mark::Line | Mark::Points) {
            canvas.draw_series(
                points.iter().map(|&at| EmptyElement::at(at) + marker((0, 0), index)),
            )?;
        }
        Ok(())
    }
}

/// Covers the values, with a little room beyond either end unless that end is 0.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = ends.unwrap_or_default();
    let room = if high - low > 1e-9 * high.abs().max(1.0) {
        0.04 * (high - low)
    } else {
        high.abs().max(1.0)
    };
    (if low == 0.0 { 0.0 } else { low - room })..high + room
}

fn tick(value: &f64) -> String {
    // Adding 0 turns -0 into 0.
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
fn colour(index: usize) -> RGBColor {
    const COLOURS: [(u8, u8, u8); 7] = [
        (0, 114, 178),
        (213, 94, 0),
        (0, 158, 115),
        (204, 121, 167),
        (0, 0, 0),
        (230, 159, 0),
        (86, 180, 233),
    ];
    let (red, green, blue) = COLOURS[index % COLOURS.len()];
    RGBColor(red, green, blue)
}

/// Shapes differ too, for print.
fn marker((x, y): (i32, i32), index: usize) -> Polygon<(i32, i32)> {
    const SHAPES: [&[(i32, i32)]; 4] = [
        &[(-3, -3), (3, -3), (3, 3), (-3, 3)],
        &[(0, -5), (4, 3), (-4, 3)],
        &[(0, -4), (4, 0), (0, 4), (-4, 0)],
        &[(0, 5), (4, -3), (-4, -3)],
    ];
    let corners = SHAPES[index % SHAPES.len()].iter().map(|(dx, dy)| (x + dx, y + dy));
    Polygon::new(Vec::from_iter(corners), colour(index).filled())
}

/// Beyond it, an axis's own arithmetic may overflow.
const LARGEST: f64 = 1e100;
const SIZE: (u32, u32) = (720, 420);
const EDGE: i32 = 8;
const LEFT_MARGIN: i32 = 80;
const FONT: (&str, u32) = ("sans-serif", 17);

#[cfg(test)]
mod tests {
    use super::*;

    fn svg(label: &str, mark: Mark, points: &[(f64, f64)]) -> String {
        let series = vec![Series { label: label.into(), mark, points: points.to_vec() }];
        Plot { x_title: label.into(), y_title: label.into(), series }.svg().unwrap()
    }

    #[test]
    fn text_stays_text() {
        let svg = svg("<b>&", Mark::Line, &[(0.0, 1.0), (2.0, 3.0)]);
        assert_eq!(svg.matches("&lt;b&gt;&amp;").count(), 3);
        assert!(!svg.contains("<b>") && svg.trim_end().ends_with("</svg>"));
    }

    #[test]
    fn any_points_give_a_plot() {
        let odd = [(f64::NAN, 1.0), (1.0, f64::INFINITY), (5.0, -2.0), (f64::MAX, f64::MIN)];
        for mark in [Mark::Line, Mark::Points, Mark::Dashed, Mark::Bars(1.0)] {
            for points in
                [&[][..], &[(0.0, 0.0)], &[(0.0, 0.0), (1e-320, 1e-320)], &[(7.0, 7.0); 2], &odd]
            {
                assert!(!svg("a", mark, points).contains("NaN"));
            }
        }
    }
}
