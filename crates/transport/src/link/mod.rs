//! Drives the shaper with sockets.
//!
//! A [`Client`] dials and a [`Bridge`] accepts. Either handshake yields a [`Carrier`], which then
//! carries one of tor's connections. One thread, the pacer, does nothing but send records.
//! Everything else, from reading tor to inference, runs in tokio tasks, so that the work which data
//! causes cannot move a record's time.
//!
//! A link outlives its TCP connection: `watchdog`, `redial` and `resume` move it to a new one.

mod account;
mod admission;
mod allowance;
mod bridge;
mod budget;
mod carrier;
mod client;
mod clock;
mod connection;
mod greet;
mod inbound;
mod lines;
mod meter;
mod months;
mod observer;
mod pacer;
mod period;
mod redial;
mod relay;
mod resume;
mod rounds;
mod rules;
mod slowdown;
pub(crate) mod sockets;
mod tor_socket;
mod unshaped;
mod watchdog;

pub use admission::Capacity;
pub use allowance::Allowance;
pub use bridge::{Bridge, Policy};
pub(crate) use budget::Budget;
pub use carrier::Carrier;
pub(crate) use carrier::Pulse;
pub use client::{Client, paths_in_a_minute};
pub(crate) use clock::unix_time;
pub use inbound::Inbound;
pub(crate) use lines::{Line, Lines};
pub use meter::Meter;
pub use months::{OtherMonth, Usage};
pub use observer::Observer;
pub use period::Period;
pub use redial::Dial;
pub use rounds::Rounds;
pub use rules::Rules;
pub use slowdown::slowdown;
pub use sockets::hold_little_from_tor;
