//! Decides when frames leave and how much data each holds. No I/O and no clock of its own.
//!
//! The shaper counts bytes; the bytes themselves stay in its driver's buffers. The transport
//! drives it with sockets, and the simulator with a virtual clock.

mod activity;
mod bridge;
mod bridge_state;
mod client;
mod clock;
mod count;
mod decider;
mod demand;
mod end;
mod fast_replay;
mod header;
mod limits;
mod link_rate;
mod outline;
mod parts;
mod path_delay;
mod plan;
mod rates;
mod schedule;
mod segment;
mod signature;
mod stream;
mod terms;
mod units;
mod wind_down;

pub use bridge::Bridge;
pub use client::{Client, Question};
pub use demand::Oracle;
pub use end::{Event, Shaper};
pub use fast_replay::{Arrivals, FastReplay};
pub use header::{
    Command, Control, FRAME_LEN, Feedback, Framing, HEADER_LEN, Header, MAX_RECORD_FRAMES, PAYLOAD,
    PREFIX_LEN, Phase, Report, Standing, TAG_LEN, Violation,
};
pub use limits::MAX_QUIET;
pub use outline::{Change, Outline};
pub use parts::{
    Branch, Bulk, Fork, Gauge, Idle, Node, Stage, StageStop, Staged, Steady, StopRule, Streaming,
    Subtree, Subtrees, Switch, Switches, Track, Tree,
};
pub use plan::{Cooling, Plan};
pub use rates::{Rates, parse_milliseconds};
pub use signature::Signature;
pub use terms::{Limits, Records, Terms, Version};
pub use units::{Cell, Direction, MILLISECOND, Micros, SECOND, milliseconds, seconds};
