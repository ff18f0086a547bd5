//! Maybenot logs: nanoseconds, the kind of event, and perhaps a size.

use anyhow::{Result, bail, ensure};
use atamaraw_profile::shown::quoted;
use atamaraw_proto::shaper::{Cell, Direction};

use super::lines::Table;
use super::number;
use crate::trace::format::limits::Budget;
use crate::trace::format::timeline::Timeline;

const PICOS_PER_NANO: i128 = 1_000;

pub fn is_log(table: &Table) -> bool {
    table.first.get().get(1).is_some_and(|kind| event(kind).is_some())
}

pub fn parse(table: &Table, budget: &Budget) -> Result<Vec<Cell>> {
    let mut timeline = Timeline::new(budget);
    let mut had_size = false;
    table.for_each_row(|line, fields| {
        let (time, kind) = match *fields {
            // `sp,514` cut to `s` would turn padding into data.
            [time, kind] if line.ended || !had_size => (time, kind),
            [time, kind, size] => {
                number::whole(size, "size")?;
                (time, kind)
            }
            [_] | [_, _] => bail!("the line is cut short: expected a time, a kind and a size"),
            _ => bail!("the line is too long: expected a time, a kind and a size"),
        };
        had_size = fields.len() == 3;
        let nanos = number::whole(time, "time in nanoseconds")?;
        ensure!(nanos >= 0, "the time is negative");
        match event(kind) {
            Some((_, false)) if !timeline.admits_padding() => Ok(()),
            Some((direction, _)) => timeline.push(nanos * PICOS_PER_NANO, direction),
            None => bail!("the kind {} is not s, sn, sp, r, rn or rp", quoted(kind)),
        }
    })?;
    timeline.finish()
}

/// The direction, and whether the cell is real.
fn event(kind: &[u8]) -> Option<(Direction, bool)> {
    let (first, rest) = kind.split_first()?;
    let direction = match first {
        b's' | b'S' => Direction::Up,
        b'r' | b'R' => Direction::Down,
        _ => return None,
    };
    match rest {
        [] | [b'n' | b'N'] => Some((direction, true)),
        [b'p' | b'P'] => Some((direction, false)),
        _ => None,
    }
}
