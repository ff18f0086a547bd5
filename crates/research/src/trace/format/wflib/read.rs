//! Reads an .npz file in one pass, keeping only the cells and never the padding.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use atamaraw_proto::shaper::Cell;
use rayon::prelude::*;

use super::labels::sites_of_rows;
use super::names::{LABELS, REAL, SITES, VALUES};
use super::npy::{Array, Element};
use crate::trace::format::limits::Budget;
use crate::trace::format::meaning::TimeUnit;
use crate::trace::format::open::open_zip;
use crate::trace::format::timeline::{Picos, Timeline, Trend, check_seconds, direction_of};

const NO_TIMING: &str = "holds directions or sizes without timing, which Tamaraw needs";
/// This many values of one whole size, and no other, settle that there is no timing.
const ENOUGH_DIRECTIONS: usize = 4_000_000;
const ROWS_PER_BATCH: usize = 256;

/// Whether a zip archive is one of arrays.
pub fn is_npz(path: &Path) -> Result<bool> {
    let archive = open_zip(path)?;
    let only_arrays = archive.file_names_raw().all(|name| name.ends_with(b".npy"));
    let has_values = archive.index_for_name(&format!("{VALUES}.npy")).is_some();
    Ok(has_values || (only_arrays && !archive.is_empty()))
}

pub struct Rows {
    /// `None` for an unmonitored page.
    pub sites: Vec<Option<u64>>,
    /// Whether the file says which label means unmonitored, as ours do.
    pub names_sites: bool,
    pub cells: Vec<Vec<Cell>>,
}

pub fn read_rows(path: &Path, budget: &Budget) -> Result<Rows> {
    let (mut archive, mut second) = (open_zip(path)?, open_zip(path)?);
    let Some(values) = Array::open(&mut archive, VALUES, budget)? else {
        let is_awf = second.index_for_name("data.npy").is_some();
        ensure!(
            !is_awf,
            "has an array \"data\" and no {VALUES}, like AWF's files; that {NO_TIMING}"
        );
        bail!("has no array {VALUES}; save it with numpy.savez(file, {VALUES}=..., {LABELS}=...)");
    };
    let ([rows, width] | [rows, 1, width] | [rows, width, 1]) = values.shape[..] else {
        bail!("{VALUES} has the shape {:?}; expected a row for each trace", values.shape);
    };
    ensure!(rows > 0 && width > 0, "{VALUES} is empty");
    ensure!(values.element == Element::Float, "{VALUES} has whole numbers, so it {NO_TIMING}");
    budget.check_traces(rows)?;
    budget.check_trace_cells(width)?;

    let sites = sites_of_rows(&mut second, rows, budget)?;
    let names_sites = second.index_for_name(&format!("{SITES}.npy")).is_some();
    let marks = Array::open(&mut second, REAL, budget)?;
    let laid_out_alike = |m: &Array| m.shape == values.shape && m.by_columns == values.by_columns;
    ensure!(marks.as_ref().is_none_or(laid_out_alike), "{REAL} is not laid out like {VALUES}");
    let cells = read_cells(values, marks, rows as usize, width as usize, budget)?;
    Ok(Rows { sites, names_sites, cells })
}

fn read_cells(
    mut values: Array,
    mut marks: Option<Array>,
    count: usize,
    width: usize,
    budget: &Budget,
) -> Result<Vec<Vec<Cell>>> {
    let mut rows = vec![Row::default(); count];
    let mut traces = Vec::with_capacity(count);
    let (mut chunk, mut chunk_marks) = (Vec::new(), Vec::new());
    let (mut position, mut directions, mut timed) = (0, 0, false);
    let mut first_size = None;
    while position < count * width {
        values.next_floats(&mut chunk)?;
        if let Some(marks) = &mut marks {
            marks.next_floats(&mut chunk_marks)?;
        }
        if !timed {
            let mut sizes = chunk.iter().filter(|value| **value != 0.0).map(|value| value.abs());
            timed =
                sizes.any(|size| size.fract() != 0.0 || size != *first_size.get_or_insert(size));
            directions += chunk.iter().filter(|value| **value != 0.0).count();
            let settled =
                directions >= ENOUGH_DIRECTIONS || position + chunk.len() == count * width;
            ensure!(timed || directions == 0 || !settled, "{VALUES} {NO_TIMING}");
        }
        // Zeros are most of an array; a row learns of them from the column of its next value.
        for (index, value) in chunk.iter().enumerate() {
            let mark = chunk_marks.get(index).map(|mark| *mark != 0.0);
            if value.to_bits() != 0 {
                let (row, column) = values.place(position + index);
                rows[row].set(column, *value, mark);
            }
        }
        position += chunk.len();
        let complete = if values.by_columns { 0 } else { position / width };
        if timed && complete >= traces.len() + ROWS_PER_BATCH {
            convert(&mut rows[..complete], &mut traces, budget)?;
        }
    }
    convert(&mut rows, &mut traces, budget)?;
    Ok(traces)
}

/// Turns the rows that `traces` still lacks into cells, and frees them.
fn convert(rows: &mut [Row], traces: &mut Vec<Vec<Cell>>, budget: &Budget) -> Result<()> {
    for batch in rows[traces.len()..].chunks_mut(ROWS_PER_BATCH) {
        let converted: Vec<_> =
            batch.par_iter_mut().map(|row| std::mem::take(row).into_cells(budget)).collect();
        for cells in converted {
            traces.push(cells.with_context(|| format!("{VALUES}[{}]", traces.len()))?);
        }
    }
    Ok(())
}

#[derive(Clone, Default)]
struct Row {
    values: Vec<f64>,
    /// Empty when the file has no marks.
    real: Vec<bool>,
}

impl Row {
    #[inline]
    fn set(&mut self, column: usize, value: f64, real: Option<bool>) {
        if self.values.len() < column {
            self.values.resize(column, 0.0);
        }
        self.values.push(value);
        if let Some(real) = real {
            self.real.resize(column, true);
            self.real.push(real);
        }
    }

    fn into_cells(self, budget: &Budget) -> Result<Vec<Cell>> {
        let length = self.values.iter().rposition(|value| *value != 0.0).map_or(0, |last| last + 1);
        let start = self.values.first().map_or(0.0, |value| value.abs());
        let meaning = &budget.limits.meaning;
        let scale = 10f64.powi(meaning.time_unit.unwrap_or(TimeUnit::S).shift() as i32);
        let picos = |value: &f64| Picos::from(((value.abs() - start) * scale) as i64);
        let times = Vec::from_iter(self.values[..length].iter().map(picos));
        let is_whole = self.values.iter().all(|value| value.fract() == 0.0);
        let has_sizes =
            is_whole && start >= 40.0 && !times.is_sorted() && meaning.time_unit.is_none();
        ensure!(!has_sizes, "it {NO_TIMING}");
        ensure!(
            !Trend::of(&times).wanders(),
            "its values fall about as often as they rise, as gaps and sizes do; expected times"
        );
        meaning.time_unit.map_or_else(|| check_seconds(&times), |_| Ok(()))?;
        let mut timeline = Timeline::new(budget);
        let mut started = false;
        for (column, &value) in self.values[..length].iter().enumerate() {
            ensure!(value.is_finite(), "column {column}: {value} is not a finite number");
            ensure!(value != 0.0 || !started, "column {column}: a zero between two cells");
            started = value != 0.0;
            if self.real.get(column) != Some(&false) || timeline.admits_padding() {
                // -0.0 keeps its direction. A plain zero has lost it, and a client speaks first.
                timeline
                    .push(times[column], direction_of(value.is_sign_negative()))
                    .with_context(|| format!("column {column}"))?;
            }
        }
        timeline.finish("WFlib array")
    }
}
