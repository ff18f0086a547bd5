//! Turns recorded times into a trace's cells. Every reader ends here.

use anyhow::{Result, bail, ensure};
use atamaraw_proto::shaper::{Cell, Direction};

use super::limits::{Budget, LONGEST_DURATION};

/// Fine enough to subtract before rounding, and wide enough for Unix times.
pub type Picos = i128;

pub const PICOS_PER_SECOND: Picos = 1_000_000_000_000;
const PICOS_PER_MICRO: u64 = 1_000_000;
const BYTES_PER_CELL: u128 = 514;
/// The cells in the largest segment that a network card passes on.
const USUAL_CELLS: u64 = 128;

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
    is_reversed: bool,
    stripped: bool,
}

impl<'a> Timeline<'a> {
    pub fn new(budget: &'a Budget) -> Self {
        let longest = Picos::from(budget.limits.max_duration.min(LONGEST_DURATION));
        let longest = longest * PICOS_PER_SECOND;
        let is_reversed = budget.limits.meaning.outgoing.as_deref() == Some("-1");
        Self { budget, longest, packed: vec![], first: 0, latest: 0, is_reversed, stripped: false }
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
        self.latest = self.latest.max(time);
        if self.latest - time > LONGEST_STEP_BACK {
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
        let is_incoming = (direction == Direction::Down) != self.is_reversed;
        self.packed.push((offset as i64) << 1 | i64::from(is_incoming));
        Ok(())
    }

    /// Pushes the nearest whole number of cells, and at least one.
    #[inline]
    pub fn push_bytes(&mut self, time: Picos, direction: Direction, bytes: u128) -> Result<()> {
        self.push_cells(time, direction, ((bytes + BYTES_PER_CELL / 2) / BYTES_PER_CELL).max(1))
    }

    #[inline]
    pub fn push_cells(&mut self, time: Picos, direction: Direction, cells: u128) -> Result<()> {
        self.budget.check_trace_cells(u64::try_from(cells).unwrap_or(u64::MAX))?;
        if cells > USUAL_CELLS.into() {
            self.budget.claim_cells(cells as u64, USUAL_CELLS)?;
        }
        (0..cells).try_for_each(|_| self.push(time, direction))
    }

    /// `format` names what was read, for the summary.
    pub fn finish(mut self, format: &'static str) -> Result<Vec<Cell>> {
        self.packed.sort_by_key(|packed| packed >> 1);
        let Some(start) = self.packed.first().map(|packed| packed >> 1) else {
            bail!("the trace is empty: it has no real cell");
        };
        self.budget.spend_cells(self.packed.len() as u64)?;
        let padding = "the padding that {} of the traces mark; --keep-padding keeps it";
        self.budget.leave_out(padding, self.stripped.into());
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
    let span = times.first().zip(times.last()).map_or(0, |(a, b)| (b - a) / PICOS_PER_SECOND);
    // Even a defended load that lasts ten minutes has more than ten cells a second.
    ensure!(
        times.len() < 5 || span <= (times.len() as Picos / 10).max(600),
        "its times span {span}, which is long for seconds; name their unit with --time-unit"
    );
    Ok(())
}
