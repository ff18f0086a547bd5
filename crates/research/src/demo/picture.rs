//! The demo as a picture: each page with no defence on the left, and as it was seen on the right.

use atamaraw_profile::shown::shown;
use atamaraw_proto::shaper::{Direction, SECOND, seconds};
use maud::{Markup, html};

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
        let shapes = match self.profile.plan.paths(60 * SECOND) {
            Some(1) => "Every page has the same shape".to_owned(),
            Some(paths) => format!("Each page is padded to one of {paths} shapes"),
            None => "Each page is padded to steady rates".to_owned(),
        };
        let findings = [vec![self.finding()], self.cost()].concat();
        let legend =
            "Height is the rate of data, on one scale: download above each line, and upload below.";
        let notes = [vec![legend.to_owned()], self.notes()].concat();
        let line = |number: usize| bottom + 48.0 + 19.0 * number as f64;
        let body = html! {
            g font-size="19" font-weight="bold" { (text((20.0, 34.0), Anchor::Start, TITLE)) }
            g fill=(VERMILION) { (heading((LEFT, 66.0), "With no defence")) }
            (text((LEFT, 85.0), Anchor::Start, "Each page has a shape of its own"))
            g fill=(BLUE) { (heading((RIGHT, 66.0), &format!("With atamaraw's profile {}", shown(self.name)))) }
            (text((RIGHT, 85.0), Anchor::Start, &shapes))
            @for (group, top) in self.groups.iter().zip(&tops) { (self.band(group, *top)) }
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

    /// The ground behind a group's right side, with what it looks like.
    fn band(&self, group: &[Shown], top: f64) -> Markup {
        let (height, x) = (ROW * group.len() as f64, (RIGHT + SIDE + WIDTH - 12.0) / 2.0);
        let is_hidden = group.len() + self.others_like(group).unwrap_or(0) > 1;
        let (ground, ink) = if is_hidden { ("#e4f1fa", "#005a8c") } else { ("#f3f3f3", "#555") };
        let words = self.likeness(group);
        let first = top + height / 2.0 + 12.5 - 8.0 * words.len() as f64;
        html! {
            rect x=(RIGHT - 8.0) y=(top) width=(WIDTH - RIGHT - 4.0) height=(height) rx="6" fill=(ground) {}
            @for (number, line) in words.iter().enumerate() {
                g fill=(ink) font-weight=[(is_hidden && number + 1 == words.len()).then_some("bold")] {
                    (text((x, first + 16.0 * number as f64), Anchor::Middle, line))
                }
            }
        }
    }
}

const TITLE: &str = "What someone who watches your connection sees";
const COLUMNS: usize = 110;
/// These are all in pixels: where each side begins and how wide it is, and where the rows lie.
const LEFT: f64 = 90.0;
const RIGHT: f64 = 432.0;
const SIDE: f64 = 300.0;
const TOP: f64 = 96.0;
const ROW: f64 = 48.0;
const GAP: f64 = 6.0;
