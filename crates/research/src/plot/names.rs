//! Writes each point's name beside it, where it hides the fewest other names and points.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::series::{Canvas, Mark, Series, styled};
use super::style::{FONT, LEFT_MARGIN, colour};

/// The left, top, right and bottom, in pixels.
type Box = [i32; 4];

pub fn draw(
    area: &DrawingArea<SVGBackend, Shift>,
    canvas: &Canvas,
    series: &[Series],
) -> Result<()> {
    let names = styled(series).filter(|(_, series)| series.mark == Mark::Name);
    let names = Vec::from_iter(names.flat_map(|(index, series)| {
        series.finite_points().map(move |at| (index, &series.label, canvas.backend_coord(&at)))
    }));
    let mut taken = Vec::from_iter(names.iter().map(|&(.., (x, y))| [x - 5, y - 5, x + 5, y + 5]));
    let (right, top) =
        (area.dim_in_pixel().0 as i32, canvas.plotting_area().get_pixel_range().1.start);
    for (index, name, (x, y)) in names {
        let width = CHARACTER * name.chars().count() as i32;
        let places = [0, -1, 1, -2, 2, 3, -3, 4, 5, 6].into_iter().flat_map(|row| {
            let top = y - LINE / 2 + row * LINE;
            [x + GAP, x - GAP - width].map(|left| [left, top, left + width, top + LINE])
        });
        let flaws = |place: &Box| {
            let is_outside = place[0] < LEFT_MARGIN || place[2] > right || place[1] < top - LINE;
            (is_outside, taken.iter().filter(|other| overlap(place, other)).count())
        };
        let Some(place) = places.min_by_key(flaws) else { continue };
        let near = (if place[0] > x { place[0] } else { place[2] }, place[1] + LINE / 2);
        area.draw(&PathElement::new([(x, y), near], colour(index).mix(0.3)))?;
        area.draw_text(
            name,
            &(FONT.0, LINE).into_font().color(&colour(index)),
            (place[0], place[1] + 2),
        )?;
        taken.push(place);
    }
    Ok(())
}

fn overlap(a: &Box, b: &Box) -> bool {
    a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3]
}

const LINE: i32 = 15;
const CHARACTER: i32 = 7;
const GAP: i32 = 8;
