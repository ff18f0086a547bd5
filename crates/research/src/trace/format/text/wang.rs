//! Wang-style text: a time and a signed number on each line. WFDefProxy's traces are this too.

use anyhow::{Context, Result, bail, ensure};
use atamaraw_proto::shaper::Cell;

use super::columns::{Columns, Mark};
use super::lines::Table;
use super::number;
use crate::trace::format::limits::Budget;
use crate::trace::format::timeline::{PICOS_PER_SECOND, Picos, Timeline, direction_of};

/// How WFDefProxy's traces mark a dummy, beside 1 for a real cell.
const DUMMY: i128 = 888;

/// Beyond any Unix time in seconds, and below any recent one in milliseconds.
const LATEST_TIME: Picos = 100_000_000_000 * PICOS_PER_SECOND;

pub fn parse(table: &Table, budget: &Budget) -> Result<Vec<Cell>> {
    let columns = columns(table).with_context(|| table.first_line.place())?;
    let (timeline, sizes) = scan(table, &columns, None, budget)?;
    if sizes.are_wfdefproxys() {
        return scan(table, &columns, Some(DUMMY), budget)?.0.finish();
    }
    timeline.finish()
}

fn columns(table: &Table) -> Result<Columns> {
    let first = table.first.get();
    ensure!(
        first.len() > 1,
        "only one column; the line is cut short, or the data has directions without timing"
    );
    let is_direction =
        |field: &&[u8]| number::whole(field, "direction").is_ok_and(|n| n.abs() == 1);
    ensure!(
        first.len() <= 3 || !first.iter().all(is_direction),
        "directions without timing; expected a time and a direction on each line"
    );
    Columns::new(table.header.map(|line| line.text), first.len())
}

/// Which sizes a file holds.
#[derive(Default)]
struct Sizes {
    one: bool,
    dummy: bool,
    other: bool,
}

impl Sizes {
    /// Among other sizes, 888 is just a size.
    fn are_wfdefproxys(&self) -> bool {
        self.one && self.dummy && !self.other
    }
}

fn scan<'a>(
    table: &Table,
    columns: &Columns,
    dummy_size: Option<i128>,
    budget: &'a Budget,
) -> Result<(Timeline<'a>, Sizes)> {
    let mut timeline = Timeline::new(budget);
    let mut sizes = Sizes::default();
    let mut zero_filled = false;
    table.for_each_row(|line, fields| {
        if fields.len() != columns.count {
            let cause = if fields.len() < columns.count { "is cut short" } else { "is too long" };
            bail!("the line {cause}: expected {} columns, found {}", columns.count, fields.len());
        }
        let time = number::scaled(fields[columns.time], columns.time_shift, "time")?;
        ensure!(
            time.abs() < LATEST_TIME,
            "the time is too large for seconds; a header such as \"time_ms,direction\" sets its unit"
        );
        let signed = number::whole(fields[columns.direction], "direction")?;
        match signed.abs() {
            // Rows of zeros fill an exported array up to its width.
            0 if time == 0 && (sizes.one || sizes.dummy || sizes.other) => {
                zero_filled = true;
                return Ok(());
            }
            0 => bail!("the direction is 0; expected 1 or -1, or a signed size"),
            1 => sizes.one = true,
            DUMMY => sizes.dummy = true,
            // Taken for a size, it would turn every dummy above it into a real cell.
            8 | 88 if !line.ended && sizes.are_wfdefproxys() => {
                bail!("the line is cut short, within the {DUMMY} that marks a dummy")
            }
            _ => sizes.other = true,
        }
        ensure!(!zero_filled, "a cell follows a line whose direction is 0");
        let marked_real = match &columns.mark {
            Some(mark) => is_real(fields[mark.column], mark)?,
            None => true,
        };
        if (marked_real && dummy_size != Some(signed.abs())) || timeline.admits_padding() {
            timeline.push(time, direction_of(signed < 0))?;
        }
        Ok(())
    })?;
    Ok((timeline, sizes))
}

fn is_real(field: &[u8], mark: &Mark) -> Result<bool> {
    match number::whole(field, "mark") {
        Ok(value @ (0 | 1)) => Ok(value == mark.real_value),
        _ => bail!(
            "column {} must be 0 or 1, to tell data from padding; \
             a header such as \"time,direction,size\" gives it another meaning",
            mark.column + 1
        ),
    }
}
