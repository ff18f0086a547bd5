//! Prints what really happened beside what the observer saw.

use std::io::{self, Write};

use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Direction, Micros, SECOND, milliseconds, seconds};

use crate::measure::Capture;
use crate::trace::Trace;

/// The first two loads are meant to look alike, and a third to switch. Its set `is_told`, or else
/// the classifier's own answer.
pub fn show(
    out: &mut impl Write,
    loads: &[&Trace],
    captures: &[Capture],
    plan: &Plan,
    is_told: bool,
) -> io::Result<()> {
    writeln!(out, "\nMeasured on the wire. Each column counts one second.")?;
    for ((name, load), capture) in ["A", "B", "C"].into_iter().zip(loads).zip(captures) {
        show_load(out, name, load, capture)?;
    }

    writeln!(out, "\nWhat the observer learned")?;
    if !plan.records.are_of_one_frame() {
        let [a, b] = [0, 1].map(|page| captures[page].sizes().sum::<usize>());
        let slot = milliseconds(plan.records.slot);
        writeln!(
            out,
            "- Size: page A took {a} bytes and page B {b}, in records of {slot} ms of frames."
        )?;
    } else {
        let sizes = || captures.iter().flat_map(Capture::sizes);
        let size = sizes().min().unwrap_or(1);
        let odd = sizes().filter(|read| read % size != 0).count();
        writeln!(out, "- Size: traffic came in units of {size} bytes, with {odd} exceptions.")?;
    }

    let [a, b] = [0, 1].map(|page| Direction::BOTH.map(|way| captures[page].frames(way).len()));
    let (cells_a, cells_b) = (loads[0].cells.len(), loads[1].cells.len());
    write!(out, "- Pages A and B have {cells_a} and {cells_b} cells, ")?;
    if a == b {
        writeln!(out, "yet look alike: {} frames up and {} down.", a[0], a[1])?;
    } else {
        writeln!(out, "and should have looked alike; a busy machine delayed one.")?;
    }

    let cause = match is_told {
        true => "The classifier knows no generated page, so it was told to name an anonymity set",
        false => "The classifier put it in an anonymity set",
    };
    match captures.get(2).map(rate_change) {
        Some(Some((time, [before, after]))) => writeln!(
            out,
            "- Page C switched at about {:.1} s, from {:.0} frames/s up and {:.0} down to {:.0} and {:.0}.\n  \
             {cause} with rates of its own.\n  That names the set, not the site.",
            seconds(time),
            before[0],
            before[1],
            after[0],
            after[1]
        ),
        Some(None) => {
            writeln!(out, "- Page C kept its rates, though the simulator expected a switch.")
        }
        None if !plan.asks_for_sets() => Ok(()),
        None => writeln!(out, "- No generated page makes this profile switch to an anonymity set."),
    }
}

fn show_load(out: &mut impl Write, name: &str, load: &Trace, capture: &Capture) -> io::Result<()> {
    let frames = Direction::BOTH.map(|direction| capture.frames(direction));
    let total = frames[0].len() + frames[1].len();
    let padding = total.saturating_sub(load.cells.len());
    let (cells, duration) = (load.cells.len(), seconds(load.duration()));
    writeln!(
        out,
        "\nPage {name}: {cells} cells in {duration:.1} s; sent as {total} frames, {padding} of them padding"
    )?;
    let real = Direction::BOTH.map(|direction| {
        let own = load.cells.iter().filter(|cell| cell.direction() == direction);
        own.map(|cell| cell.time()).collect()
    });
    let columns = frames.iter().flatten().max().map_or(0, |last| last / SECOND + 1);
    let rows = [
        ("real up", &real[0]),
        ("real down", &real[1]),
        ("seen up", &frames[0]),
        ("seen down", &frames[1]),
    ];
    for (label, times) in rows {
        // Frames that are due on a whole second pass the observer on either side of it.
        let second = |time: Micros| (time + 2_000) / SECOND;
        let count = |column| match times.iter().filter(|&&time| second(time) == column).count() {
            0 => format!("{:>4}", "."),
            count => format!("{count:>4}"),
        };
        writeln!(out, "  {label:<9}{}", (0..columns).map(count).collect::<String>())?;
    }
    Ok(())
}

/// When the rates changed, and the frames a second before and after, from frame times alone.
fn rate_change(capture: &Capture) -> Option<(Micros, [[f64; 2]; 2])> {
    let lanes = Direction::BOTH.map(|direction| {
        let frames = capture.frames(direction);
        // The beat of rest follows the shaped frames.
        let shaped = frames.windows(2).take_while(|pair| pair[1] - pair[0] < SECOND / 4).count();
        frames.into_iter().take(shaped + 1).collect::<Vec<_>>()
    });
    let interval = |frames: &[Micros]| {
        let mut gaps: Vec<_> = frames.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_unstable();
        gaps.get(gaps.len() / 2).map(|&gap| gap.max(1) as f64)
    };
    let ends = |frames: &Vec<Micros>| {
        Some([
            interval(frames.first_chunk::<SAMPLE>()?)?,
            interval(frames.last_chunk::<SAMPLE>()?)?,
        ])
    };
    let intervals = [ends(&lanes[0])?, ends(&lanes[1])?];
    let contrast = |[before, after]: [f64; 2]| (after / before).ln().abs();
    let lane = usize::from(contrast(intervals[1]) > contrast(intervals[0]));
    let (frames, [before, after]) = (&lanes[lane], intervals[lane]);
    let is_new = |window: &&[Micros]| {
        interval(window).is_some_and(|gap| (gap - after).abs() < (gap - before).abs())
    };
    let time = frames.windows(SAMPLE).find(is_new).filter(|_| contrast(intervals[lane]) > 0.1)?
        [SAMPLE / 2];
    Some((time, [0, 1].map(|end| intervals.map(|lane| SECOND as f64 / lane[end]))))
}

/// Frames in each estimate of a rate.
const SAMPLE: usize = 16;
