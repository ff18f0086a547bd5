//! Times one decision of the built-in `adaptive` profile on one core, and the rate grid.
//!
//!     cargo bench --bench decision [-- TRACES [ONNX_RUNTIME]]
//!
//! Without TRACES it uses 8,000 generated loads.

#![allow(clippy::print_stdout)]

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use atamaraw_profile::Profile;
use atamaraw_profile::build::Switches;
use atamaraw_profile::classify::Engine;
use atamaraw_research::offline::grid::Grid;
use atamaraw_research::trace::format::{self, ReadLimits};
use atamaraw_research::trace::{Timing, Trace, synthetic};

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let traces = match arguments.next() {
        Some(path) => format::read(Path::new(&path), &ReadLimits::default())?,
        None => synthetic::data_set(100, 80, 0),
    };
    let runtime = arguments.next().map(|path| Engine::OnnxRuntime(path.into()));
    for engine in [Engine::BuiltIn].into_iter().chain(runtime) {
        time_decisions(&traces, &engine)?;
    }
    for timing in [Timing::Paper, Timing::Live { round_trip: 100_000 }] {
        let started = Instant::now();
        black_box(Grid::measure(&traces.iter().collect::<Vec<_>>(), 100, timing)?);
        let seconds = started.elapsed().as_secs_f64();
        println!("Rate grid on {} loads ({timing}): {seconds:.1} s", traces.len());
    }
    Ok(())
}

fn time_decisions(traces: &[Trace], engine: &Engine) -> Result<()> {
    let profile = Profile::load("adaptive", u64::MAX)?.start(engine)?;
    let oracle = profile.oracle().context("the profile has no classifier")?;
    let switches = Switches::of(&profile.plan);
    let mut milliseconds = Vec::new();
    for (trace, switch) in traces.iter().step_by(2).zip(switches.iter().cycle()) {
        let known = trace.cells.partition_point(|cell| cell.time() <= switch.safe_time);
        let started = Instant::now();
        // Only a decision that reaches a forest does all of the work.
        if oracle.set(&trace.cells[..known], switch.safe_time).is_some() {
            milliseconds.push(started.elapsed().as_secs_f64() * 1000.0);
        }
    }
    milliseconds.sort_by(f64::total_cmp);
    let quantile = |percent: usize| milliseconds.get(milliseconds.len() * percent / 100);
    let (median, slow) = quantile(50).zip(quantile(99)).context("no decision reached a forest")?;
    println!(
        "One decision, {engine:?}: median {median:.2} ms, 99th percentile {slow:.2} ms, of {}",
        milliseconds.len()
    );
    Ok(())
}
