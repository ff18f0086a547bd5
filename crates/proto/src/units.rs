//! Time, direction and cells: the words that every other module shares.

use std::fmt;

/// A time or a duration in microseconds. Whole numbers keep schedules exact.
pub type Micros = u64;

/// One millisecond.
pub const MILLISECOND: Micros = 1_000;
/// One second.
pub const SECOND: Micros = 1_000_000;

/// The data bytes of a frame, which hold one Tor cell alone in a TLS 1.2 record.
pub const PAYLOAD: usize = 543;

/// A time in seconds, for people to read.
pub fn seconds(time: Micros) -> f64 {
    time as f64 / SECOND as f64
}

/// A time in milliseconds, for people to read.
pub fn milliseconds(time: Micros) -> f64 {
    time as f64 / MILLISECOND as f64
}

/// The frames that so many bytes need.
pub(crate) fn frames_for(bytes: u64) -> u64 {
    bytes.div_ceil(PAYLOAD as u64)
}

/// One of the two directions of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Direction {
    /// Client to bridge; "outgoing" and +1 in traces.
    Up,
    /// Bridge to client; "incoming" and -1 in traces.
    Down,
}

impl Direction {
    /// Both directions, in the order in which pairs are indexed.
    pub const BOTH: [Self; 2] = [Self::Up, Self::Down];

    /// The other direction.
    pub fn opposite(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    /// The direction as traces write it.
    pub fn sign(self) -> i8 {
        match self {
            Self::Up => 1,
            Self::Down => -1,
        }
    }
}

/// One cell of a page load. Packed into a word, since a data set holds hundreds of millions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cell(u64);

impl Cell {
    /// A cell that passes at `time`.
    pub fn new(time: Micros, direction: Direction) -> Self {
        Self(time << 1 | direction as u64)
    }

    /// When the cell passes.
    pub fn time(self) -> Micros {
        self.0 >> 1
    }

    /// Which way the cell goes.
    pub fn direction(self) -> Direction {
        if self.0 & 1 == 0 { Direction::Up } else { Direction::Down }
    }
}

impl fmt::Debug for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}@{}", self.direction(), self.time())
    }
}

/// tor acknowledges this many cells of data with one SENDME cell (`cc_sendme_inc`).
pub const SENDME_CELLS: u64 = 31;
