//! What each column holds, and the unit of time: by an option, a name in the header, or position.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use heck::ToSnakeCase;

use super::number;
use super::table::Table;
use crate::trace::format::meaning::Column::{self, *};
use crate::trace::format::meaning::TimeUnit;

/// A name means the first of these of which it has a word.
const NAMES: [(Column, &str); 7] = [
    (Gap, "gap gaps delta diff dt iat iats ipd ipt inter interarrival interval previous"),
    (Time, "time times timestamp ts t seconds secs elapsed"),
    (Direction, "direction directions dir sign"),
    (Size, "size sizes length len bytes"),
    (Cells, "cells"),
    (Padding, "dummy padding padded pad fake"),
    (Real, "real data mark nonpadding"),
];
const UNITS: [(TimeUnit, &str); 4] = [
    (TimeUnit::Ms, "ms msec msecs milli millis millisec millisecond milliseconds"),
    (TimeUnit::Us, "us \u{b5}s \u{3bc}s usec usecs micro micros microsec microsecond microseconds"),
    (TimeUnit::Ns, "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds"),
    (TimeUnit::S, "s sec secs seconds"),
];
const OTHER_UNITS: &str = "min mins minutes hours ticks ps";
/// The names of columns that tell one load from another.
const LOADS: &str =
    "site website domain url page label class visit instance load trace run sample session";
const NEUTRAL: &str = "is in non not n num count packet pkt frame cell payload data record wire ip tcp tls segment b byte rel relative epoch unix";

/// The columns, and whether the first row only numbers them, as pandas does.
pub fn layout(table: &Table, given: &[Column]) -> Result<(Vec<Column>, bool)> {
    let size = |field: &[u8]| number::whole(field, "").ok().map(i128::abs);
    let (first, width) = (&table.first, table.first.len());
    let has_timing = width > 1 && !(width > 3 && first.iter().all(|it| size(it) == Some(1)));
    ensure!(has_timing, "the line is cut short, or the data has directions without timing");
    if let Some(columns) = table.names().filter(|_| given.is_empty()).and_then(|it| named(&it)) {
        return Ok((columns?, false));
    }
    let next = if table.second.is_empty() { first } else { &table.second };
    let counts_up = (0..).zip(first).all(|(place, field)| *field == format!("{place}").as_bytes());
    let has_index = counts_up && next.len() == width + 1 && next[0] == b"0";
    let is_plain = |it: &[u8]| !it.contains(&b'.') && matches!(size(it), Some(0 | 1 | 888 | 999));
    let is_header =
        has_index || (counts_up && (width > 2 || !next.get(1).copied().is_none_or(is_plain)));
    ensure!(width <= 3 || !given.is_empty(), "{width} columns need a header, or --columns");
    let usual = &[Skip, Time, Direction, Size][usize::from(!has_index)..=width.min(3)];
    Ok((if given.is_empty() { usual } else { given }.to_vec(), is_header))
}

/// Refuses a table in which an unused column tells loads apart: by its name, or because it keeps
/// each of its values for many rows and never returns to one.
pub fn check_one_load(table: &Table, unused: &[(usize, &String)]) -> Result<()> {
    let (mut runs, mut rows) = (vec![Vec::new(); unused.len()], 0);
    table.each_row(|fields, _, _| {
        for (runs, (at, _)) in runs.iter_mut().zip(unused) {
            runs.extend(fields.get(*at).copied().filter(|field| runs.last() != Some(field)));
        }
        rows += 1;
        Ok(())
    })?;
    let names = unused.iter().zip(runs).filter_map(|((_, name), runs)| {
        let in_blocks =
            5 * runs.len() <= rows && HashSet::<_>::from_iter(&runs).len() == runs.len();
        (runs.len() > 1 && (in_blocks || has(&words(name), LOADS))).then_some(name)
    });
    let names = Vec::from_iter(names);
    ensure!(
        names.is_empty(),
        "the columns {names:?} seem to tell several loads apart; save each load in a file named \
         SITE-INSTANCE, or pass --columns if this is one load"
    );
    Ok(())
}

/// `None` if the names do not give a time and a direction.
fn named(names: &[String]) -> Option<Result<Vec<Column>>> {
    let names = Vec::from_iter(names.iter().map(|name| words(name)));
    let mut columns = vec![Skip; names.len()];
    for (column, list) in NAMES {
        // Of `start_time` and `time`, the plainer name wins.
        let is_known = |word: &&String| [list, NEUTRAL].iter().any(|it| has(&[word], it));
        let strange =
            |at: &usize| names[*at].iter().filter(|it| !is_known(it) && !is_unit(it)).count();
        let rivals = || (0..names.len()).filter(|at| meaning(&names[*at]) == Some(column));
        let Some(best) = rivals().min_by_key(strange) else { continue };
        let differs =
            |at| strange(&at) == strange(&best) && unit_in(&names[at]) != unit_in(&names[best]);
        if column == Time && rivals().any(differs) {
            return Some(Err(anyhow::anyhow!("two columns may be the time; see --columns")));
        }
        // `window_size` or `total_bytes` is not the line's own.
        let is_other =
            matches!(column, Size | Cells) && columns.contains(&Direction) && strange(&best) > 0;
        columns[best] = if is_other { Skip } else { column };
    }
    // What is missing goes to a name with a unit, or else to the first that has no meaning.
    for wanted in [&[Time, Gap][..], &[Direction, Size, Cells]] {
        let free = || (0..names.len()).filter(|at| columns[*at] == Skip);
        let by_unit = free().find(|at| wanted[0] == Time && unit_in(&names[*at]).is_some());
        let by_place = free().next().filter(|_| names.len() <= 3 && free().count() < names.len());
        if !columns.iter().any(|column| wanted.contains(column)) {
            columns[by_unit.or(by_place)?] = wanted[0];
        }
    }
    Some(Ok(columns))
}

/// That in the name of the column of times, or in a title that speaks of time and has no figure.
pub fn unit(table: &Table, column: usize) -> Result<Option<TimeUnit>> {
    let title = words(table.header);
    let is_about_time = has(&title, NAMES[1].1) || has(&title, "unit units") || title.len() == 1;
    let title = (is_about_time && !table.header.contains(char::is_numeric)).then_some(title);
    let name = table.names().and_then(|names| Some(words(names.get(column)?)));
    let words = name.or(title).unwrap_or_default();
    ensure!(!has(&words, OTHER_UNITS), "the header's unit of time is none that --time-unit takes");
    Ok(unit_in(&words))
}

fn meaning(words: &[String]) -> Option<Column> {
    let (column, _) = NAMES.iter().find(|(_, list)| has(words, list))?;
    Some(if *column == Padding && has(words, "non not") { Real } else { *column })
}

fn unit_in(words: &[String]) -> Option<TimeUnit> {
    UNITS.iter().find(|(_, list)| has(words, list)).map(|(unit, _)| *unit)
}

fn is_unit(word: &String) -> bool {
    UNITS.iter().any(|(_, list)| has(&[word], list))
}

/// However they are joined: `time_ms`, `Time (ms)`, `timeMs` or `timems`.
fn words(name: &str) -> Vec<String> {
    let words = name.replace("mS", "ms").to_snake_case();
    let words = words.split('_').flat_map(|word| known_words(word).unwrap_or(vec![word]));
    words.filter(|word| !word.is_empty()).map(String::from).collect()
}

/// Those of which a short word is made, if it is.
fn known_words(word: &str) -> Option<Vec<&str>> {
    let lists = || NAMES.iter().map(|it| it.1).chain(UNITS.iter().map(|it| it.1)).chain([NEUTRAL]);
    let mut starts = (2..=word.len()).rev().filter_map(|end| word.split_at_checked(end));
    starts.find_map(|(start, rest)| {
        (word.len() < 30 && lists().any(|list| has(&[start], list))).then_some(())?;
        Some([vec![start], if rest.is_empty() { vec![] } else { known_words(rest)? }].concat())
    })
}

fn has(words: &[impl AsRef<str>], list: &str) -> bool {
    list.split(' ').any(|wanted| words.iter().any(|word| word.as_ref() == wanted))
}
