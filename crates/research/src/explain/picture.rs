//! One load's demand, what an observer saw of it and its path, over one axis of time.

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, Direction, SECOND, seconds};
use maud::{Markup, html};

use super::Explanation;
use crate::picture::{
    Anchor, Axis, BLUE, Curve, GREY, INK, SKY, Tree, VERMILION, WIDTH, heading, lines, svg, text,
};
use crate::trace::format::Frame;

impl Explanation<'_> {
    pub(super) fn picture(&self) -> Markup {
        let frames = &self.course.frames;
        let last = frames.last().map_or(0, |frame| frame.time).max(self.finished_at).max(SECOND);
        let span = last + last / 20;
        let time = Axis::linear(seconds(span), 12, 70.0..WIDTH - 30.0);
        let curve = |cells: &[Cell]| Curve::new(cells, span, COLUMNS);
        let of_frames = |is_drawn: fn(&&Frame) -> bool| {
            let drawn = frames.iter().filter(is_drawn);
            curve(&Vec::from_iter(drawn.map(|it| Cell::new(it.time, it.direction))))
        };
        let (demand, seen, data) =
            (curve(&self.course.demand), of_frames(|_| true), of_frames(|frame| frame.real));
        let plan = self.setting.profile.filter(|_| !self.course.path.is_empty());
        let body = html! {
            (panel(&time, 0.0, "Demand: cells a second", &[(&demand, VERMILION, "")]))
            (panel(&time, PANEL, "What the observer saw: frames a second",
                &[(&seen, SKY, "Padding"), (&data, BLUE, "Data, which looks the same")]))
            @if let Some(profile) = plan { (self.path(&profile.plan, &time, 2.0 * PANEL)) }
        };
        let height = if plan.is_some() { 3.4 * PANEL } else { 2.0 * PANEL };
        svg(height, "The load's demand, its frames and its path", body)
    }

    /// Draws the path over the others that its first opening could have taken.
    fn path(&self, plan: &Plan, time: &Axis, top: f64) -> Markup {
        let (path, way) = (&self.course.path, Direction::Down);
        let (all, taken) = (Tree::of(plan, path[0].state, path[0].start), Tree::taken(plan, path));
        let (title, top, bottom) = (top + 26.0, top + 44.0, top + 1.4 * PANEL - 30.0);
        let rate = Axis::logarithmic(all.rates(way).chain(taken.rates(way)), bottom..top);
        html! {
            (heading((20.0, title), "The path, in blue: frames a second down"))
            (Tree::legend((420.0, title)))
            (time.seconds(top, bottom)) (rate.across(time))
            (all.lines(way, time, &rate, GREY, 1.5))
            g opacity="0.45" { (all.marks(way, time, &rate)) }
            (taken.lines(way, time, &rate, BLUE, 4.0)) (taken.marks(way, time, &rate))
        }
    }
}

/// Draws curves over each other, each with its colour and its label, if it has one.
fn panel(time: &Axis, top: f64, title: &str, curves: &[(&Curve, &str, &str)]) -> Markup {
    let (title_line, top, bottom) = (top + 26.0, top + 44.0, top + PANEL - 30.0);
    let [up, down] = Direction::BOTH.map(|way| Curve::peak(curves.iter().map(|it| it.0), way));
    let scale = (bottom - top) / (up + down);
    let line = top + scale * down;
    let side = |peak: f64, end: f64| {
        let steps = ((end - line).abs() / 24.0) as u32;
        html! { @if steps > 0 { (Axis::linear(peak, steps, line..end).across(time)) } }
    };
    let labelled = curves.iter().filter(|(.., label)| !label.is_empty());
    html! {
        (heading((20.0, title_line), title))
        @for ((_, colour, label), x) in labelled.zip([540.0, 640.0]) {
            rect x=(x) y=(title_line - 11.0) width="12" height="12" fill=(colour) {}
            (text((x + 18.0, title_line), Anchor::Start, label))
        }
        (time.seconds(top, bottom)) (side(down, top)) (side(up, bottom))
        @for (curve, colour, _) in curves { (curve.area(time, line, scale, colour)) }
        (lines([[(time.pixels.start, line), (time.pixels.end, line)]], INK, 0.7))
    }
}

/// The height of a panel of traffic.
const PANEL: f64 = 220.0;
const COLUMNS: usize = 200;
