//! A defence's figures on pages, simulated in closed loop.

use std::sync::Arc;

use atamaraw_profile::{Figures, Start};
use atamaraw_proto::shaper::{Oracle, SECOND};
use rayon::prelude::*;

use super::bound::{Table, table_accuracy};
use super::starts::start_figures;
use crate::pages::{Loads, Shaped};
use crate::progress::Progress;
use crate::trace::{Defence, ReadyLink, Trace, parts};

/// `defence` has the timing with which the loads were made, and there is at least one load.
///
/// Overheads are those on the slowest beat: wire bytes until the last return to rest against 514
/// bytes a cell, and time against the same load unshaped. With `starts`, the bound of each is added.
pub fn page_figures(defence: &Defence, loads: &Loads, starts: bool) -> Figures {
    let traces = Vec::from_iter(&loads.traces);
    page_figures_with(defence, loads, &traces, starts, |_| defence.oracle.clone()).0
}

/// For some of the loads, each with its own classifier. Also returns each from the usual start.
pub fn page_figures_with(
    defence: &Defence,
    loads: &Loads,
    traces: &[&Trace],
    starts: bool,
    oracle: impl Fn(&Trace) -> Option<Arc<dyn Oracle>> + Sync,
) -> (Figures, Vec<Shaped>) {
    let starts = if starts { &Start::ALL[..] } else { &[] };
    let progress = Progress::new("Loading pages", traces.len() * starts.len().max(1));
    let shape = |start| -> Vec<Shaped> {
        let link = ReadyLink::new(defence, start).expect("pages are loaded under live timing");
        let shape = |trace: &&Trace| loads.shape(trace, &link, oracle(trace).as_deref(), |_| {});
        traces.par_iter().map(shape).inspect(|_| progress.step()).collect()
    };
    let usual_start = Start::usual(&defence.plan);
    let usual = shape(usual_start);
    let of_start = |&start: &Start| {
        let other = (start != usual_start).then(|| shape(start));
        let carried = other.as_ref().unwrap_or(&usual).iter().map(|load| &load.carried);
        start_figures(start, traces, &Vec::from_iter(carried))
    };

    let total = |of: fn(&Shaped) -> u128| usual.iter().map(of).sum::<u128>() as f64;
    let duration = total(|load| load.unshaped.duration.into());
    let cells = total(|load| load.unshaped.cells.iter().sum::<u64>().into());
    let bytes = total(|load| load.unshaped.bytes().into());
    let signatures = Vec::from_iter(usual.iter().map(|load| &load.carried.signature));
    let table = Table::learn(signatures.iter().zip(traces.iter().copied()));
    let figures = Figures {
        traces: traces.len(),
        real_cells: cells as u64,
        bandwidth_overhead: total(|load| load.carried.wire_bytes.into()) / bytes - 1.0,
        time_overhead: Some(total(|load| load.duration.into()) / duration - 1.0),
        time_overhead_padded: Some(total(|load| load.carried.last_frame.into()) / duration - 1.0),
        mean_delay_seconds: total(|load| load.delay) / (cells * SECOND as f64),
        signatures: table.signatures(),
        bound: table.bound(),
        theorem_bound: None,
        table_accuracy: table_accuracy(&signatures, traces, parts(traces)),
        switched: total(|load| load.carried.switched_to.is_some().into()) / traces.len() as f64,
        wrong_set: None,
        starts: starts.iter().map(of_start).collect(),
    };
    (figures, usual)
}
