//! WFDefProxy's raw client log: tagged lines of Unix nanoseconds, real bytes and dummy bytes.

use anyhow::{Context, Result, bail};
use atamaraw_proto::shaper::Cell;

use super::number;
use super::table::{lines, place};
use crate::trace::format::limits::Budget;
use crate::trace::format::timeline::{Timeline, direction_of};

pub const TAG: &str = "[TRACE_LOG]";
const BYTES_PER_CELL: u128 = 536;

/// Where each tagged line begins, and what follows its tag.
pub fn records(text: &str) -> impl Iterator<Item = (usize, &str)> {
    lines(text).filter_map(|(at, line)| Some((at, line.split('#').next()?.split_once(TAG)?.1)))
}

pub fn parse(text: &str, budget: &Budget) -> Result<Vec<Cell>> {
    let mut timeline = Timeline::new(budget);
    for (at, record) in records(text) {
        add_record(record, &mut timeline).with_context(|| place(text, at))?;
    }
    timeline.finish("WFDefProxy log")
}

fn add_record(record: &str, timeline: &mut Timeline) -> Result<()> {
    let fields = record.split([' ', '\t', ',', ';', '"']).filter(|field| !field.is_empty());
    let [time, real, dummy] = Vec::from_iter(fields.map(str::as_bytes))[..] else {
        bail!("the line is cut short or too long: expected nanoseconds, real and dummy bytes");
    };
    let time = number::scaled(time, 3, "time")?;
    let real = number::whole(real, "count of real bytes")?;
    let dummy = number::whole(dummy, "count of dummy bytes")?;
    let padding = cells_in(dummy.unsigned_abs()) > 0 && timeline.admits_padding();
    let mut push =
        |it: i128| timeline.push_cells(time, direction_of(it < 0), cells_in(it.unsigned_abs()));
    [real].into_iter().chain(padding.then_some(dummy)).try_for_each(&mut push)
}

/// Halves go to the even side, as in the Python that WFDefProxy's users convert logs with.
fn cells_in(bytes: u128) -> u128 {
    let (cells, rest) = (bytes / BYTES_PER_CELL, bytes % BYTES_PER_CELL);
    cells + u128::from(2 * rest + cells % 2 > BYTES_PER_CELL)
}
