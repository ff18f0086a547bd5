//! Wang-style text: a time and a direction on each line. WFDefProxy's traces are this too.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_profile::shown::quoted;
use atamaraw_proto::shaper::Cell;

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
/// No packet is shorter than its headers, so a smaller number is a code or a count.
const SMALLEST_PACKET: u128 = 40;
/// A smaller packet holds only headers and their options, as a bare acknowledgement does.
const SMALLEST_DATA: u128 = 128;

struct Row {
    at: usize,
    signed: i128,
    /// From a column of its own.
    amount: Option<u128>,
    real: bool,
}

pub fn parse(table: &Table, budget: &Budget) -> Result<Vec<Cell>> {
    let meaning = &budget.limits.meaning;
    let (columns, is_header) =
        table.at(table.start, || columns::layout(table, &meaning.columns))?;
    let find =
        |wanted: &[Column]| wanted.iter().find_map(|it| columns.iter().position(|own| own == it));
    let clock = find(&[Time, Gap]).context("--columns names no time or gap")?;
    let way = find(&[Direction, Size, Cells]).context("--columns names no direction")?;
    let (amount, mark) = (find(&[Size, Cells]), find(&[Real, Padding]));
    let unit = meaning.time_unit.map_or_else(|| columns::unit(table, clock), |it| Ok(Some(it)))?;

    // The timeline reverses the directions for -1.
    let outgoing = meaning.outgoing.as_deref().filter(|it| *it != "-1");
    // A signed amount holds no codes, so 1 only confirms its signs.
    let outgoing = outgoing.filter(|it| columns[way] == Direction || !["1", "+1"].contains(it));
    let is_sign = outgoing.is_none_or(|it| it == "1") || columns.len() == 2;
    ensure!(is_sign || columns[way] == Direction, "--outgoing needs a direction; see --columns");
    let (names, is_given) = (table.names().unwrap_or_default(), !meaning.columns.is_empty());
    let is_unused =
        |(at, name): &(usize, &String)| columns.get(*at) == Some(&Skip) && !name.is_empty();
    let unused = Vec::from_iter(names.iter().enumerate().filter(is_unused));
    for (_, name) in &unused {
        budget.leave_out(format!("the column {}", quoted(name.as_bytes())), 1);
    }
    if !is_given && !unused.is_empty() {
        columns::check_one_load(table, &unused)?;
    }

    let shift = unit.unwrap_or(TimeUnit::S).shift();
    let (scale, mut is_whole) = (10i128.pow(shift as u32), true);
    let (mut times, mut rows) = (Vec::<i128>::new(), Vec::<Row>::new());
    table.each_row(|fields, at, ended| {
        if is_header && at == table.start {
            return Ok(());
        }
        let (width, found) = (columns.len(), fields.len());
        let cause = if found < width { "cut short" } else { "too long" };
        ensure!(found == width, "the line is {cause}: expected {width} columns, found {found}");
        let time = number::scaled(fields[clock], shift, "time")?;
        // Beyond any Unix time in seconds, and below any recent one in milliseconds.
        let is_sane = time.abs() < 100_000_000_000 * PICOS_PER_SECOND;
        ensure!(is_sane, "the time is too large for seconds; name its unit with --time-unit");
        let is_grouped = is_whole
            && number::may_group_thousands(fields[clock])
            && times.iter().any(|it| it / scale >= 100);
        ensure!(!is_grouped, "the time may have a separator of thousands; save it without");
        is_whole &= fields[clock].len() <= 3 && time % scale == 0;
        let signed = signed(fields[way], outgoing)?;
        let is_cut = !ended && [8, 88, 9, 99].contains(&signed.abs()) && has_dummies(&rows);
        ensure!(!is_cut, "the line is cut short, within the number that marks a dummy");
        let size = amount.map(|at| fields[at]).filter(|size| !size.is_empty());
        let amount =
            size.map(|size| number::whole(size, "size")).transpose().context("see --columns")?;
        let real = is_real(fields, mark.map(|at| (at, columns[at])))?;
        rows.push(Row { at, signed, amount: amount.map(i128::unsigned_abs), real });
        times.push(time);
        budget.check_trace_cells(rows.len() as u64)
    })?;
    // Rows of zeros fill an exported array up to its width.
    while rows.len() > 1 && rows.pop_if(|row| row.signed == 0 && times.last() == Some(&0)).is_some()
    {
        times.pop();
    }
    let signed = || rows.iter().map(|row| row.signed.unsigned_abs());
    if let Some(row) =
        rows.iter().find(|row| row.signed == 0).filter(|_| signed().max() < Some(SMALLEST_DATA))
    {
        let hint = "for directions of 0 and 1, pass --outgoing 0 or --outgoing 1";
        table.at(row.at, || bail!("the direction is 0; {hint}"))?;
    }
    let marks_dummies = columns[way] != Cells && has_dummies(&rows);
    let name = |at: usize| names.get(at).cloned().unwrap_or(format!("{}", at + 1));
    let is_plain = |at: usize| {
        columns[at] == Cells || (is_given && columns[at] == Size) || name(at).contains("ytes")
    };
    let advice = |at| format!("column {:?} needs --columns, or --outgoing for codes", name(at));
    if !marks_dummies {
        check_bytes(signed().filter(|_| !is_plain(way))).with_context(|| advice(way))?;
        let has_data = |it: &&Row| it.signed.unsigned_abs() >= SMALLEST_DATA;
        let is_known = is_plain(way) || amount.is_some_and(|at| at != way);
        ensure!(
            is_known
                || rows.iter().filter(has_data).any(|row| row.signed > 0)
                || rows.iter().all(|row| row.signed <= 0),
            "no outgoing number in column {:?} is large enough for a packet of data, so they may \
             count cells; pass --columns time,cells or time,size",
            name(way)
        );
        let has_signs = outgoing.is_some() || rows.iter().any(|row| row.signed < 0);
        ensure!(has_signs || rows.len() == 1, "column {:?} is unsigned; see --columns", name(way));
    }
    if let Some(at) = amount.filter(|at| *at != way && !is_plain(*at)) {
        check_bytes(rows.iter().filter_map(|row| row.amount)).with_context(|| advice(at))?;
    }
    let trend = Trend::of(&times);
    if columns[clock] == Gap && (is_given || !trend.only_rises()) {
        if let Some(row) = times.iter().position(|gap| *gap < 0) {
            table.at(rows[row].at, || bail!("a gap is negative"))?;
        }
        (1..times.len()).for_each(|row| times[row] += times[row - 1]);
    } else if !is_given && trend.wanders() {
        bail!("its times fall about as often as they rise; for gaps, pass --columns gap,direction");
    }
    unit.map_or_else(|| check_seconds(&times), |_| Ok(()))?;

    let (mut timeline, mut bare) = (Timeline::new(budget), 0);
    for (Row { at, signed, amount: own, real }, time) in rows.into_iter().zip(times) {
        let (direction, size) = (direction_of(signed < 0), signed.unsigned_abs());
        if (real && !(marks_dummies && size != 1)) || timeline.admits_padding() {
            let is_count = amount.is_some_and(|at| columns[at] == Cells);
            table.at(at, || match own.filter(|_| !marks_dummies || amount != Some(way)) {
                Some(cells) if is_count => timeline.push_cells(time, direction, cells),
                None if marks_dummies => timeline.push(time, direction),
                _ if own.unwrap_or(size) < SMALLEST_DATA => {
                    bare += 1;
                    Ok(())
                }
                _ => timeline.push_bytes(time, direction, own.unwrap_or(size)),
            })?;
        }
    }
    budget.leave_out("{} packets that are too small for data, such as acknowledgements", bare);
    let in_bytes = amount.map_or(!marks_dummies, |at| columns[at] == Size);
    timeline.finish(if in_bytes { "text with sizes in bytes" } else { "Wang-style text" })
}

/// Positive if outgoing.
fn signed(field: &[u8], outgoing: Option<&str>) -> Result<i128> {
    match (outgoing, number::whole(field, "direction")) {
        (None, Ok(number)) => Ok(number),
        (Some("1" | "+1"), Ok(number)) if number < 0 || number >= SMALLEST_PACKET as i128 => {
            Ok(number)
        }
        (Some("1"), Err(_)) => signed(field, None),
        (Some(value), Ok(number)) if value.parse() == Ok(number) => Ok(1),
        (Some(value), _) if !field.is_empty() => Ok(if is_one_of(field, value) { 1 } else { -1 }),
        _ if is_one_of(field, "out outgoing up send sent") => Ok(1),
        _ if is_one_of(field, "in incoming down recv received") => Ok(-1),
        (_, refusal) => refusal.context("see --columns and --outgoing"),
    }
}

fn is_real(fields: &[&[u8]], mark: Option<(usize, Column)>) -> Result<bool> {
    let Some((at, column)) = mark else {
        return Ok(fields.len() == 2
            || !fields.iter().any(|field| is_one_of(field, "dummy padding pad fake")));
    };
    let value = ["false", "true"].iter().position(|word| is_one_of(fields[at], word));
    let value = value.map(|it| it as i128).or(number::whole(fields[at], "mark").ok());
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

/// Refuses numbers that are not plainly the sizes of packets.
fn check_bytes(sizes: impl Iterator<Item = u128>) -> Result<()> {
    let sizes = Vec::from_iter(sizes);
    let Some(&largest) = sizes.iter().max() else { return Ok(()) };
    ensure!(
        largest > 1,
        "its 1 may mark data or padding, as in --columns time,direction,real or \
         time,direction,padding"
    );
    let small = sizes.iter().filter(|size| (1..SMALLEST_PACKET).contains(size)).count();
    let is_code = 5 * small > sizes.len() || (small > 0 && BTreeSet::from_iter(&sizes).len() <= 2);
    ensure!(
        !is_code && (500..=100_000).contains(&largest),
        "{largest} may be a mark, a count or a size, as in --columns time,cells or time,size"
    );
    Ok(())
}
