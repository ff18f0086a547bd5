//! The sizes, colours and shapes that a plot and its legend share.

use plotters::prelude::*;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub fn colour(index: usize) -> RGBColor {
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
pub fn marker((x, y): (i32, i32), index: usize) -> Polygon<(i32, i32)> {
    const SHAPES: [&[(i32, i32)]; 4] = [
        &[(-3, -3), (3, -3), (3, 3), (-3, 3)],
        &[(0, -5), (4, 3), (-4, 3)],
        &[(0, -4), (4, 0), (0, 4), (-4, 0)],
        &[(0, 5), (4, -3), (-4, -3)],
    ];
    let corners = SHAPES[index % SHAPES.len()].iter().map(|(dx, dy)| (x + dx, y + dy));
    Polygon::new(Vec::from_iter(corners), colour(index).filled())
}

pub const SIZE: (u32, u32) = (720, 420);
pub const NAMED_SIZE: (u32, u32) = (960, 600);
pub const EDGE: i32 = 8;
pub const LEFT_MARGIN: i32 = 80;
pub const FONT: (&str, u32) = ("sans-serif", 17);
