//! A Tor pluggable transport that defends against website fingerprinting.
//!
//! The product is the `atamaraw` program. This library's only item is [`run`].

mod cli;

pub use cli::run;
