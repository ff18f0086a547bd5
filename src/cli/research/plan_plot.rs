//! `atamaraw inspect P --plot`

use std::collections::BTreeSet;

use anyhow::Result;
use atamaraw_proto::plan::{Plan, Position};
use atamaraw_proto::shaper::{Micros, SECOND, seconds};
use atamaraw_research::plot::{Mark, Plot, Series};

/// Draws the downstream's rate on every path of an opening's first minute, with the stops and forks.
pub fn plan_plot(plan: &Plan) -> Result<String> {
    let (mut lines, mut stops, mut forks) = (Vec::new(), Vec::new(), Vec::new());
    let rate = |index: usize| 1.0 / seconds(plan.states[index].rates.down);
    // Paths that meet again are drawn once.
    let (mut waiting, mut drawn) = (BTreeSet::from([(Position::opening(0), 0)]), 0);
    while let Some((start, index)) = waiting.pop_first().filter(|_| drawn < MOST_STATES) {
        let (state, height) = (&plan.states[index], rate(index));
        let end = start.after(state);
        let corner = (seconds(end.time.min(SHOWN)), height);
        lines.extend([(seconds(start.time), height), corner]);
        drawn += 1;
        if end.time >= SHOWN {
            continue;
        }
        let (rests, onward): (Vec<_>, Vec<_>) =
            state.followers().into_iter().partition(|&it| plan.states[it].is_resting());
        stops.extend((!rests.is_empty()).then_some(corner));
        forks.extend((onward.len() > 1).then_some(corner));
        for follower in onward {
            lines.extend([corner, (corner.0, rate(follower))]);
            waiting.insert((end, follower));
        }
    }
    let series = |label: &str, mark, points| Series { label: label.to_owned(), mark, points };
    Plot {
        x_title: "Seconds from the opening".into(),
        y_title: "Frames a second, downstream".into(),
        series: vec![
            series("The path can return to rest", Mark::Points, stops),
            series("", Mark::Intervals, lines),
            series("The path forks", Mark::Points, forks),
        ],
    }
    .svg()
}

const SHOWN: Micros = 60 * SECOND;
/// The earliest ones. More would only fill the picture.
const MOST_STATES: usize = 2000;
