//! Logs of events, from Maybenot or tor's circuit padding: nanoseconds, a kind, and perhaps more.

use anyhow::{Result, bail, ensure};
use atamaraw_profile::shown::quoted;
use atamaraw_proto::shaper::Cell;
use atamaraw_proto::shaper::Direction::{self, Down, Up};

use super::table::Table;
use super::{columns, number};
use crate::trace::format::limits::Budget;
use crate::trace::format::timeline::Timeline;

const MAYBENOT: &str = "Maybenot";

pub fn format_of(table: &Table) -> Option<&'static str> {
    let kind = table.first.get(1)?;
    let is_circpad = kind.starts_with(b"circpad_") || kind.starts_with(b"connection_");
    is_circpad.then_some("circpad").or(event(kind).map(|_| MAYBENOT))
}

pub fn parse(table: &Table, format: &'static str, budget: &Budget) -> Result<Vec<Cell>> {
    let unit = budget.limits.meaning.time_unit.or(columns::unit(table, 0)?);
    let (mut timeline, mut width) = (Timeline::new(budget), 2);
    table.each_row(|fields, _, ended| {
        // `sp,514` cut to `s` would turn padding into data.
        ensure!(fields.len() >= if ended { 2 } else { width }, "the line is cut short");
        let mut bytes = 0;
        if format == MAYBENOT {
            width = fields.len();
            ensure!(width <= 3, "the line is too long: expected a time, a kind and a size");
            bytes = fields.get(2).map_or(Ok(0), |size| number::whole(size, "size"))?;
        }
        let time = match unit {
            Some(unit) => number::scaled(fields[0], unit.shift(), "time")?,
            None => 1000 * number::whole(fields[0], "time (in ns, without --time-unit)")?,
        };
        match event(fields[1]) {
            Some((_, false)) if !timeline.admits_padding() => Ok(()),
            Some((direction, _)) => timeline.push_bytes(time, direction, bytes.unsigned_abs()),
            None if format != MAYBENOT && (ended || !fields[1].starts_with(b"circpad_c")) => Ok(()),
            None => bail!("the kind {} is cut short or unknown", quoted(fields[1])),
        }
    })?;
    timeline.finish(format)
}

/// The direction, and whether the cell is real.
fn event(kind: &[u8]) -> Option<(Direction, bool)> {
    match kind.strip_prefix(b"circpad_cell_event_").unwrap_or(&kind.to_ascii_lowercase()) {
        b"s" | b"sn" | b"nonpadding_sent" => Some((Up, true)),
        b"r" | b"rn" | b"nonpadding_received" => Some((Down, true)),
        b"sp" | b"padding_sent" => Some((Up, false)),
        b"rp" | b"padding_received" => Some((Down, false)),
        _ => None,
    }
}
