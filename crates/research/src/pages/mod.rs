//! Today's pages as graphs of requests, and a model of a browser that loads them through Tor.
//!
//! Unlike a replayed trace, such a load is a closed loop: a request that is delayed delays its
//! answer, and everything that the answer names.

mod browser;
mod circuit;
mod closed_loop;
mod flow;
mod har;
mod load;
mod loads;
mod page;
mod read;
mod sites;
pub mod synthetic;
mod unshaped;
mod vegas;

pub use circuit::{CELL_BYTES, Circuit};
pub use closed_loop::ClosedLoop;
pub use load::{PageLoad, SERVER_HELLO_BYTES};
pub use loads::{Loads, Shaped};
pub use page::{Page, REQUEST_HEADER_BYTES, Request};
pub use read::{found_in, read, read_with_summary};
pub use unshaped::{Access, Unshaped};
