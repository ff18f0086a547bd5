//! Draws plots as SVG text that needs no other file.

mod legend;
mod names;
mod series;
mod style;

use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;

pub use self::series::{Mark, Series};
use self::style::{EDGE, FONT, LEFT_MARGIN, NAMED_SIZE, SIZE};

/// Some series over one pair of axes.
pub struct Plot {
    pub x_title: String,
    pub y_title: String,
    pub series: Vec<Series>,
}

impl Plot {
    /// The vertical axis always shows 0.
    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        // Names need room.
        let has_names = self.series.iter().any(|series| series.mark == Mark::Name);
        let size = if has_names { NAMED_SIZE } else { SIZE };
        self.draw(SVGBackend::with_string(&mut svg, size))?;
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
        for (index, series) in series::styled(&self.series) {
            series.draw(&mut canvas, index)?;
        }
        names::draw(&area, &canvas, &self.series)?;
        Ok(area.present()?)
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
        for mark in
            [Mark::Line, Mark::Points, Mark::Dashed, Mark::Bars(1.0), Mark::Intervals, Mark::Name]
        {
            for points in
                [&[][..], &[(0.0, 0.0)], &[(0.0, 0.0), (1e-320, 1e-320)], &[(7.0, 7.0); 2], &odd]
            {
                assert!(!svg("a", mark, points).contains("NaN"));
            }
        }
    }
}
