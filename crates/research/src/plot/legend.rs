//! A legend above the plot, where it can hide no data.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::series::{Mark, Series, styled};
use super::style::{FONT, LEFT_MARGIN, SIZE, colour, marker};

/// Returns the height that it took.
pub fn draw(area: &DrawingArea<SVGBackend, Shift>, series: &[Series]) -> Result<i32> {
    let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
    let (mut x, mut y, mut height) = (LEFT_MARGIN, ROW / 2 + 4, 4);
    let is_listed = |series: &Series| !series.label.is_empty() && series.mark != Mark::Name;
    for (index, series) in styled(series).filter(|(_, series)| is_listed(series)) {
        let width = SAMPLE + 22 + CHARACTER * series.label.chars().count() as i32;
        if x > LEFT_MARGIN && x + width > SIZE.0 as i32 {
            (x, y) = (LEFT_MARGIN, y + ROW);
        }
        let stroke = |from: i32, to: i32| {
            area.draw(&PathElement::new(
                [(x + from, y), (x + to, y)],
                colour(index).stroke_width(2),
            ))
        };
        match series.mark {
            Mark::Line => stroke(0, SAMPLE)?,
            Mark::Dashed => (0..SAMPLE).step_by(9).try_for_each(|from| stroke(from, from + 6))?,
            Mark::Bars(_) => {
                area.draw(&Rectangle::new(
                    [(x, y - 5), (x + SAMPLE, y + 5)],
                    colour(index).filled(),
                ))?;
            }
            Mark::Points | Mark::Intervals | Mark::Name => {}
        }
        if matches!(series.mark, Mark::Line | Mark::Points) {
            area.draw(&marker((x + SAMPLE / 2, y), index))?;
        }
        area.draw_text(&series.label, &style, (x + SAMPLE + 6, y))?;
        (x, height) = (x + width, y + ROW / 2);
    }
    Ok(height)
}

const ROW: i32 = 22;
const SAMPLE: i32 = 24;
/// The reader's font is unknown, so this allows for a wide one.
const CHARACTER: i32 = 8;
