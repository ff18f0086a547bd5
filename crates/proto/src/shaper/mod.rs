//! Runs a plan at the two ends of a link: it decides when each record leaves, and what it holds.
//!
//! The shaper has no I/O and no clock. A driver tells a [`Shaper`] what has happened and when, asks
//! for its deadline, and polls it then. The transport drives it with sockets, and the simulators and
//! tests with a virtual clock. It counts bytes; the bytes themselves stay in the driver's buffers.
//!
//! # Who decides
//!
//! The [`Client`] holds the plan and follows its edges. The [`Bridge`] holds none: it obeys the
//! client's [`Order`]s, and while the link rests a [`StandingOrder`] lets it open the plan.
//!
//! # The plan's clock
//!
//! Every frame has its time on the *plan's clock*, which advances as records leave. The bridge keeps
//! that clock, and the client follows it by the records that arrive. Each header tells the peer its
//! *reach*, the time up to which it may send. So neither direction gets far ahead of the other, and
//! the bridge never passes a decision that it has not heard of.
//!
//! An end is *held* while it is at its reach, or while too many of its bytes are unacknowledged. Its
//! frames then leave later, and none is left out: a slow link or a late order delays the path, and
//! never changes it. None of this reads the queues, so an observer sees a function of the path and
//! of the link.

mod bridge;
mod client;
mod closing;
mod demand;
mod end;
mod gauges;
mod header;
mod interpreter;
mod oracle;
mod schedule;
mod stream;
mod terms;
mod window;

pub use self::bridge::Bridge;
pub use self::client::Client;
pub use self::demand::Demand;
pub use self::end::{End, Event, Shaper};
pub use self::header::{
    HEADER_LEN, Header, Order, PREFIX_LEN, StandingOrder, TAG_LEN, Violation, record_len,
};
pub use self::oracle::{Answer, Forecast, Oracle, Question, Recent, Subject};
pub use self::stream::Stream;
pub use self::terms::{Limits, Terms};
pub use self::window::HICCUP;
pub use crate::plan::Visit;
pub use crate::units::{
    Cell, Direction, MILLISECOND, Micros, PAYLOAD, SECOND, SENDME_CELLS, milliseconds, seconds,
};
