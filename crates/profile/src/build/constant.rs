//! The plan with no choice of rates: one pair for as long as the user is active, and ten minutes more.

use atamaraw_proto::plan::{Gauge, Length, Plan, PlanError, Rates, Records, State};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};

use super::explore::explore;
use super::rest::Rest;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum ConstantKey {
    Open(Micros),
    Rest(usize),
}

/// Writes out the graph.
pub fn constant() -> Result<Plan, PlanError> {
    let records = Records { slot: Records::GRID, queue: Records::USUAL_QUEUE };
    explore(200 * MILLISECOND, records, ConstantKey::Open(QUIET), |key, all| match key {
        ConstantKey::Open(length) => {
            let is_quiet = Gauge::Busier.over(QUIET).at_most(MOST_WHEN_QUIET);
            let edges = vec![all.edge([is_quiet], ConstantKey::Rest(0))];
            let next = all.index(ConstantKey::Open(BETWEEN_STOPS));
            State { edges, ..State::new(RATES, Length::Time(length), next) }
        }
        ConstantKey::Rest(step) => {
            let next = all.index(ConstantKey::Rest(Rest::BEAT.min(step + 1)));
            Rest::default().state(step, 0, next)
        }
    })
}

/// 125 frames a second up and 1,075 down, which is 2.4 GB an hour.
const RATES: Rates = Rates { up: 8 * MILLISECOND, down: 930 };
const QUIET: Micros = 600 * SECOND;
/// One frame a second. That covers tor's padding and the echo of a few pages, but not a page.
const MOST_WHEN_QUIET: u64 = 600;
const BETWEEN_STOPS: Micros = 60 * SECOND;
