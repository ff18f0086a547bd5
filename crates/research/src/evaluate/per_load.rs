//! A table with a row for each load, for a researcher's own statistics.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use atamaraw_profile::files::write_atomic;
use atamaraw_proto::shaper::{Micros, seconds};
use serde::Serialize;

use crate::pages::{CELL_BYTES, Loads, Shaped};
use crate::trace::{Outcome, Part, Signature, Trace, parts};

/// Sums of these columns give the overheads.
#[derive(Serialize)]
pub struct LoadRow {
    name: String,
    site: Option<String>,
    instance: u64,
    /// Of the split.
    pub part: Part,
    cells_out: u64,
    cells_in: u64,
    seconds: f64,
    /// Frames of a replayed trace; or a page's bytes on the wire, in cells.
    defended_cells: f64,
    defended_seconds: f64,
    padded_seconds: f64,
    /// Signatures are numbered in order of their first load.
    signature: usize,
    switched_to: Option<usize>,
}

/// What the defence made of a load.
struct Defended<'a> {
    cells: f64,
    /// Of the last data, and of the last frame.
    ends: [Micros; 2],
    signature: &'a Signature,
    switched_to: Option<usize>,
}

pub fn trace_rows(traces: &[&Trace], outcomes: &[Outcome]) -> Vec<LoadRow> {
    let defended = outcomes.iter().map(|it| Defended {
        cells: it.frames() as f64,
        ends: [it.last_real, it.last_frame],
        signature: &it.signature,
        switched_to: it.switched_to,
    });
    rows(traces, defended)
}

/// `shaped` are the loads on the slowest beat.
pub fn page_rows(loads: &Loads, shaped: &[Shaped]) -> Vec<LoadRow> {
    let defended = shaped.iter().map(|it| Defended {
        cells: it.carried.wire_bytes as f64 / CELL_BYTES as f64,
        ends: [it.duration, it.carried.last_frame],
        signature: &it.carried.signature,
        switched_to: it.carried.switched_to,
    });
    let mut rows = rows(&Vec::from_iter(&loads.traces), defended);
    for (row, Shaped { unshaped, .. }) in rows.iter_mut().zip(shaped) {
        [row.cells_out, row.cells_in] = unshaped.cells;
        row.seconds = seconds(unshaped.duration);
    }
    rows
}

/// Gives the rows of pages their sites' names and parts, in place of those of traces.
pub fn name_pages(loads: &Loads, rows: &mut [LoadRow]) {
    for (row, trace) in rows.iter_mut().zip(&loads.traces) {
        let page = loads.page(trace);
        (row.site, row.part) = (Some(as_text(&page.site)), page.part());
    }
}

pub fn write_rows(path: &Path, rows: &[LoadRow]) -> Result<()> {
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| table.serialize(row))?;
    write_atomic(path, &table.into_inner()?)
}

fn rows<'a>(traces: &[&Trace], defended: impl Iterator<Item = Defended<'a>>) -> Vec<LoadRow> {
    let mut numbers = HashMap::new();
    let row = |((trace, part), defended): ((&&Trace, Part), Defended<'a>)| {
        let ([cells_out, cells_in], next) = (trace.cells_each_way(), numbers.len());
        LoadRow {
            name: as_text(&trace.name),
            site: trace.site.map(|site| site.to_string()),
            instance: trace.instance,
            part,
            cells_out,
            cells_in,
            seconds: seconds(trace.duration()),
            defended_cells: defended.cells,
            defended_seconds: seconds(defended.ends[0]),
            padded_seconds: seconds(defended.ends[1]),
            signature: *numbers.entry(defended.signature).or_insert(next),
            switched_to: defended.switched_to,
        }
    };
    traces.iter().zip(parts(traces)).zip(defended).map(row).collect()
}

/// A spreadsheet would run a name that begins like a formula.
fn as_text(name: &str) -> String {
    let is_formula = name.starts_with(['=', '+', '-', '@', '\t', '\r']);
    format!("{}{name}", if is_formula { "'" } else { "" })
}
