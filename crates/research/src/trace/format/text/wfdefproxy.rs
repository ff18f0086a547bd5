//! WFDefProxy's raw client log: tagged lines of Unix nanoseconds, real bytes and dummy bytes.

use anyhow::{Context, Result, bail};
use atamaraw_proto::shaper::Cell;

use super::lines::{Fields, Line, Lines};
use super::number;
use crate::trace::format::limits::Budget;
use crate::trace::format::timeline::{Timeline, direction_of};

const TAG: &[u8] = b"[TRACE_LOG]";
const BYTES_PER_CELL: u128 = 536;

pub fn is_log(text: &[u8]) -> bool {
    text.contains(&b'[') && Lines::new(text).any(|line| after_tag(&line).is_some())
}

pub fn parse(text: &[u8], budget: &Budget) -> Result<Vec<Cell>> {
    let mut timeline = Timeline::new(budget);
    for line in Lines::new(text) {
        if let Some(record) = after_tag(&line) {
            add_record(record, &mut timeline, budget).with_context(|| line.place())?;
        }
    }
    timeline.finish()
}

fn after_tag<'a>(line: &Line<'a>) -> Option<&'a [u8]> {
    let start = line.text.windows(TAG.len()).position(|window| window == TAG)?;
    (!line.text.starts_with(b"#")).then(|| &line.text[start + TAG.len()..])
}

fn add_record(record: &[u8], timeline: &mut Timeline, budget: &Budget) -> Result<()> {
    let mut fields = Fields::default();
    fields.split(record, true);
    let &[time, real, dummy] = fields.get() else {
        let cause = if fields.get().len() < 3 { "is cut short" } else { "is too long" };
        bail!("the line {cause}: expected nanoseconds, real bytes and dummy bytes");
    };
    let time = number::scaled(time, 3, "time")?;
    let real = number::whole(real, "count of real bytes")?;
    let dummy = number::whole(dummy, "count of dummy bytes")?;
    let padding = cells_in(dummy.unsigned_abs()) > 0 && timeline.admits_padding();
    for bytes in [real].into_iter().chain(padding.then_some(dummy)) {
        let cells = u64::try_from(cells_in(bytes.unsigned_abs())).unwrap_or(u64::MAX);
        budget.check_trace_cells(cells)?;
        (0..cells).try_for_each(|_| timeline.push(time, direction_of(bytes < 0)))?;
    }
    Ok(())
}

/// Halves go to the even side, as in the Python that WFDefProxy's users convert logs with.
fn cells_in(bytes: u128) -> u128 {
    let (cells, rest) = (bytes / BYTES_PER_CELL, bytes % BYTES_PER_CELL);
    cells + u128::from(2 * rest + cells % 2 > BYTES_PER_CELL)
}
