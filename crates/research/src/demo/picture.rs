//! The demo as a picture: each page with no defence on the left, and as it was seen on the right.

use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::{Direction, seconds};
use maud::{Markup, html};

use super::text::count;
use super::{Demo, Shown};
use crate::picture::{
    Anchor, Axis, BLUE, Curve, GREY, VERMILION, WIDTH, heading, lines, svg, text,
};

/// Where the curves are drawn, and how high.
struct Layout {
    /// The left side and the right.
    sides: [Axis; 2],
    /// Pixels for each frame a second.
    scale: f64,
    /// From the top of a row to its line.
    above: f64,
}

impl Demo<'_> {
    /// The picture, as SVG.
    pub fn picture(&self) -> String {
        let curves = Vec::from_iter(self.pages().flat_map(|page| self.curves(page)));
        let [up, down] = Direction::BOTH.map(|way| Curve::peak(&curves, way));
        let scale = (ROW - 6.0) / (up + down);
        let sides = [LEFT, RIGHT].map(|x| Axis::linear(seconds(self.span()), 5, x..x + SIDE));
        let layout = Layout { sides, scale, above: 3.0 + scale * down };

        let mut tops = vec![TOP];
        for group in &self.groups {
            tops.push(tops[tops.len() - 1] + ROW * group.len() as f64 + GAP);
        }
        let bottom = tops[self.groups.len()] - GAP;
        let (pages, shapes) = (self.pages().count(), count(self.groups.len(), "shape"));
        let findings = [self.finding(), self.cost()].concat();
        let legend =
            "Height is the rate of data, on one scale: download above each line, and upload below.";
        let notes = [vec![legend.to_owned()], self.notes()].concat();
        let line = |number: usize| bottom + 48.0 + 19.0 * number as f64;
        let body = html! {
            g font-size="19" font-weight="bold" { (text((20.0, 34.0), Anchor::Start, TITLE)) }
            g fill=(VERMILION) { (heading((LEFT, 66.0), "With no defence")) }
            (text((LEFT, 85.0), Anchor::Start, "Each page has a shape of its own"))
            g fill=(BLUE) { (heading((RIGHT, 66.0), &format!("With atamaraw's profile {}", shown(self.name)))) }
            (text((RIGHT, 85.0), Anchor::Start, &format!("The same {pages} pages, in {shapes}")))
            @for (group, top) in self.groups.iter().zip(&tops) { (band(group, *top)) }
            @for side in &layout.sides { (side.seconds(TOP, bottom + 4.0)) }
            @for (group, top) in self.groups.iter().zip(&tops) {
                @for (row, page) in group.iter().enumerate() {
                    (self.row(page, &layout, top + ROW * row as f64))
                }
            }
            @for (number, words) in findings.iter().enumerate() {
                g font-size="14" { (text((20.0, line(number)), Anchor::Start, words)) }
            }
            @for (number, words) in (findings.len()..).zip(&notes) {
                g fill="#555" font-size="12" { (text((20.0, line(number) + 4.0), Anchor::Start, words)) }
            }
        };
        svg(line(findings.len() + notes.len()), TITLE, body).into_string() + "\n"
    }

    fn curves(&self, page: &Shown) -> [Curve; 2] {
        [&page.example.trace.cells, &page.seen].map(|cells| Curve::new(cells, self.span(), COLUMNS))
    }

    fn row(&self, page: &Shown, layout: &Layout, top: f64) -> Markup {
        let line = top + layout.above;
        let sides = layout.sides.iter().zip(self.curves(page)).zip([VERMILION, BLUE]);
        html! {
            g font-weight="bold" { (text((20.0, line - 16.0), Anchor::Start, &format!("Page {}", page.letter))) }
            (text((20.0, line), Anchor::Start, &page.weight()))
            @for ((time, curve), colour) in sides {
                (lines([[(time.pixels.start, line), (time.pixels.end, line)]], GREY, 0.6))
                (curve.area(time, line, layout.scale, colour))
            }
            g fill=(GREY) font-size="20" { (text(((LEFT + SIDE + RIGHT - 8.0) / 2.0, line - 8.0), Anchor::Middle, "→")) }
        }
    }
}

/// The ground behind a group's right side, with what it shows.
fn band(group: &[Shown], top: f64) -> Markup {
    let (height, x) = (ROW * group.len() as f64, (RIGHT + SIDE + WIDTH - 12.0) / 2.0);
    let (ground, words) = match group.len() {
        1 => ("#f5f5f5", ["like no".to_owned(), "other here".to_owned()]),
        pages => ("#dcedf8", [format!("these {pages}"), "look alike".to_owned()]),
    };
    html! {
        rect x=(RIGHT - 8.0) y=(top) width=(WIDTH - RIGHT - 4.0) height=(height) rx="6" fill=(ground) {}
        g font-weight=[(group.len() > 1).then_some("bold")] fill=(if group.len() > 1 { BLUE } else { "#555" }) {
            @for (words, shift) in words.iter().zip([-3.0, 13.0]) {
                (text((x, top + height / 2.0 + shift), Anchor::Middle, words))
            }
        }
    }
}

const TITLE: &str = "What someone who watches your connection sees";
const COLUMNS: usize = 110;
/// These are all in pixels: where each side begins and how wide it is, and where the rows lie.
const LEFT: f64 = 90.0;
const RIGHT: f64 = 456.0;
const SIDE: f64 = 320.0;
const TOP: f64 = 96.0;
const ROW: f64 = 48.0;
const GAP: f64 = 6.0;
