//! Pages of no known site, from which the classifier learns to say "unknown".

use std::collections::HashSet;

use anyhow::{Result, ensure};
use rayon::prelude::*;

use crate::progress::notice;
use crate::trace::corpus::{Corpus, Load};
use crate::trace::{Part, Trace};

/// Split 8:1:1 in their order. The loads of one site stay together, so later parts are never seen.
pub struct Unmonitored<'a> {
    loads: Vec<Load<'a>>,
}

impl<'a> Unmonitored<'a> {
    /// For a closed world.
    pub const NONE: &'a Self = &Self { loads: Vec::new() };

    /// Leaves out those that are copies of the corpus's loads.
    pub fn new(traces: &'a [Trace], corpus: &Corpus) -> Result<Self> {
        let known = HashSet::<u64>::from_iter(corpus.loads.iter().map(|load| load.fingerprint));
        let load = |trace| Load {
            trace,
            site: 0,
            part: Part::Training,
            fingerprint: Trace::fingerprint(trace),
        };
        let mut loads: Vec<_> = traces.par_iter().map(load).collect();
        loads.retain(|load| !known.contains(&load.fingerprint));
        if loads.len() < traces.len() {
            let copies = traces.len() - loads.len();
            notice(format_args!("Leaving out {copies} unmonitored loads that are also monitored"));
        }
        let same_site = |a: &Load, b: &Load| a.trace.site.is_some() && a.trace.site == b.trace.site;
        let pages = loads.chunk_by(same_site).count();
        ensure!(
            pages >= FEWEST_PAGES,
            "--unmonitored needs at least {FEWEST_PAGES} pages of other sites, and has {pages}"
        );
        for (number, page) in loads.chunk_by_mut(same_site).enumerate() {
            let part = match number {
                _ if number < pages * 8 / 10 => Part::Training,
                _ if number < pages * 9 / 10 => Part::Validation,
                _ => Part::Test,
            };
            page.iter_mut().for_each(|load| load.part = part);
        }
        Ok(Self { loads })
    }

    /// Of every part.
    pub fn traces(&self) -> impl Iterator<Item = &'a Trace> {
        self.loads.iter().map(|load| load.trace)
    }

    /// The loads of one part.
    pub fn part(&self, part: Part) -> Vec<Load<'a>> {
        self.loads.iter().filter(|load| load.part == part).copied().collect()
    }

    /// Sorted fingerprints of every load that shapes a profile, the corpus's included.
    pub fn learned_from(&self, corpus: &Corpus) -> Vec<u64> {
        let own = self.loads.iter().filter(|load| load.part != Part::Test);
        let mut fingerprints = corpus.learned_from();
        fingerprints.extend(own.map(|load| load.fingerprint));
        fingerprints.sort_unstable();
        fingerprints
    }
}

/// So that each part has one.
const FEWEST_PAGES: usize = 10;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::synthetic::data_set;

    #[test]
    fn copies_are_left_out_and_a_site_stays_in_one_part() {
        let (known, others) = (data_set(2, 3, 0), data_set(12, 3, 0));
        let corpus = Corpus::new(&Vec::from_iter(&known)).unwrap();
        let unmonitored = Unmonitored::new(&others, &corpus).unwrap();
        let sites = |part| Vec::from_iter(unmonitored.part(part).iter().flat_map(|l| l.trace.site));
        assert_eq!([Part::Validation, Part::Test].map(sites), [[10; 3], [11; 3]]);
        assert_eq!(sites(Part::Training).len(), 24);
        assert!(Unmonitored::new(&others[..33], &corpus).is_err());
    }
}
