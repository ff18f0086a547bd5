//! The bound for each way in which a load can begin.

use atamaraw_profile::{Start, StartFigures};
use rayon::prelude::*;

use super::bound::{Table, table_accuracy};
use crate::progress::Progress;
use crate::trace::{Carried, Defence, ReadyLink, Replay, Trace, parts};

/// Replays each trace once for each start. Empty under the paper's timing, which has no link.
pub fn starts(defence: &Defence, traces: &[&Trace], progress: &Progress) -> Vec<StartFigures> {
    let of_start = |start| {
        let link = ReadyLink::new(defence, start)?;
        let carry = |trace: &&Trace| {
            link.carry(&mut Replay::new(&trace.cells), defence.oracle.as_deref(), |_| {})
        };
        let carried: Vec<_> = traces.par_iter().map(carry).inspect(|_| progress.step()).collect();
        Some(start_figures(start, traces, &Vec::from_iter(&carried)))
    };
    Start::ALL.into_iter().filter_map(of_start).collect()
}

pub(super) fn start_figures(start: Start, traces: &[&Trace], loads: &[&Carried]) -> StartFigures {
    let signatures = Vec::from_iter(loads.iter().map(|load| &load.signature));
    let table = Table::learn(signatures.iter().zip(traces.iter().copied()));
    let opened_twice = loads.iter().filter(|load| load.openings >= 2).count();
    StartFigures {
        start,
        signatures: table.signatures(),
        bound: table.bound(),
        table_accuracy: table_accuracy(&signatures, traces, parts(traces)),
        opened_twice: Some(opened_twice as f64 / loads.len() as f64),
    }
}
