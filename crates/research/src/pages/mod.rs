//! Today's pages as graphs of requests, and a model of a browser that loads them through Tor,
//! one at a time or in sessions.
//!
//! Unlike a replayed trace, such a load is a closed loop: a request that is delayed delays its
//! answer, and everything that the answer names.

mod beyond;
mod browser;
mod browsing;
mod chatter;
mod circuit;
mod closed_loop;
mod flow;
mod har;
mod loads;
mod page;
mod read;
mod session;
mod sites;
pub mod synthetic;
mod unshaped;
mod vegas;

pub use beyond::SERVER_HELLO_BYTES;
pub use browsing::Browsing;
pub use chatter::Exchange;
pub use circuit::{CELL_BYTES, Circuit};
pub use closed_loop::ClosedLoop;
pub use loads::{Loads, Shaped};
pub use page::{Page, REQUEST_HEADER_BYTES, Request, Reuse};
pub use read::{found_in, read, read_with_summary};
pub use session::{Click, Session, Site};
pub use unshaped::{Access, PlainLink, Unshaped};
