//! What each column holds, and the unit of time: by an option, a name in the header, or position.

use anyhow::{Result, ensure};
use heck::ToSnakeCase;

use super::table::Table;
use crate::trace::format::meaning::Column::{self, *};
use crate::trace::format::meaning::TimeUnit;

/// A name means the first of these of which it has a word.
const NAMES: [(Column, &str); 7] = [
    (Gap, "gap gaps delta diff dt iat iats ipd ipt inter interarrival interval previous"),
    (Time, "time times timestamp ts t seconds secs"),
    (Direction, "direction directions dir sign"),
    (Padding, "dummy padding"),
    (Size, "size sizes length len bytes"),
    (Cells, "cells"),
    (Real, "real data mark nonpadding"),
];
const UNITS: [(TimeUnit, &str); 4] = [
    (TimeUnit::Ms, "ms msec msecs milli millis millisec millisecond milliseconds"),
    (TimeUnit::Us, "us \u{b5}s \u{3bc}s usec usecs micro micros microsec microsecond microseconds"),
    (TimeUnit::Ns, "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds"),
    (TimeUnit::S, "s sec secs seconds"),
];
const OTHER_UNITS: &str = "min mins minutes hours ticks ps";

/// Each column's meaning, or `None` if the header does not name a time and a direction.
pub fn named(table: &Table) -> Option<Vec<Column>> {
    let mut columns = Vec::new();
    for name in table.names()? {
        let column = meaning(&words(&name));
        columns.push(column.filter(|it| !columns.contains(it)).unwrap_or(Skip));
    }
    // Columns without a known name take the meanings that are missing, in the usual order.
    for wanted in [&[Time, Gap][..], &[Direction, Size, Cells]] {
        if !columns.iter().any(|column| wanted.contains(column)) {
            (columns.len() <= 3 && columns.iter().any(|column| *column != Skip)).then_some(())?;
            *columns.iter_mut().find(|column| **column == Skip)? = wanted[0];
        }
    }
    Some(columns)
}

/// That in the name of the column of times, or in a title that speaks of time and has no figure.
pub fn unit(table: &Table, column: usize) -> Result<Option<TimeUnit>> {
    let title = words(table.header);
    let is_one_word = table.header.split_whitespace().count() == 1;
    let is_about_time = has(&title, NAMES[1].1) || is_one_word;
    let title = (is_about_time && !table.header.contains(char::is_numeric)).then_some(title);
    let name = table.names().and_then(|names| Some(words(names.get(column)?)));
    let words = name.or(title).unwrap_or_default();
    ensure!(!has(&words, OTHER_UNITS), "the header's unit of time is none that --time-unit takes");
    Ok(UNITS.iter().find(|(_, spellings)| has(&words, spellings)).map(|(unit, _)| *unit))
}

fn meaning(words: &[String]) -> Option<Column> {
    let has_unit = UNITS[..3].iter().any(|(_, spellings)| has(words, spellings));
    match NAMES.iter().find(|(_, names)| has(words, names)) {
        Some((Padding, _)) if has(words, NAMES[4].1) => None,
        Some((Padding, _)) if has(words, "non not") => Some(Real),
        found => found.map(|(column, _)| *column).or(has_unit.then_some(Time)),
    }
}

/// However they are joined: `time_ms`, `Time (ms)`, `timeMs` or `timems`.
fn words(name: &str) -> Vec<String> {
    let spellings = [name.to_lowercase(), name.to_snake_case()].join(" ");
    let mut words = Vec::from_iter(spellings.split(|c: char| !c.is_alphabetic()).map(String::from));
    let times = || ["time", "timestamp", "ts", "delta", "gap", "timedelta", "timein"].into_iter();
    let beside =
        |word: &str, time| Some(word.strip_prefix(time).or(word.strip_suffix(time))?.into());
    let pairs =
        words.iter().flat_map(|word| times().filter_map(|it| Some([it.into(), beside(word, it)?])));
    let known = || NAMES[..2].iter().map(|it| it.1).chain(UNITS.iter().map(|it| it.1));
    let pairs = Vec::from_iter(
        pairs.filter(|pair: &[String; 2]| known().any(|list| has(&pair[1..], list))),
    );
    words.extend(pairs.into_iter().flatten().map(|word| word.replace("timedelta", "delta")));
    words
}

fn has(words: &[String], list: &str) -> bool {
    list.split(' ').any(|wanted| words.iter().any(|word| word == wanted))
}
