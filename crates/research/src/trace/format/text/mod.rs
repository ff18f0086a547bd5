//! Parses one trace from text, in whichever of the formats its content shows.

mod columns;
mod events;
mod number;
mod table;
mod wang;
mod wfdefproxy;

use anyhow::{Result, bail};
use atamaraw_proto::shaper::Cell;

use self::table::Table;
use super::foreign::foreign_format;
use super::limits::Budget;

pub fn parse(bytes: &[u8], budget: &Budget) -> Result<Vec<Cell>> {
    if let Some(cause) = foreign_format(bytes) {
        bail!(cause);
    }
    let mut text = encoding_rs::UTF_8.decode(bytes).0;
    // Word processors have spaces and a minus of their own, and joined files repeat their marks.
    if !text.is_ascii() {
        let plain = text.replace('\u{a0}', " ").replace('\u{2212}', "-");
        text = plain.replace(['\u{feff}', '\u{200b}'], "").into();
    }
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1a');
    if text.contains(wfdefproxy::TAG) && wfdefproxy::records(text).next().is_some() {
        return wfdefproxy::parse(text, budget);
    }
    let table = Table::find(text, budget.limits.meaning.columns.len())?;
    match events::format_of(&table).filter(|_| budget.limits.meaning.columns.is_empty()) {
        Some(format) => events::parse(&table, format, budget),
        None => wang::parse(&table, budget),
    }
}
