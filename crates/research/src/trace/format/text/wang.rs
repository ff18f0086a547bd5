//! Wang-style text: a time and a direction on each line. WFDefProxy's traces are this too.

use anyhow::{Context, Result, bail, ensure};
use atamaraw_proto::shaper::Cell;
use csv::ByteRecord;

use super::table::Table;
use super::{columns, number};
use crate::trace::format::limits::Budget;
use crate::trace::format::meaning::{Column, TimeUnit};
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
    let (columns, skipped) = table.at(table.start, || layout(table, &meaning.columns))?;
    let find =
        |wanted: &[Column]| wanted.iter().find_map(|it| columns.iter().position(|own| own == it));
    let clock = find(&[Column::Time, Column::Gap]).context("--columns names no time or gap")?;
    let way = find(&[Column::Direction, Column::Size, Column::Cells])
        .context("--columns names no direction")?;
    let (amount, mark) =
        (find(&[Column::Size, Column::Cells]), find(&[Column::Real, Column::Padding]));
    let unit = meaning.time_unit.map_or_else(|| columns::unit(table, clock), |it| Ok(Some(it)))?;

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
        table.at(row.at, || {
            bail!(
                "the direction is 0; for directions of 0 and 1, pass --outgoing 0 or --outgoing 1"
            )
        })?;
    }
    let marks_dummies = columns[way] == Column::Direction && has_dummies(&rows);
    if meaning.outgoing.is_none() && (amount == Some(way) || !marks_dummies) {
        let name = table.names().and_then(|names| names.get(way).cloned());
        check_sizes(&rows, amount == Some(way), name.unwrap_or(format!("{}", way + 1)))?;
    }
    let (trend, is_given) = (Trend::of(&times), !meaning.columns.is_empty());
    if columns[clock] == Column::Gap && (is_given || !trend.only_rises()) {
        if let Some(row) = times.iter().position(|gap| *gap < 0) {
            table.at(rows[row].at, || bail!("a gap is negative"))?;
        }
        (1..times.len()).for_each(|row| times[row] += times[row - 1]);
    } else if !is_given && trend.wanders() {
        bail!(
            "its times fall about as often as they rise; if they are gaps, say so with --columns gap,direction"
        );
    }
    unit.map_or_else(|| check_seconds(&times), |_| Ok(()))?;

    let mut timeline = Timeline::new(budget);
    for (Row { at, signed, amount: own, real }, time) in rows.into_iter().zip(times) {
        let (direction, size) = (direction_of(signed < 0), signed.unsigned_abs());
        if (real && !(marks_dummies && size != 1)) || timeline.admits_padding() {
            table.at(at, || match own {
                Some(cells) if amount.is_some_and(|at| columns[at] == Column::Cells) => {
                    timeline.push_cells(time, direction, cells)
                }
                None if marks_dummies || size == 1 => timeline.push(time, direction),
                _ => timeline.push_bytes(time, direction, own.unwrap_or(size)),
            })?;
        }
    }
    timeline.finish("Wang-style text")
}

/// The columns, and 1 if the first row only numbers them, as pandas does.
fn layout(table: &Table, given: &[Column]) -> Result<(Vec<Column>, usize)> {
    let whole = |field: &[u8]| number::whole(field, "").ok();
    let (first, rows) = (&table.first, || table.rows().flatten().map(|row| row.0));
    let is_direction = |field| whole(field).is_some_and(|number| number.abs() == 1);
    let has_timing = first.len() > 1 && !(first.len() > 3 && first.iter().all(is_direction));
    ensure!(has_timing, "the line is cut short, or the data has directions without timing");
    if let Some(columns) = columns::named(table).filter(|_| given.is_empty()) {
        return Ok((columns, 0));
    }
    let second = rows().nth(1).unwrap_or_else(|| first.clone());
    let counts_up = (0..).zip(first).all(|(place, field)| field == format!("{place}").as_bytes());
    let has_index = second.len() == first.len() + 1 && &second[0] == b"0";
    let is_plain = |it: &[u8]| {
        !it.contains(&b'.') && whole(it).is_some_and(|it| matches!(it.abs(), 0 | 1 | 888 | 999))
    };
    let is_header =
        counts_up && (has_index || first.len() > 2 || !second.get(1).is_none_or(is_plain));
    let mut columns = vec![Column::Skip; usize::from(is_header && has_index)];
    columns.extend([Column::Time, Column::Direction]);
    if first.len() == 3 {
        let is_size = |row: ByteRecord| {
            row.get(columns.len())
                .and_then(whole)
                .is_none_or(|it| it.abs() > 1 && it.abs() < 1 << 16)
        };
        columns.push(if rows().skip(is_header.into()).all(is_size) {
            Column::Size
        } else {
            Column::Real
        });
    }
    ensure!(
        first.len() <= 3 || !given.is_empty(),
        "found {} columns; name them in a header or with --columns",
        first.len()
    );
    Ok((if given.is_empty() { columns } else { given.to_vec() }, is_header.into()))
}

/// Positive if outgoing.
fn signed(field: &[u8], outgoing: Option<&str>) -> Result<i128> {
    let number = number::whole(field, "direction");
    let is_one_of =
        |words: &str| words.split(' ').any(|it| field.eq_ignore_ascii_case(it.as_bytes()));
    match (outgoing, number) {
        (None, Ok(number)) => Ok(number),
        (Some("-1"), Ok(number)) => Ok(-number),
        (Some("1" | "+1"), Ok(number)) if number.unsigned_abs() >= SMALLEST_SIZE => Ok(number),
        (Some(value), Ok(number)) if value.parse() == Ok(number) => Ok(1),
        (Some(value), _) if !field.is_empty() => Ok(if is_one_of(value) { 1 } else { -1 }),
        _ if is_one_of("out outgoing up send sent") => Ok(1),
        _ if is_one_of("in incoming down recv received") => Ok(-1),
        (_, refusal) => refusal.context("see --columns and --outgoing"),
    }
}

fn is_real(fields: &ByteRecord, mark: Option<(usize, Column)>) -> Result<bool> {
    let says = |word: &str, field: &[u8]| field.eq_ignore_ascii_case(word.as_bytes());
    let Some((at, column)) = mark else {
        return Ok(!fields.iter().any(|field| says("dummy", field) || says("padding", field)));
    };
    let value = ["false", "true"].iter().position(|word| says(word, &fields[at]));
    let value = value.map(|it| it as i128).or(number::whole(&fields[at], "mark").ok());
    ensure!(
        matches!(value, Some(0 | 1)),
        "column {} must be 0 or 1, to tell data from padding; --columns gives it another meaning",
        at + 1
    );
    Ok((value == Some(1)) == (column == Column::Real))
}

/// Among other sizes, 888 is just a size.
fn has_dummies(rows: &[Row]) -> bool {
    let sizes = || rows.iter().map(|row| row.signed.unsigned_abs());
    sizes().any(|size| size == 1) && sizes().all(|size| size == 1 || DUMMIES.contains(&size))
}

/// Refuses a column of directions whose numbers are neither 1 and -1 nor plainly signed sizes.
fn check_sizes(rows: &[Row], is_named: bool, name: String) -> Result<()> {
    let sizes = rows.iter().map(|row| row.signed.unsigned_abs());
    let others = std::collections::BTreeSet::from_iter(sizes.clone().filter(|size| *size != 1));
    let (Some(&largest), name) = (others.last(), name.escape_debug()) else { return Ok(()) };
    let ones = sizes.filter(|size| *size == 1).count();
    let is_code =
        largest < SMALLEST_SIZE || 2 * ones > rows.len() || (ones > 0 && others.len() == 1);
    ensure!(
        is_named || !is_code,
        "column {name} holds {largest}, which may be a mark, a count or a size; see --columns and --outgoing"
    );
    let has_signs = rows.iter().any(|row| row.signed < 0) || (rows.len() < 10 && others.len() == 1);
    ensure!(
        has_signs,
        "column {name} is unsigned, with no direction beside it; see --columns and --outgoing"
    );
    Ok(())
}
