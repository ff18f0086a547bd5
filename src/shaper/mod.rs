//! Decides when frames leave and how much data each holds. No I/O and no clock of its own.
//!
//! The shaper counts bytes; the bytes themselves stay in its driver's buffers. The transport
//! drives it with sockets, and the simulator with a virtual clock.

mod bridge;
mod client;
mod demand;
mod end;
mod header;
mod lane;
mod pace;
mod pilot;
mod plan;
mod signature;
mod stream;
mod units;

pub use bridge::Bridge;
pub use client::{Client, Question};
pub use demand::{Demand, Oracle};
pub use end::{End, Event, Shaper};
pub use header::{Command, Control, Header, Report, Violation};
pub use plan::{Cooling, Course, Plan, PlanError, Rates, Switch, Tamaraw};
pub use signature::Signature;
pub use stream::{PAYLOAD, QUEUE_LIMIT};
pub use units::{Cell, Direction, MILLISECOND, Micros, SECOND, milliseconds, seconds};
