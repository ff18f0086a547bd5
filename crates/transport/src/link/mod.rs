//! Drives the shaper with sockets.
//!
//! One thread, the pacer, does nothing but send frames. Everything else, from reading tor to
//! inference, runs in tokio tasks.

mod admission;
mod allowance;
mod bridge;
mod carrier;
mod client;
mod connection;
mod crowding;
mod fit;
mod grid;
mod inbound;
mod meter;
mod months;
mod observer;
mod pacer;
mod relay;
mod rounds;
pub(crate) mod sockets;
mod unshaped;
mod wall_clock;

pub use admission::Capacity;
pub use allowance::Allowance;
pub use bridge::{Bridge, Policy};
pub use carrier::Carrier;
pub use client::Client;
pub use fit::fit;
pub use inbound::Inbound;
pub use meter::Meter;
pub use months::{OtherMonth, Usage};
pub use observer::Observer;
pub use rounds::runtime;
pub(crate) use wall_clock::unix_time;
