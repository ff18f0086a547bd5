//! Draws traffic and plans against time, as SVG that needs no other file.
//!
//! A picture brings its own white ground, so it reads the same on a dark page.

mod axis;
mod plan;
mod traffic;

use maud::{Markup, html};

pub(crate) use self::axis::Axis;
pub(crate) use self::plan::Tree;
pub use self::plan::plan_plot;
pub(crate) use self::traffic::Curve;

/// A place in a picture, in pixels from its top left.
pub(crate) type Point = (f64, f64);

/// Which part of a text stands at its place.
#[derive(Clone, Copy)]
pub(crate) enum Anchor {
    Start,
    Middle,
    End,
}

/// A whole picture. `title` describes it for a reader who cannot see it.
pub(crate) fn svg(height: f64, title: &str, body: Markup) -> Markup {
    html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(WIDTH) height=(height)
            viewBox=(format!("0 0 {WIDTH} {height}")) role="img"
            font-family="Helvetica, Arial, sans-serif" font-size="13" fill=(INK) {
            title { (title) }
            rect width=(WIDTH) height=(height) rx="8" fill="#fff" {}
            (body)
        }
    }
}

pub(crate) fn text((x, y): Point, anchor: Anchor, words: &str) -> Markup {
    let anchor = match anchor {
        Anchor::Start => "start",
        Anchor::Middle => "middle",
        Anchor::End => "end",
    };
    html! { text x=(pixels(x)) y=(pixels(y)) text-anchor=(anchor) { (words) } }
}

pub(crate) fn heading(at: Point, words: &str) -> Markup {
    html! { g font-weight="bold" font-size="15" { (text(at, Anchor::Start, words)) } }
}

/// Draws a line through the points of each run.
pub(crate) fn lines<Run: IntoIterator<Item = Point>>(
    runs: impl IntoIterator<Item = Run>,
    colour: &str,
    width: f64,
) -> Markup {
    let outline = String::from_iter(runs.into_iter().map(outline));
    html! { path d=(outline) fill="none" stroke=(colour) stroke-width=(width) {} }
}

/// The points in the words of SVG's paths.
fn outline(points: impl IntoIterator<Item = Point>) -> String {
    let points = points.into_iter().map(|(x, y)| format!("{} {}", pixels(x), pixels(y)));
    format!("M{}", Vec::from_iter(points).join(" "))
}

fn pixels(length: f64) -> f64 {
    (10.0 * length).round() / 10.0
}

pub(crate) const WIDTH: f64 = 880.0;
pub(crate) const INK: &str = "#1a1a1a";
pub(crate) const GREY: &str = "#8c8c8c";
pub(crate) const FAINT: &str = "#e3e3e3";
/// These three are Okabe and Ito's, which colour-blind readers can tell apart.
pub(crate) const BLUE: &str = "#0072b2";
pub(crate) const SKY: &str = "#56b4e9";
pub(crate) const VERMILION: &str = "#d55e00";
