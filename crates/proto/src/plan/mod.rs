//! A plan: every way in which a link may look to an observer, written as a graph of states.
//!
//! A [`State`] holds two rates for a while. At its end the client tries the state's edges in order,
//! and each [`Edge`] reads [`Gauge`]s of the traffic. The states that follow one another are a
//! *path*, and the path is all that an observer learns.
//!
//! Between pages the link is in a *resting* state, which a backlog may also leave at any tick. That
//! is an [`Opening`]. [`Plan::paths`] counts the ways from an opening back to rest. The count does
//! not depend on how an edge decides, so a cleverer gauge leaks no more than a simple one.
//!
//! There are no kinds of plan here. Tamaraw, the paper's switch and the trees for today's web are
//! all such graphs, and their builders are in other crates.
//!
//! # Example
//!
//! Plain Tamaraw stops at a multiple of 100 frames, once the link has been quiet for 2 s.
//!
//! ```
//! use atamaraw_proto::plan::*;
//! use atamaraw_proto::shaper::SECOND;
//!
//! let quiet = Gauge::Busier.over(2 * SECOND).at_most(0);
//! let shaping = State {
//!     edges: vec![Edge { when: vec![quiet], to: 1 }],
//!     ..State::new("40-12".parse()?, Length::Multiple(100), 0)
//! };
//! let up = vec![Gauge::UpBacklog.now().at_least(2)];
//! let beat = State {
//!     opening: Some(Opening { tick: SECOND, up, down_backlog: 2, to: 0, resumes: false }),
//!     ..State::new("1000-1000".parse()?, Length::Time(60 * SECOND), 1)
//! };
//! let plan = Plan { lead: 400_000, records: Records::OF_ONE_FRAME, states: vec![shaping, beat] };
//! plan.validate()?;
//! // It stops at 1.2 s or at 2.4 s, or is still going at 3 s.
//! assert_eq!(plan.paths(3 * SECOND), Some(3));
//! # Ok::<(), PlanError>(())
//! ```

mod count;
mod error;
mod gauge;
mod graph;
mod position;
mod rates;
mod records;
mod validate;

pub use self::error::{PlanError, require, within};
pub use self::gauge::{CERTAIN, Condition, Gauge};
pub use self::graph::{
    Edge, FORECAST_ALLOWANCE, INFERENCE_ALLOWANCE, Length, Opening, Plan, State,
};
pub(crate) use self::position::first_frame;
pub use self::position::{Position, Visit};
pub use self::rates::{INTERVALS, Rates, parse_milliseconds};
pub use self::records::Records;
pub use self::validate::{LONGEST_WINDOW, MAX_MULTIPLE, MAX_QUIET, MAX_STATES, TICKS, lone_cells};
