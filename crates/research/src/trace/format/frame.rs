//! What a defended trace is made of.

use atamaraw_proto::shaper::{Direction, Micros};

/// One frame as an observer sees it, and whether it holds data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    pub time: Micros,
    pub direction: Direction,
    pub real: bool,
}
