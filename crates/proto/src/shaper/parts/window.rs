//! What the client saw of the traffic in the last seconds before a decision.

use serde::{Deserialize, Serialize};

use super::part::View;
use crate::shaper::end::LONE_GAP;
use crate::shaper::units::Micros;

/// Frames of data, upstream and then downstream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    backlog: [u64; 2],
    /// Carried within the window.
    data: [u64; 2],
}

/// One figure of a reading, in frames of data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Gauge {
    UpBacklog,
    DownBacklog,
    /// Carried upstream within the window.
    UpData,
    /// Carried downstream within the window.
    DownData,
    /// How much more went up than down within the window. It tells an upload from a page.
    UpSurplus,
}

impl Gauge {
    /// Whether it reads a queue, and not the window.
    pub fn is_backlog(self) -> bool {
        matches!(self, Self::UpBacklog | Self::DownBacklog)
    }
}

impl Reading {
    pub fn gauge(&self, gauge: Gauge) -> u64 {
        match gauge {
            Gauge::UpBacklog => self.backlog[0],
            Gauge::DownBacklog => self.backlog[1],
            Gauge::UpData => self.data[0],
            Gauge::DownData => self.data[1],
            Gauge::UpSurplus => self.data[0].saturating_sub(self.data[1]),
        }
    }

    /// The frames that were carried or still wait, in the busier direction.
    pub fn demand(&self) -> u64 {
        (self.data[0] + self.backlog[0]).max(self.data[1] + self.backlog[1])
    }
}

/// The time that a coming decision looks back on. Its part must wake once as it opens.
#[derive(Clone, Copy, Debug, Default)]
pub struct Window {
    /// `None` once it is open.
    opens: Option<Micros>,
    closes: Micros,
    carried_before: [u64; 2],
}

impl Window {
    /// The `length` before `closes`, but nothing before `now`.
    pub fn new(view: &View, now: Micros, length: Micros, closes: Micros) -> Self {
        let opens = closes.checked_sub(length).filter(|&opens| opens > now);
        Self { opens, closes, carried_before: view.carried }
    }

    pub fn next_due(&self) -> Micros {
        self.opens.unwrap_or(self.closes)
    }

    /// Call it when it is due. Gives the reading as it closes.
    pub fn read(&mut self, view: &View) -> Option<Reading> {
        if self.opens.take().is_some() {
            self.carried_before = view.carried;
            return None;
        }
        let data = [0, 1].map(|way| view.carried[way] - self.carried_before[way]);
        Some(Reading { backlog: view.backlog, data })
    }
}

/// The most frames that an idle tor's lone cells fill in one direction, in so long a time.
pub fn lone_cells(time: Micros) -> u64 {
    time / LONE_GAP + 1
}
