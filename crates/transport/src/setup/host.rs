//! The programs that can start the transport.

use clap::ValueEnum;

/// The program that will start the transport.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Host {
    Tor,
    TorBrowser,
    Arti,
}
