//! Drives the shaper with sockets.
//!
//! One thread, the pacer, does nothing but send frames. Everything else, from reading tor to
//! inference, runs in tokio tasks.

mod account;
mod admission;
mod allowance;
mod bridge;
mod budget;
mod carrier;
mod client;
mod connection;
mod crowding;
mod fit;
mod grid;
mod inbound;
mod lines;
mod meter;
mod months;
mod observer;
mod pacer;
mod period;
mod relay;
mod rounds;
mod rules;
pub(crate) mod sockets;
mod unshaped;
mod wall_clock;

pub use admission::Capacity;
pub use allowance::Allowance;
pub use bridge::{Bridge, Policy};
pub(crate) use budget::Budget;
pub use carrier::Carrier;
pub use client::Client;
pub use fit::fit;
pub use inbound::Inbound;
pub(crate) use lines::{Line, Lines};
pub use meter::Meter;
pub use months::{OtherMonth, Usage};
pub use observer::Observer;
pub use period::Period;
pub use rounds::runtime;
pub use rules::Rules;
pub(crate) use wall_clock::unix_time;
