//! Turns recorded times into a trace's cells. Every reader ends here.

use std::sync::atomic::Ordering;

use anyhow::{Result, bail, ensure};
use atamaraw_proto::shaper::{Cell, Direction};

use super::limits::{Budget, LONGEST_DURATION};

/// Fine enough to subtract before rounding, and wide enough for Unix times.
pub type Picos = i128;

pub const PICOS_PER_SECOND: Picos = 1_000_000_000_000;
const PICOS_PER_MICRO: u64 = 1_000_000;
const BYTES_PER_CELL: u128 = 514;

/// Threads that log side by side swap neighbouring lines. A longer step back means a reset
/// clock or two traces in one file, which sorting would hide.
const LONGEST_STEP_BACK: Picos = PICOS_PER_SECOND;

pub struct Timeline<'a> {
    budget: &'a Budget<'a>,
    longest: Picos,
    /// Picoseconds from `first`, doubled, plus one if incoming.
    packed: Vec<i64>,
    first: Picos,
    latest: Picos,
    in_order: bool,
    stripped: bool,
    expanded: bool,
    sizeless: bool,
}

impl<'a> Timeline<'a> {
    pub fn new(budget: &'a Budget) -> Self {
        let longest = Picos::from(budget.limits.max_duration.min(LONGEST_DURATION));
        let longest = longest * PICOS_PER_SECOND;
        let (packed, first, latest, stripped, expanded, sizeless) = Default::default();
        Self {
            budget,
            longest,
            packed,
            first,
            latest,
            in_order: true,
            stripped,
            expanded,
            sizeless,
        }
    }

    /// Whether to push a cell that is marked as padding. Notes that some was left out if not.
    pub fn admits_padding(&mut self) -> bool {
        self.stripped = !self.budget.limits.keep_padding;
        !self.stripped
    }

    #[inline]
    pub fn push(&mut self, time: Picos, direction: Direction) -> Result<()> {
        if self.packed.is_empty() {
            (self.first, self.latest) = (time, time);
        }
        if time >= self.latest {
            self.latest = time;
        } else if self.latest - time <= LONGEST_STEP_BACK {
            self.in_order = false;
        } else {
            let step = (self.latest - time) as f64 / PICOS_PER_SECOND as f64;
            bail!("time runs backwards by {step:.6} s");
        }
        let offset = time - self.first;
        ensure!(
            offset <= self.longest,
            "the trace lasts longer than the limit of {} s; check that its times are in seconds \
             (see --time-unit), or raise the limit with --max-duration",
            self.longest / PICOS_PER_SECOND
        );
        self.budget.check_trace_cells(self.packed.len() as u64 + 1)?;
        self.packed.push((offset as i64) << 1 | i64::from(direction == Direction::Down));
        Ok(())
    }

    /// Pushes the nearest whole number of cells, and at least one.
    #[inline]
    pub fn push_bytes(&mut self, time: Picos, direction: Direction, bytes: u128) -> Result<()> {
        let cells = ((bytes + BYTES_PER_CELL / 2) / BYTES_PER_CELL).max(1);
        self.expanded |= cells > 1;
        self.sizeless |= bytes == 0;
        self.push_cells(time, direction, cells)
    }

    #[inline]
    pub fn push_cells(&mut self, time: Picos, direction: Direction, cells: u128) -> Result<()> {
        self.budget.check_trace_cells(u64::try_from(cells).unwrap_or(u64::MAX))?;
        (0..cells).try_for_each(|_| self.push(time, direction))
    }

    /// `format` names what was read, for the summary.
    pub fn finish(mut self, format: &'static str) -> Result<Vec<Cell>> {
        if !self.in_order {
            self.packed.sort_by_key(|packed| packed >> 1);
        }
        let Some(start) = self.packed.first().map(|packed| packed >> 1) else {
            bail!("the trace is empty: it has no real cell");
        };
        self.budget.spend_cells(self.packed.len() as u64)?;
        self.budget.stripped.fetch_add(self.stripped.into(), Ordering::Relaxed);
        self.budget.expanded.fetch_add(self.expanded.into(), Ordering::Relaxed);
        self.budget.sizeless.fetch_add(self.sizeless.into(), Ordering::Relaxed);
        self.budget.formats.lock().expect("no reader panics").insert(format);
        let cell = |packed: &i64| {
            let picos = ((packed >> 1) - start) as u64;
            let direction = if packed & 1 == 0 { Direction::Up } else { Direction::Down };
            Cell::new((picos + PICOS_PER_MICRO / 2) / PICOS_PER_MICRO, direction)
        };
        Ok(self.packed.iter().map(cell).collect())
    }
}

#[inline]
pub fn direction_of(negative: bool) -> Direction {
    if negative { Direction::Down } else { Direction::Up }
}

/// How often a series of times rises and falls.
pub struct Trend {
    rises: usize,
    falls: usize,
}

impl Trend {
    pub fn of(times: &[Picos]) -> Self {
        let count = |order| times.windows(2).filter(|pair| pair[1].cmp(&pair[0]) == order).count();
        Self { rises: count(std::cmp::Ordering::Greater), falls: count(std::cmp::Ordering::Less) }
    }

    /// As gaps and sizes do, and no clock.
    pub fn wanders(&self) -> bool {
        self.falls >= 3 && 3 * self.falls >= self.rises && 3 * self.rises >= self.falls
    }

    /// As a clock does, and no gaps.
    pub fn only_rises(&self) -> bool {
        self.falls == 0 && self.rises >= 8
    }
}

/// For times that were taken for seconds because nothing names their unit.
pub fn check_seconds(times: &[Picos]) -> Result<()> {
    const LONG_LOAD: Picos = 600;
    let (Some(first), Some(last)) = (times.first(), times.last()) else { return Ok(()) };
    let span = (last - first) / PICOS_PER_SECOND;
    let is_sparse = times.len() >= 10 && span > LONG_LOAD.max(times.len() as Picos / 2);
    ensure!(
        !(is_sparse && times.iter().all(|time| (time - first) % PICOS_PER_SECOND == 0)),
        "its times are whole numbers that span {span}, which is long for seconds; \
         name their unit with --time-unit"
    );
    Ok(())
}
