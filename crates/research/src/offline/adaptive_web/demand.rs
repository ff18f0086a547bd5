//! What a client's classifier would be shown of pages that load in closed loop.

use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use atamaraw_profile::Start;
use atamaraw_profile::build::{Node, Subtree, Tree};
use atamaraw_proto::shaper::{Cell, Micros, Oracle};
use rayon::prelude::*;

use super::base::Base;
use crate::pages::Loads;
use crate::progress::Progress;
use crate::trace::Trace;

/// Each load's fingerprint, and its demand at the last of the `times` that its page reaches.
pub fn record(base: &Base, loads: &Loads, times: &[Micros]) -> Result<Vec<(u64, Vec<Cell>)>> {
    // No set is ever named, so any subtree will do.
    let leaf = Node { fork: None, next: None, ..base.parameters.tree.nodes[0] };
    let offer = |(set, &time)| (time, Subtree { set, tree: Tree { nodes: vec![leaf] } });
    let plan = base.with(times.iter().enumerate().map(offer))?;
    let links = [Start::Idle, Start::Idle, Start::Asleep].map(|start| base.link(&plan, start));
    let progress = Progress::new("Demand in closed loop", loads.traces.len());
    let record = |trace: &Trace| {
        // On the beat a page opens the tree at another point of its load, so it looks different.
        let (link, recorder) = (&links[trace.instance as usize % links.len()], Recorder::default());
        loads.shape(trace, link, Some(&recorder), |_| {});
        progress.step();
        (trace.fingerprint(), recorder.0.into_inner().unwrap_or_else(PoisonError::into_inner).1)
    };
    let recorded = loads.traces.par_iter().map(record).collect();
    progress.finish(format_args!("{} loads", loads.traces.len()));
    Ok(recorded)
}

/// Keeps the question of the latest safe time.
#[derive(Default)]
struct Recorder(Mutex<(Micros, Vec<Cell>)>);

impl Oracle for Recorder {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if safe_time > kept.0 {
            *kept = (safe_time, demand.to_vec());
        }
        None
    }
}
