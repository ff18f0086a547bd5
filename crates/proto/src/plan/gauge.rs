//! What a decision may read of the traffic, and the tests that edges make of it.

use serde::{Deserialize, Serialize};

use crate::units::Micros;

/// One figure of the traffic as the client knows it, in frames of data unless it says otherwise.
///
/// A backlog counts only as far as the receiver has given credit for it. What nobody is reading is
/// no reason to open the plan, or to go on padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Gauge {
    /// What waits in the client's queue.
    UpBacklog,
    /// What waits in the bridge's queue.
    DownBacklog,
    /// The most that the client's queue has held since it was last empty.
    UpBurst,
    /// What was carried upstream within the window.
    UpData,
    /// What was carried downstream within the window.
    DownData,
    /// How much more went up than down within the window. It tells an upload from a page.
    UpSurplus,
    /// What was carried upstream within the window, without tor's acknowledgements of what came down.
    Requests,
    /// The percentage of the window's upstream frames that held data.
    UpUse,
    /// The percentage of the window's downstream frames that held data.
    DownUse,
    /// What was carried within the window or still waits, in the direction where that is more.
    Busier,
    /// What entered both queues within the window.
    Demand,
    /// What has entered both queues since the page began.
    PageDemand,
    /// The anonymity set that the model named. It has no value if the model named none in time.
    Set,
    /// The model's odds, out of [`CERTAIN`], that more of the page is to come than rest can carry.
    /// Like the next two, it has no value if the model gave no forecast in time.
    More,
    /// The model's forecast of what comes down in the next few seconds.
    Soon,
    /// The model's forecast of all that is still to come down.
    Left,
    /// 1 if the model gave no forecast in time, and otherwise 0. It guards an edge's plain rule.
    NoForecast,
}

/// The odds of what is sure to happen.
pub const CERTAIN: u64 = 10_000;

/// A test that a gauge's value lies in a range. It fails if the gauge has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    /// What is read.
    pub gauge: Gauge,
    /// How far back the gauge looks, if it looks back at all.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub window: Micros,
    /// The least value that passes.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub at_least: u64,
    /// The greatest value that passes, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_most: Option<u64>,
}

impl Gauge {
    /// Begins a condition on this gauge over the last `window`.
    pub fn over(self, window: Micros) -> Condition {
        Condition { gauge: self, window, at_least: 0, at_most: None }
    }

    /// Begins a condition on a gauge that needs no window.
    pub fn now(self) -> Condition {
        self.over(0)
    }

    /// Whether the gauge reads a queue, and so can never pass the queue's size.
    pub fn is_backlog(self) -> bool {
        matches!(self, Self::UpBacklog | Self::DownBacklog | Self::UpBurst)
    }

    /// Whether the gauge reads a forecast, for which the model must be asked.
    pub fn is_forecast(self) -> bool {
        matches!(self, Self::More | Self::Soon | Self::Left | Self::NoForecast)
    }
}

impl Condition {
    /// The same condition with this lower limit.
    pub fn at_least(self, at_least: u64) -> Self {
        Self { at_least, ..self }
    }

    /// The same condition with this upper limit.
    pub fn at_most(self, at_most: u64) -> Self {
        Self { at_most: Some(at_most), ..self }
    }

    /// Makes the test. `read` gives a gauge's value over a window, if it has one.
    pub fn holds(&self, read: impl Fn(Gauge, Micros) -> Option<u64>) -> bool {
        let range = self.at_least..=self.at_most.unwrap_or(u64::MAX);
        read(self.gauge, self.window).is_some_and(|value| range.contains(&value))
    }
}

fn is_zero(value: &u64) -> bool {
    *value == 0
}
