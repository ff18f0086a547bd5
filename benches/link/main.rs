//! Measures real clients and bridges on loopback. Linux only. `docs/performance.md` has the methods.
//!
//!     cargo bench --bench link -- help

#![allow(clippy::print_stdout)]

mod baseline;
mod browsing;
mod connections;
mod crowd;
mod idle;
mod leak;
mod load;
#[path = "../../tests/support/managed.rs"]
mod managed;
mod obfs4;
mod paths;
mod process;
mod soak;
mod stamps;
mod steady;
#[path = "../../tests/support/tornet/mod.rs"]
mod tornet;
mod tunnel;
mod user_hour;

use std::time::Duration;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
enum Benchmark {
    /// Whether a classifier can tell, from captured packets, what the records hold or what the host is doing
    Leak(leak::Options),
    /// Real TCP over paths that are long, grow longer, pause or die, beside obfs4proxy
    Paths(paths::Options),
    /// How late one client's frames leave, and whether they drift
    Steady {
        #[arg(long, default_value_t = 600)]
        seconds: u64,
    },
    /// Lateness, CPU and memory with many clients, beside a bare loop of the same writes
    Load(load::Options),
    /// Handshakes a second and memory for each connection, beside obfs4proxy's
    Connections,
    /// Whether a bridge keeps every byte and its memory, while people browse, come and go
    Soak(soak::Options),
    /// What an hour of browsing, chat or video costs a bridge under `web`
    UserHour(user_hour::Options),
    /// The processor time of either end while its links rest
    Resting(connections::Resting),
    /// The wire bytes of a bootstrapped tor that nobody uses. Needs tor and tor-gencert
    Idle(idle::Options),
}

fn main() -> Result<()> {
    rlimit::increase_nofile_limit(1 << 16)?;
    let mut arguments: Vec<_> = std::env::args().filter(|word| word != "--bench").collect();
    // A plain `cargo bench` names no benchmark.
    if arguments.len() == 1 {
        arguments.push("load".into());
    }
    match Benchmark::parse_from(arguments) {
        Benchmark::Leak(options) => leak::run(&options),
        Benchmark::Paths(options) => paths::run(&options),
        Benchmark::Steady { seconds } => steady::run(Duration::from_secs(seconds)),
        Benchmark::Load(options) => load::run(&options),
        Benchmark::Connections => connections::compare(),
        Benchmark::Soak(options) => soak::run(&options),
        Benchmark::UserHour(options) => user_hour::run(options),
        Benchmark::Resting(options) => connections::resting(&options),
        Benchmark::Idle(options) => idle::run(&options),
    }
}
