//! The monitored loads of a data set, split, with their sites numbered from 0.

use anyhow::{Result, ensure};
use rayon::prelude::*;

use super::{Part, Trace, parts, warn_of_copies};
use crate::progress::notice;

/// The loads that a defence is learned from and measured on. Each is known by its place here.
pub struct Corpus<'a> {
    /// Each site's label.
    pub sites: Vec<u64>,
    /// By site, then in order of collection.
    pub loads: Vec<Load<'a>>,
}

/// A trace, with its site's number and its part of the split.
#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub trace: &'a Trace,
    pub site: usize,
    pub part: Part,
    pub fingerprint: u64,
}

impl<'a> Corpus<'a> {
    /// Leaves out unmonitored pages, and sites with too few loads to fill all three parts.
    pub fn new(traces: &[&'a Trace]) -> Result<Self> {
        let by_site = traces.chunk_by(|a, b| a.site == b.site);
        let has_every_part = |loads: &[&Trace]| parts(loads).chunk_by(Part::eq).count() == 3;
        let usable = by_site.filter(|loads| loads[0].site.is_some() && has_every_part(loads));
        let mut corpus = Self { sites: Vec::new(), loads: Vec::new() };
        for (site, loads) in usable.enumerate() {
            corpus.sites.extend(loads[0].site);
            corpus.loads.par_extend(loads.par_iter().zip(parts(loads)).map(|(&trace, part)| {
                Load { trace, site, part, fingerprint: trace.fingerprint() }
            }));
        }
        ensure!(
            corpus.sites.len() >= 2,
            "at least 2 sites with 3 or more loads each are needed, and the traces hold {}",
            corpus.sites.len()
        );
        let unused = traces.len() - corpus.loads.len();
        if unused > 0 {
            notice(format_args!(
                "Leaving out {unused} loads that are unmonitored or of a site with too few for three parts"
            ));
        }
        Ok(corpus)
    }

    /// Warns if test loads repeat earlier ones, which flatters a classifier.
    pub fn warn_of_copies(&self) {
        warn_of_copies(&Vec::from_iter(
            self.loads.iter().map(|load| (load.fingerprint, load.part)),
        ));
    }

    /// The numbers of the loads in the given parts.
    pub fn select(&self, parts: &[Part]) -> Vec<usize> {
        (0..self.loads.len()).filter(|&load| parts.contains(&self.loads[load].part)).collect()
    }

    /// Those of the loads with these numbers.
    pub fn traces(&self, loads: &[usize]) -> Vec<&'a Trace> {
        loads.iter().map(|&load| self.loads[load].trace).collect()
    }

    /// Sorted fingerprints of every load but the test part's.
    pub fn learned_from(&self) -> Vec<u64> {
        let loads = self.loads.iter().filter(|load| load.part != Part::Test);
        let mut fingerprints: Vec<_> = loads.map(|load| load.fingerprint).collect();
        fingerprints.sort_unstable();
        fingerprints
    }

    /// Changes whenever a load or a label does.
    pub fn identity(&self) -> Vec<(u64, u64)> {
        self.loads.iter().map(|load| (self.sites[load.site], load.fingerprint)).collect()
    }
}
