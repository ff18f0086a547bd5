//! Drives the shaper with sockets.
//!
//! One thread, the pacer, does nothing but send frames. Everything else, from reading tor to
//! inference, runs in tokio tasks.

mod bridge;
mod client;
mod codec;
mod connection;
mod pacer;
mod relay;
mod session;

use std::time::{SystemTime, UNIX_EPOCH};

pub use bridge::Bridge;
pub use client::Client;
pub use relay::Link;
pub use session::{Inbound, Outbound, Step};

fn unix_time() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}
