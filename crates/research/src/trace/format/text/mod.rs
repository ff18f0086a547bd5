//! Parses one trace from text, in whichever of the formats its content shows.

mod columns;
mod lines;
mod maybenot;
mod number;
mod wang;
mod wfdefproxy;

use std::io::Read;
use std::path::Path;

use anyhow::{Result, bail};
use atamaraw_proto::shaper::Cell;

use self::lines::Table;
use super::limits::Budget;
use super::open::open_regular;

pub fn read(path: &Path, budget: &Budget) -> Result<Vec<Cell>> {
    let file = open_regular(path)?;
    let size = file.metadata()?.len();
    budget.check_file_size(size)?;
    let mut bytes = Vec::with_capacity(size as usize);
    // The file may grow meanwhile.
    file.take(budget.limits.max_file_size.saturating_add(1)).read_to_end(&mut bytes)?;
    budget.check_file_size(bytes.len() as u64)?;
    parse(&bytes, budget)
}

pub fn parse(bytes: &[u8], budget: &Budget) -> Result<Vec<Cell>> {
    if let Some(cause) = foreign_format(bytes) {
        bail!(cause);
    }
    let text = lines::decode(bytes)?;
    if wfdefproxy::is_log(&text) {
        return wfdefproxy::parse(&text, budget);
    }
    let table = Table::find(&text)?;
    if maybenot::is_log(&table) {
        maybenot::parse(&table, budget)
    } else {
        wang::parse(&table, budget)
    }
}

/// Says what to do about a file that starts like a format that is not read.
pub fn foreign_format(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x80, 2..=5, ..]
        | [b'(', b'l' | b'd', b'p', b'0' | b'1', ..]
        | [b'c', b'n', b'u', b'm', b'p', b'y', ..] => Some(
            "a Python pickle, which is never loaded because it can run code. \
             Save traces with timing as text or as a WFlib .npz file",
        ),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => {
            Some("a lone NumPy array, without labels; save it with numpy.savez(file, X=X, y=y)")
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [b'7', b'z', 0xbc, 0xaf, ..]
        | [b'R', b'a', b'r', b'!', ..] => {
            Some("not a .tar, .tar.gz, .tar.xz or .zip archive; unpack it first")
        }
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0x0a, 0x0d, 0x0d, 0x0a, _, _, 0, 0, ..] => {
            Some("a packet capture; convert it to lines of a time and a direction")
        }
        _ => None,
    }
}
