//! Wang-style text: a time and a direction on each line. WFDefProxy's traces are this too.

use anyhow::{Context, Result, bail, ensure};
use atamaraw_proto::shaper::Cell;
use csv::ByteRecord;

use super::table::Table;
use super::{columns, number};
use crate::trace::format::limits::Budget;
use crate::trace::format::meaning::Column::{self, *};
use crate::trace::format::meaning::TimeUnit;
use crate::trace::format::timeline::{
    PICOS_PER_SECOND, Timeline, Trend, check_seconds, direction_of,
};

/// Beside 1 for a real cell, these mark a dummy.
const DUMMIES: [u128; 2] = [888, 999];
/// A smaller number is a code or a count, rather than a size in bytes.
const SMALLEST_SIZE: u128 = 100;

struct Row {
    at: usize,
    signed: i128,
    /// From a column of its own.
    amount: Option<u128>,
    real: bool,
}

pub fn parse(table: &Table, budget: &Budget) -> Result<Vec<Cell>> {
    let meaning = &budget.limits.meaning;
    let (columns, skipped) = table.at(table.start, || columns::layout(table, &meaning.columns))?;
    let find =
        |wanted: &[Column]| wanted.iter().find_map(|it| columns.iter().position(|own| own == it));
    let clock = find(&[Time, Gap]).context("--columns names no time or gap")?;
    let way = find(&[Direction, Size, Cells]).context("--columns names no direction")?;
    let (amount, mark) = (find(&[Size, Cells]), find(&[Real, Padding]));
    let unit = meaning.time_unit.map_or_else(|| columns::unit(table, clock), |it| Ok(Some(it)))?;

    let is_sign = meaning.outgoing.as_deref().is_none_or(|it| it == "-1") || columns.len() == 2;
    ensure!(is_sign || columns[way] == Direction, "--outgoing needs a direction; see --columns");
    let names = table.names().unwrap_or_default();
    budget.note_unused(names.iter().zip(&columns).filter(|it| *it.1 == Skip).map(|it| it.0));

    let shift = unit.unwrap_or(TimeUnit::S).shift();
    let (scale, mut is_whole) = (10i128.pow(shift as u32), true);
    let (mut times, mut rows) = (Vec::<i128>::new(), Vec::<Row>::new());
    for row in table.rows().skip(skipped) {
        let (fields, at, ended) = row?;
        table.at(at, || {
            let (width, found) = (columns.len(), fields.len());
            let cause = if found < width { "cut short" } else { "too long" };
            ensure!(found == width, "the line is {cause}: expected {width} columns, found {found}");
            let time = number::scaled(&fields[clock], shift, "time")?;
            // Beyond any Unix time in seconds, and below any recent one in milliseconds.
            let is_sane = time.abs() < 100_000_000_000 * PICOS_PER_SECOND;
            ensure!(is_sane, "the time is too large for seconds; name its unit with --time-unit");
            let is_grouped = is_whole
                && number::may_group_thousands(&fields[clock])
                && times.iter().any(|it| it / scale >= 100);
            ensure!(!is_grouped, "the time may have a separator of thousands; save it without");
            is_whole &= fields[clock].len() <= 3 && time % scale == 0;
            let signed = signed(&fields[way], meaning.outgoing.as_deref())?;
            let is_cut = !ended && [8, 88, 9, 99].contains(&signed.abs()) && has_dummies(&rows);
            ensure!(!is_cut, "the line is cut short, within the number that marks a dummy");
            let size = amount.map(|at| &fields[at]).filter(|size| !size.is_empty());
            let amount = size.map(|size| number::whole(size, "size")).transpose()?;
            let real = is_real(&fields, mark.map(|at| (at, columns[at])))?;
            rows.push(Row { at, signed, amount: amount.map(i128::unsigned_abs), real });
            times.push(time);
            budget.check_trace_cells(rows.len() as u64)
        })?;
    }
    // Rows of zeros fill an exported array up to its width.
    while rows.len() > 1 && rows.pop_if(|row| row.signed == 0 && times.last() == Some(&0)).is_some()
    {
        times.pop();
    }
    if let Some(row) = rows.iter().find(|row| row.signed == 0) {
        let hint = "for directions of 0 and 1, pass --outgoing 0 or --outgoing 1";
        table.at(row.at, || bail!("the direction is 0; {hint}"))?;
    }
    let marks_dummies = columns[way] != Cells && has_dummies(&rows);
    if meaning.outgoing.is_none() && !marks_dummies {
        let name = names.get(way).cloned().unwrap_or(format!("{}", way + 1));
        check_sizes(&rows, amount == Some(way))
            .with_context(|| format!("see --columns and --outgoing, for column {name:?}"))?;
    }
    let (trend, is_given) = (Trend::of(&times), !meaning.columns.is_empty());
    if columns[clock] == Gap && (is_given || !trend.only_rises()) {
        if let Some(row) = times.iter().position(|gap| *gap < 0) {
            table.at(rows[row].at, || bail!("a gap is negative"))?;
        }
        (1..times.len()).for_each(|row| times[row] += times[row - 1]);
    } else if !is_given && trend.wanders() {
        bail!("its times fall about as often as they rise; for gaps, pass --columns gap,direction");
    }
    unit.map_or_else(|| check_seconds(&times), |_| Ok(()))?;

    let mut timeline = Timeline::new(budget);
    for (Row { at, signed, amount: own, real }, time) in rows.into_iter().zip(times) {
        let (direction, size) = (direction_of(signed < 0), signed.unsigned_abs());
        if (real && !(marks_dummies && size != 1)) || timeline.admits_padding() {
            let is_count = amount.is_some_and(|at| columns[at] == Cells);
            table.at(at, || match own.filter(|_| !marks_dummies || amount != Some(way)) {
                Some(cells) if is_count => timeline.push_cells(time, direction, cells),
                None if marks_dummies || size == 1 => timeline.push(time, direction),
                _ => timeline.push_bytes(time, direction, own.unwrap_or(size)),
            })?;
        }
    }
    timeline.finish("Wang-style text")
}

/// Positive if outgoing.
fn signed(field: &[u8], outgoing: Option<&str>) -> Result<i128> {
    match (outgoing, number::whole(field, "direction")) {
        (None, Ok(number)) => Ok(number),
        (Some("-1"), Ok(number)) => Ok(-number),
        (Some("1" | "+1"), Ok(number)) if number.unsigned_abs() >= SMALLEST_SIZE => Ok(number),
        (Some(value), Ok(number)) if value.parse() == Ok(number) => Ok(1),
        (Some(value), _) if !field.is_empty() => Ok(if is_one_of(field, value) { 1 } else { -1 }),
        _ if is_one_of(field, "out outgoing up send sent") => Ok(1),
        _ if is_one_of(field, "in incoming down recv received") => Ok(-1),
        (_, refusal) => refusal.context("see --columns and --outgoing"),
    }
}

fn is_real(fields: &ByteRecord, mark: Option<(usize, Column)>) -> Result<bool> {
    let Some((at, column)) = mark else {
        return Ok(fields.len() == 2
            || !fields.iter().any(|field| is_one_of(field, "dummy padding pad fake")));
    };
    let value = ["false", "true"].iter().position(|word| is_one_of(&fields[at], word));
    let value = value.map(|it| it as i128).or(number::whole(&fields[at], "mark").ok());
    ensure!(matches!(value, Some(0 | 1)), "a mark must be 0 or 1; see --columns");
    Ok((value == Some(1)) == (column == Real))
}

fn is_one_of(field: &[u8], words: &str) -> bool {
    words.split(' ').any(|word| field.eq_ignore_ascii_case(word.as_bytes()))
}

/// Among other sizes, 888 is just a size.
fn has_dummies(rows: &[Row]) -> bool {
    let sizes = || rows.iter().map(|row| row.signed.unsigned_abs());
    sizes().any(|size| size == 1) && sizes().all(|size| size == 1 || DUMMIES.contains(&size))
}

/// Refuses a column of directions whose numbers are neither 1 and -1 nor plainly signed sizes.
fn check_sizes(rows: &[Row], is_named: bool) -> Result<()> {
    let sizes = rows.iter().map(|row| row.signed.unsigned_abs());
    let others = std::collections::BTreeSet::from_iter(sizes.clone().filter(|size| *size != 1));
    let Some(&largest) = others.last() else { return Ok(()) };
    let (ones, is_alone) = (sizes.filter(|size| *size == 1).count(), others.len() == 1);
    let is_code = largest < SMALLEST_SIZE || 2 * ones > rows.len() || (ones > 0 && is_alone);
    ensure!(is_named || !is_code, "{largest} may be a mark, a count or a size");
    let has_signs = rows.iter().any(|row| row.signed < 0) || (rows.len() < 10 && is_alone);
    ensure!(has_signs, "it is unsigned, with no direction beside it");
    Ok(())
}
