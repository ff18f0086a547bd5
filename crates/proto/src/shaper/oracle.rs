//! The questions that a plan puts to its model, and the answers.
//!
//! A model sees only demand, which is when data entered each queue. It runs off the pacing path, and
//! its answer is collected at a fixed time. Without an answer, a plan's plain rules decide.

use super::demand::Demand;
use crate::plan::{Gauge, Visit};
use crate::units::{Cell, MILLISECOND, Micros};

/// A model. It need answer only the questions that its plan asks.
pub trait Oracle: Send + Sync {
    /// The set of a page with this demand up to `_safe_time`, if the model is sure of one.
    fn set(&self, _demand: &[Cell], _safe_time: Micros) -> Option<usize> {
        None
    }

    /// What is still to come after this demand.
    fn forecast(&self, _recent: &Recent) -> Option<Forecast> {
        None
    }
}

/// What the plan wants to know from its [`Oracle`].
#[derive(Clone, Debug)]
pub struct Question {
    /// What is asked.
    pub subject: Subject,
    /// The state that asks, so that a late answer is not taken for a later question's.
    pub(super) visit: Visit,
}

/// The two kinds of question.
#[derive(Clone, Debug)]
pub enum Subject {
    /// Which anonymity set the page belongs to.
    Set {
        /// The time on the page's clock that the question is about.
        safe_time: Micros,
        /// The page's demand up to then.
        demand: Demand,
    },
    /// What is still to come.
    Forecast(Box<Recent>),
}

/// What the model said.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Answer {
    /// It was unsure, or failed, or came too late.
    #[default]
    None,
    /// It named this anonymity set.
    Set(usize),
    /// It made this forecast.
    Forecast(Forecast),
}

/// The demand from which a forecast is made. Pairs are bytes, upstream and then downstream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Recent {
    /// From the page's opening to the end of the state that asks.
    pub age: Micros,
    /// What waits in each queue.
    pub backlog: [u64; 2],
    /// What has entered each queue since the page began.
    pub page: [u64; 2],
    /// What entered each queue within each of [`Recent::WINDOWS`].
    pub windows: [[u64; 2]; Self::WINDOWS.len()],
}

/// What is still to come of a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forecast {
    /// The value of [`Gauge::More`].
    pub more: u64,
    /// The value of [`Gauge::Soon`].
    pub soon: u64,
    /// The value of [`Gauge::Left`].
    pub left: u64,
}

impl Question {
    /// Runs the model.
    pub fn put_to(&self, oracle: &dyn Oracle) -> Answer {
        let answer = match &self.subject {
            Subject::Set { safe_time, demand } => {
                oracle.set(&demand.cells(), *safe_time).map(Answer::Set)
            }
            Subject::Forecast(recent) => oracle.forecast(recent).map(Answer::Forecast),
        };
        answer.unwrap_or_default()
    }
}

impl Answer {
    /// The value that this answer gives a gauge. A gauge that reads the traffic is left to `other`.
    pub fn read(self, gauge: Gauge, other: impl FnOnce() -> Option<u64>) -> Option<u64> {
        match (gauge, self) {
            (Gauge::Set, Self::Set(set)) => Some(set as u64),
            (Gauge::More, Self::Forecast(forecast)) => Some(forecast.more),
            (Gauge::Soon, Self::Forecast(forecast)) => Some(forecast.soon),
            (Gauge::Left, Self::Forecast(forecast)) => Some(forecast.left),
            (Gauge::Set | Gauge::More | Gauge::Soon | Gauge::Left, _) => None,
            (Gauge::NoForecast, _) => Some((!matches!(self, Self::Forecast(_))).into()),
            _ => other(),
        }
    }
}

impl Recent {
    /// How far back a forecast looks. The longest window holds a few pieces of a film.
    pub const WINDOWS: [Micros; 11] = {
        const MS: Micros = MILLISECOND;
        [
            100 * MS,
            250 * MS,
            500 * MS,
            800 * MS,
            1200 * MS,
            1800 * MS,
            2600 * MS,
            4000 * MS,
            6000 * MS,
            8500 * MS,
            12_000 * MS,
        ]
    };
}
